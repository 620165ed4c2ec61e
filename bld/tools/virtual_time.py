"""An event loop and bus workers that take turns on one clock, which jumps over every wait."""

import asyncio
import math
import selectors
import threading
from collections import deque
from queue import Empty

from bld.hardware.clock import SteppedClock
from bld.hardware.worker import Job

TICK_S = 1e-9


class _Inbox:
    """Its worker runs only inside `take_turn`, so the order of all operations is fixed."""

    def __init__(self, clock: SteppedClock) -> None:
        self.due = 0.0
        self._clock = clock
        self._jobs: deque[Job | None] = deque()
        self._started = self._closed = False
        self._go, self._done = threading.Semaphore(0), threading.Semaphore(0)

    def put(self, item: Job | None, /) -> None:
        self._jobs.append(item)
        self.due = 0.0
        if item is None:
            self._closed = True
            self._go.release()

    def empty(self) -> bool:
        if not self._started:
            self._go.acquire()
            self._started = True
        return not self._jobs

    def get(self, block: bool = True, timeout: float | None = None) -> Job | None:
        if not self._jobs:
            self.due = math.inf if timeout is None else self._clock.now() + timeout
            self._done.release()
            self._go.acquire()
        if not self._jobs:
            raise Empty
        return self._jobs.popleft()

    def take_turn(self) -> None:
        if self._closed:
            self.due = math.inf
        else:
            self._go.release()
            self._done.acquire()


class _Selector(selectors.SelectSelector):
    """Where the loop would sleep, a worker gets its turn, or else time moves on."""

    def __init__(self, clock: SteppedClock, inboxes: list[_Inbox]) -> None:
        super().__init__()
        self._clock = clock
        self._inboxes = inboxes

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout != 0:
            first = min(self._inboxes, key=lambda inbox: inbox.due, default=None)
            left = first.due - self._clock.now() if first else math.inf
            if first is not None and left <= 0:
                first.take_turn()
            elif (wait := min(left, timeout or math.inf)) < math.inf:
                self._clock.sleep(wait + TICK_S)
            else:
                return super().select(None)
        return super().select(0)


class VirtualLoop(asyncio.SelectorEventLoop):
    """Give a `Platform` its `clock` and its `inbox`."""

    def __init__(self) -> None:
        self.clock = SteppedClock()
        self._inboxes: list[_Inbox] = []
        super().__init__(_Selector(self.clock, self._inboxes))

    def time(self) -> float:
        return self.clock.now()

    def inbox(self) -> _Inbox:
        self._inboxes.append(inbox := _Inbox(self.clock))
        return inbox
