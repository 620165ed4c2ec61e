"""Turns: the order in which clients with a backlog are served, and the rests that fades need."""

import asyncio
import math
from collections import deque
from collections.abc import Callable

REST_S = 0.001
WORK_S = 0.0005
"""The least time between two rests, so that requests go on however busy the buses are."""


class Turns:
    """One piece of work for each turn of the loop, so that a flood starves nothing.

    A loop that never waits takes the GIL back before a bus worker has woken to it, which stalls
    fades for whole frames. So it rests when a worker's timer is due, and only then.
    """

    def __init__(self, timer_due: Callable[[], bool], now: Callable[[], float]) -> None:
        self._timer_due = timer_due
        self._now = now
        self._loop = asyncio.get_running_loop()
        self._queue: deque[Callable[[], object]] = deque()
        self._rested_at = -math.inf

    def add(self, work: Callable[[], object], *, now: bool = False) -> None:
        """With `now`, work that finds nobody waiting is done before this returns."""
        if self._queue:
            self._queue.append(work)
        elif now:
            self._queue.append(_nothing)  # Whatever else arrives in this turn of the loop waits.
            try:
                work()
            finally:
                self._loop.call_soon(self._step)
        else:
            self._queue.append(work)
            self._loop.call_soon(self._next)

    async def wait(self) -> None:
        turn = asyncio.Event()
        self.add(turn.set)
        await turn.wait()

    def _next(self) -> None:
        if self._timer_due() and self._now() - self._rested_at >= WORK_S:
            self._loop.call_later(REST_S, self._rested)
        else:
            self._step()

    def _step(self) -> None:
        try:
            self._queue[0]()
        finally:
            self._queue.popleft()
            if self._queue:
                self._loop.call_soon(self._next)

    def _rested(self) -> None:
        self._rested_at = self._now()
        self._step()


def _nothing() -> None:
    pass
