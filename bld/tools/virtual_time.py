"""Virtual time for an event loop and the real bus workers: for the start-up plan, and for tests.

One thread runs at a time. When the loop has nothing to do it lets each worker that can run do
so, and when none can, the clock jumps to the next moment at which anything is due.
"""

import asyncio
import math
import selectors
import threading
from collections import deque
from collections.abc import Sized
from queue import Empty

from bld.hardware.clock import Clock
from bld.hardware.worker import Job


class VirtualClock(Clock):
    """Give a `Platform` this clock and its `inbox`."""

    def __init__(self, now: float) -> None:
        self.wake_ups = 0
        self._now = now
        self._parked: dict[threading.Thread, tuple[float, Sized, threading.Semaphore]] = {}
        self._handed_back = threading.Semaphore(0)
        self._starting = 0

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        self.park(self._now + seconds, ())

    spin = sleep

    def inbox(self) -> "_Inbox":
        self._starting += 1
        return _Inbox(self)

    def park(self, until: float, jobs: Sized) -> None:
        """On a worker: hand the turn back until that time, or until there are jobs."""
        turn = threading.Semaphore(0)
        self._parked[threading.current_thread()] = until, jobs, turn
        self.hand_back()
        turn.acquire()

    def hand_back(self) -> None:
        self._handed_back.release()

    def run_workers(self) -> bool:
        """Give a turn to each worker that can run. Returns whether any could."""
        while self._starting:
            self._handed_back.acquire()
            self._starting -= 1
        ran = False
        for thread in sorted(self._parked, key=lambda each: each.name):
            until, jobs, turn = self._parked[thread]
            if len(jobs) or until <= self._now:
                del self._parked[thread]
                turn.release()
                self._handed_back.acquire()
                ran = True
        return ran

    def advance(self, timeout: float | None) -> None:
        due = math.inf if timeout is None else self._now + timeout
        due = min([due, *(until for until, _, _ in self._parked.values())])
        if due == math.inf:
            raise RuntimeError("deadlock: nothing is due, ever")
        self._now = max(due, math.nextafter(self._now, math.inf))
        self.wake_ups += 1


class _Inbox:
    def __init__(self, clock: VirtualClock) -> None:
        self._clock = clock
        self._jobs: deque[Job | None] = deque()
        self._started = False

    def put(self, item: Job | None, /) -> None:
        self._jobs.append(item)

    def empty(self) -> bool:
        if not self._started:
            self._started = True
            self._clock.park(-math.inf, ())
        return not self._jobs

    def get(self, block: bool = True, timeout: float | None = None) -> Job | None:
        if not self._jobs:
            until = math.inf if timeout is None else self._clock.now() + timeout
            if timeout:  # One that is lost in rounding would never let the clock move.
                until = max(until, math.nextafter(self._clock.now(), math.inf))
            self._clock.park(until, self._jobs)
        if not self._jobs:
            raise Empty
        job = self._jobs.popleft()
        if job is None:
            self._clock.hand_back()
        return job


class _Selector(selectors.DefaultSelector):
    def __init__(self, clock: VirtualClock) -> None:
        super().__init__()
        self._clock = clock

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        ran = self._clock.run_workers()
        events = super().select(0)
        if not (ran or events or timeout == 0):
            self._clock.advance(timeout)
        return events


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self, now: float = 1000.0) -> None:
        self.clock = VirtualClock(now)
        super().__init__(_Selector(self.clock))

    def time(self) -> float:
        return self.clock.now()

    def close(self) -> None:
        self.clock.run_workers()
        super().close()
