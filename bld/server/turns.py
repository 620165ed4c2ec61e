"""Turns: the order in which clients with a backlog are served, and the rests that fades need."""

import asyncio
import math
from collections import deque
from collections.abc import Callable

REST_S = 0.002
"""One rest. Only a backlog waits for several in a row."""
RESTS = 4
WORK_S = 0.0005
"""Where `RESTS` have run out, a bus cannot keep up. Then this much work follows each rest."""

Work = Callable[[], object]


class Turns:
    """One piece of work for each turn of the loop, so that a flood starves nothing.

    A loop that never waits takes the GIL back before a bus worker has woken to it, which stalls
    fades for whole frames. So it rests while a worker is `behind`, and only then.
    """

    def __init__(
        self, behind: Callable[[Callable[[], None]], bool], now: Callable[[], float]
    ) -> None:
        self._behind = behind
        self._now = now
        self._loop = asyncio.get_running_loop()
        self._newcomers: deque[Work] = deque()
        self._backlog: deque[Work] = deque()
        self._running = self._newcomer_was_last = False
        self._in_vain = 0
        self._rest: asyncio.TimerHandle | None = None
        self._work_until = -math.inf

    def arrive(self, work: Work, *, now: bool) -> None:
        """For a client without a backlog. Such clients have every second turn to themselves.

        With `now`, work that finds nobody waiting is done before this returns.
        """
        self._newcomers.append(work)
        if now and not self._running:
            self._running = True
            self._step()
        else:
            self._run()

    def add(self, work: Work) -> None:
        self._backlog.append(work)
        self._run()

    async def wait(self) -> None:
        turn = asyncio.Event()
        self.add(turn.set)
        await turn.wait()

    def _run(self) -> None:
        if not self._running:
            self._running = True
            self._loop.call_soon(self._next)

    def _next(self) -> None:
        if not (self._newcomers or self._backlog):
            self._running = self._newcomer_was_last = False
        elif self._now() < self._work_until:
            self._step()
        elif self._behind(self._caught_up):
            self._rest = self._loop.call_later(REST_S, self._ran_out)
        else:
            self._in_vain = 0
            self._step()

    def _step(self) -> None:
        backlogs_turn = self._backlog and (self._newcomer_was_last or not self._newcomers)
        self._newcomer_was_last = not backlogs_turn
        try:
            (self._backlog if backlogs_turn else self._newcomers).popleft()()
        finally:
            self._loop.call_soon(self._next)

    def _caught_up(self) -> None:
        if self._rest is not None and not self._behind(self._caught_up):
            self._rest.cancel()
            self._rest, self._in_vain = None, 0
            self._step()

    def _ran_out(self) -> None:
        self._rest, self._in_vain = None, self._in_vain + 1
        if self._in_vain >= RESTS:
            self._work_until = self._now() + WORK_S
        if self._newcomers:
            self._step()
        else:
            self._next()
