"""A twin of a rolling-shutter sensor, lit by the current of a chip's twin.

It works out its rows' times by itself, and takes none of the arithmetic of `bld.frames`.
"""

import asyncio
import itertools
import math
import random
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from typing import Any

from bld.frames import Frame, Timing

ROWS = 48
USUAL = Timing(period_s=1 / 30, readout_s=0.030, stamp="readout-start")


class _Sensor:
    """A source for `shoot`. A frame's `image` has each row's mean current in mA, top row first.

    `inspect` gives the twin's outputs, as `sim.inspect` does. The edges of a flash's pulse are
    exact. Any other change of `output` counts from when it is seen, which is every `poll_s`.

    Each frame comes up to `jitter_s` early or late, and a share `dropped` never arrives. The
    sensor runs at the `timing` that it is made with: assign another to misinform `shoot`.
    """

    def __init__(
        self,
        inspect: Callable[[], Mapping[str, Any]],
        timing: Timing = USUAL,
        *,
        exposure_s: float = 0.033,
        jitter_s: float = 0.0,
        dropped: float = 0.0,
        seed: int = 0,
        output: str = "flash_ma",
        poll_s: float = 0.01,
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        self.timing = self._real = timing
        self.exposure_s, self.jitter_s, self.dropped = exposure_s, jitter_s, dropped
        self.exposed: deque[Frame] = deque(maxlen=256)
        """The latest frames, with those that were dropped."""
        self._inspect, self._output, self._poll_s, self._now = inspect, output, poll_s, now
        self._random = random.Random(seed)
        self._steps: deque[tuple[float, float]] = deque(maxlen=1024)
        """Each change of the current: its time and the new mA."""

    def _run(self) -> Iterator[Frame | float]:
        """Frames, and between them the seconds to sleep."""
        real = self._real
        self._steps.clear()
        self._look()
        first = (
            self._now() + self.exposure_s + self.jitter_s + self._random.random() * real.period_s
        )
        for number in itertools.count():
            exposure = self.exposure_s
            top_read = first + number * real.period_s + self._random.uniform(-1, 1) * self.jitter_s
            left = math.inf
            while left > self._poll_s:
                left = top_read + real.readout_s - self._now()
                yield min(max(left, 0), self._poll_s)
                self._look()
            reads = (top_read + real.readout_s * row / (ROWS - 1) for row in range(ROWS))
            image = tuple(self._mean_ma(read - exposure, read) for read in reads)
            stamps = {
                "exposure-start": top_read - exposure,
                "readout-start": top_read,
                "frame-end": top_read + real.readout_s,
            }
            self.exposed.append(Frame(stamps[real.stamp], exposure, image))
            if self._random.random() >= self.dropped:
                yield self.exposed[-1]

    def _look(self) -> None:
        asked, twin, steps = self._now(), self._inspect(), self._steps
        ma, pulse = twin[self._output], twin.get("last_pulse")
        if not steps:
            steps.append((asked, ma))
        if pulse and self._output == "flash_ma":
            if pulse["start"] > steps[-1][0]:
                steps.append((pulse["start"], pulse["current"]))
            if pulse["end"] is not None and pulse["end"] > steps[-1][0]:
                steps.append((pulse["end"], 0.0))
        if ma != steps[-1][1]:
            steps.append((max(asked, steps[-1][0]), ma))

    def _mean_ma(self, start: float, end: float) -> float:
        charge, until = 0.0, end
        for since, ma in reversed(self._steps):
            if since < until:
                charge += ma * (until - max(since, start))
                until = since
            if since <= start:
                break
        return round(charge / (end - start), 3)


class RollingShutter(_Sensor):
    def frames(self) -> Iterator[Frame]:
        for item in self._run():
            if isinstance(item, Frame):
                yield item
            else:
                time.sleep(item)


class AsyncRollingShutter(_Sensor):
    async def frames(self) -> AsyncIterator[Frame]:
        for item in self._run():
            if isinstance(item, Frame):
                yield item
            else:
                await asyncio.sleep(item)
