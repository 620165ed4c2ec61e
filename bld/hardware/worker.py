"""The one thread that owns a bus: the event loop hands it jobs and never waits on the wire."""

import asyncio
import itertools
import threading
from collections.abc import Callable, Hashable
from heapq import heappop, heappush
from math import inf
from queue import Empty
from typing import Any, Protocol, TypeVar

from bld.hardware.clock import Clock
from bld.hardware.interfaces import HardwareError

T = TypeVar("T")

PATIENCE_S = 1.0
"""A job that takes longer than this has hung."""

_LOOK_S = 0.25
_RUN_S = 0.002
_SPIN_S = 0.0005
"""A thread that sleeps wakes late, so the last of the wait for an exact timer is spun."""


class Job:
    __slots__ = ("action", "clear_s", "due", "future", "keep", "patience", "urgent")

    def __init__(self, action: Callable[[], Any], due: float, urgent: bool) -> None:
        self.action: Callable[[], Any] | None = action
        self.due = due
        self.urgent = urgent
        self.future: asyncio.Future[Any] | None = None
        self.keep = False
        self.clear_s = 0.0
        self.patience = PATIENCE_S


class Inbox(Protocol):
    """A `queue.SimpleQueue`, or one that waits on a virtual clock."""

    def put(self, item: Job | None, /) -> None: ...

    def get(self, block: bool = True, timeout: float | None = None) -> Job | None: ...

    def empty(self) -> bool: ...


class Worker:
    """Runs one job at a time: urgent ones first, and otherwise in the order of their due times.

    Ramp steps are timers of this thread, so that a fade costs the event loop nothing.
    """

    def __init__(self, name: str, clock: Clock, inbox: Inbox) -> None:
        self.name = name
        self.loop = asyncio.get_running_loop()
        self.wakes_at = inf
        """When its next timer is due. It stays in the past until the worker has caught up."""
        self.busy_since = inf
        """When the job that it is running began."""
        self.on_caught_up: Callable[[], None] | None = None
        """The event loop calls this once, when the worker next has nothing to do."""
        self.handed = 0
        """The jobs that it was handed since it last had nothing to do."""
        self.closed = False
        self._clock = clock
        self._inbox = inbox
        self._unanswered: set[Job] = set()
        self._watch: asyncio.TimerHandle | None = None
        self._submitted_at = -inf
        self._lone = True
        self._hangs_at = inf
        self._order = itertools.count()
        self._urgent: list[tuple[float, int, Job]] = []
        self._normal: list[tuple[float, int, Job]] = []
        self._timers: dict[Hashable, Job] = {}
        self._exact: list[Job] = []
        self._cancelled = 0
        # A daemon thread, since a transfer that hangs for good must not keep the process alive.
        threading.Thread(target=self._work, name=name, daemon=True).start()

    def submit(
        self,
        action: Callable[[], T],
        *,
        urgent: bool = False,
        keep: bool = False,
        patience: float = PATIENCE_S,
    ) -> asyncio.Future[T]:
        """From the event loop: run `action` soon.

        If the bus hangs, the future fails and the job is dropped. With `keep`, for shut-offs,
        the job still runs when the bus comes back.
        """
        job = Job(action, self._clock.now(), urgent)
        job.future = future = self.loop.create_future()
        job.keep, job.patience = keep, patience
        self._unanswered.add(job)
        self.handed += 1
        self._lone, self._submitted_at = job.due - self._submitted_at > _RUN_S, job.due
        hung = job.due >= self._hangs_at
        if keep or not hung:
            self._inbox.put(job)
        if hung:
            self._give_up()
        elif self._watch is None:
            self._watch = self.loop.call_later(_LOOK_S, self._look)
        return future

    def post(self, action: Callable[[], None]) -> None:
        """From any thread: run `action` as an urgent job that nobody waits for."""
        self._inbox.put(Job(action, self._clock.now(), True))

    def timer(
        self,
        key: Hashable,
        due: float | None,
        action: Callable[[], float | None],
        *,
        urgent: bool = False,
        clear_s: float = 0,
    ) -> None:
        """From a job: replace the timer of this key, or cancel it. `action` must not raise.

        Unless it is urgent, an action that leaves its key alone may return when to run it again.
        With `clear_s` an urgent timer is exact: for that long before it, only urgent jobs start.
        """
        stale = self._timers.pop(key, None)
        if stale is not None and stale.action is not None:
            stale.action = None
            self._cancelled += 1
            if self._cancelled > 64 + len(self._timers):
                self._sweep()
        if due is not None:
            self._timers[key] = job = Job(action, due, urgent)
            self._enqueue(job)
            if clear_s:
                job.clear_s = clear_s
                self._exact.append(job)

    def rest(self) -> None:
        """From the event loop: no job follows soon, so nothing need wake to look for a hang."""
        if self._watch is not None and not self._unanswered:
            self._watch.cancel()
            self._watch = None

    def close(self) -> None:
        self.closed = True
        if self._watch is not None:
            self._watch.cancel()
        self._inbox.put(None)

    def _look(self) -> None:
        self._watch = None
        if self._clock.now() >= self._hangs_at:
            self._give_up()
        elif self._unanswered:
            self._watch = self.loop.call_later(_LOOK_S, self._look)

    def _give_up(self) -> None:
        for job in list(self._unanswered):
            if not job.keep:
                job.action = None
            message = f"{self.name} hangs in a transfer; check for a chip that holds the bus"
            self._answer(job, None, HardwareError(message))

    def _answer(self, job: Job, result: Any, error: BaseException | None) -> None:
        self._unanswered.discard(job)
        # A lone job leaves no wake-up behind it, and a run of jobs shares one timer.
        if self._lone:
            self.rest()
        if job.future is None or job.future.done():
            return
        if error is None:
            job.future.set_result(result)
        else:
            job.future.set_exception(error)

    def _enqueue(self, job: Job) -> None:
        heappush(self._urgent if job.urgent else self._normal, (job.due, next(self._order), job))

    def _sweep(self) -> None:
        for heap in (self._urgent, self._normal):
            heap[:] = sorted(entry for entry in heap if entry[2].action is not None)
        self._cancelled = 0

    def _work(self) -> None:
        inbox, clock, urgent, normal = self._inbox, self._clock.now, self._urgent, self._normal
        while True:
            wait: float | None = 0
            if inbox.empty():
                while normal and normal[0][2].action is None:
                    heappop(normal)
                now, due = clock(), normal[0][0] if normal else inf
                if urgent and (due := self._urgent_first(now, due)) == -inf:
                    continue
                if due <= now:
                    self._run(heappop(normal)[2], now)
                    continue
                self.wakes_at, wait = due, due - now if due < inf else None
                self.handed = 0
                if self.on_caught_up is not None:
                    callback, self.on_caught_up = self.on_caught_up, None
                    self.tell(callback)
            try:
                job = inbox.get(True, wait)
            except Empty:
                continue
            if job is None:
                self.wakes_at = inf
                return
            self._enqueue(job)

    def _urgent_first(self, now: float, normal_due: float) -> float:
        """Serve an urgent job that is due and return -inf, or say when any job may start."""
        urgent = self._urgent
        while urgent and urgent[0][2].action is None:
            heappop(urgent)
        if self._exact:
            self._exact = [job for job in self._exact if job.action is not None]
            if any(now >= job.due - job.clear_s for job in self._exact):
                normal_due = inf
        if not urgent:
            return normal_due
        job = urgent[0][2]
        wakes_at = job.due - _SPIN_S if job.clear_s else job.due
        if now < wakes_at:
            return min(wakes_at, normal_due)
        if now < job.due:
            self._clock.spin(job.due - now)
        else:
            self._run(heappop(urgent)[2], now)
        return -inf

    def _run(self, job: Job, now: float) -> None:
        action, job.action = job.action, None
        if action is None:
            return
        result = error = None
        self.busy_since, self._hangs_at = now, now + job.patience
        try:
            result = action()
        except Exception as failure:
            error = failure
        self.busy_since = self._hangs_at = inf
        if job.future is not None:
            self.tell(self._answer, job, result, error)
        elif result is not None and not job.urgent:
            job.action, job.due = action, result
            self._enqueue(job)

    def tell(self, callback: Callable[..., object], *args: object) -> None:
        """From a job: have the event loop call this, before it sees the job's result."""
        try:
            self.loop.call_soon_threadsafe(callback, *args)
        except RuntimeError:
            if not self.loop.is_closed():
                raise
