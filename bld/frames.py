"""Frames of a rolling-shutter camera, and the arithmetic of lighting one whole.

Each row is exposed for E and then read out, and the last row follows the first by the readout
time R. So a frame takes in light for E + R, its window. All times are in seconds.
"""

import itertools
import math
import statistics
from collections.abc import AsyncIterable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol, get_args

from bld.errors import BldError

__all__ = ["Frame", "Source", "SourceError", "Stamp", "Timing", "Window", "aim"]

Stamp = Literal["exposure-start", "readout-start", "frame-end"]

BEFORE_S, AFTER_S = 0.0055, 0.004
"""A pulse's margins around a window. There is more before it, as a start can only be late."""
_DEVIATIONS = 3
"""A prediction is trusted if this many of its standard errors fit in the margin."""


class SourceError(BldError):
    """A source gave no frames, or none that can be used."""


class Window(NamedTuple):
    """A stretch of time in `CLOCK_MONOTONIC`."""

    start_s: float
    end_s: float

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s

    def covers(self, other: "Window") -> bool:
        return self.start_s <= other.start_s and other.end_s <= self.end_s

    def widened(self, seconds: float) -> "Window":
        return Window(self.start_s - seconds, self.end_s + seconds)


@dataclass(frozen=True)
class Frame:
    timestamp_s: float
    """In `CLOCK_MONOTONIC`. The source's `Timing.stamp` says which moment it marks."""
    exposure_s: float
    image: Any = field(default=None, repr=False, compare=False)
    """The app's own: bld never looks at it."""

    def __post_init__(self) -> None:
        if not math.isfinite(self.timestamp_s):
            raise SourceError(f"timestamp_s is a number of seconds, not {self.timestamp_s}")
        _require_seconds("exposure_s", self.exposure_s)


@dataclass(frozen=True)
class Timing:
    period_s: float
    """From one frame to the next."""
    readout_s: float
    """From the first row to the last: 0 for a global shutter, and `period_s` if it is unknown."""
    stamp: Stamp = "readout-start"

    def __post_init__(self) -> None:
        _require_seconds("period_s", self.period_s)
        if not 0 <= self.readout_s < math.inf:
            raise SourceError(f"readout_s is a number of seconds from 0 up, not {self.readout_s}")
        if self.stamp not in get_args(Stamp):
            raise SourceError(f"stamp is one of {', '.join(get_args(Stamp))}, not {self.stamp!r}")

    def window(self, frame: Frame) -> Window:
        """From the start of the first row's exposure to the end of the last row's."""
        length = frame.exposure_s + self.readout_s
        into = {"exposure-start": 0.0, "readout-start": frame.exposure_s, "frame-end": length}
        start = frame.timestamp_s - into[self.stamp]
        return Window(start, start + length)


class Source(Protocol):
    """What `shoot` takes its frames from."""

    @property
    def timing(self) -> Timing: ...

    def frames(self) -> Iterable[Frame] | AsyncIterable[Frame]:
        """The frames from now on. `shoot` calls this once, and closes a generator afterwards."""


def aim(timing: Timing, frames: Sequence[Frame], earliest_s: float, timed: bool = True) -> Window:
    """The first pulse from `earliest_s` on that will cover a frame like these, which are in order.

    It is a period longer if the frames are too uneven to predict, or if its start is not `timed`.
    """
    exposure = max(frame.exposure_s for frame in frames[-3:])
    # A sensor keeps its readouts even; a change of exposure moves the start of the window.
    readouts = [timing.window(frame).end_s - timing.readout_s for frame in frames]
    gaps = [later - earlier for earlier, later in itertools.pairwise(readouts)]
    before, after = exposure + BEFORE_S, timing.readout_s + AFTER_S
    if timed and len(gaps) > 1:
        # Automatic exposure may have slowed the sensor, so the gaps come before `period_s`.
        for period in (statistics.median_low(gaps), timing.period_s):
            readout, error = _predict(readouts, period, earliest_s + before)
            if _DEVIATIONS * error <= AFTER_S:
                return Window(readout - before, readout + after)
    # Any pulse this long covers a frame. Centred on the best guess, it also outlasts a long gap.
    before, after = before + timing.period_s / 2, after + timing.period_s / 2
    readout = _next(readouts[-1], timing.period_s, earliest_s + before)
    return Window(readout - before, readout + after)


def _predict(times: Sequence[float], period: float, earliest: float) -> tuple[float, float]:
    """The first time from `earliest` on the line through these, and its standard error.

    `period` need only be near enough to count the frames that were dropped.
    """
    if period <= 0:
        return earliest, math.inf
    steps = (max(1, round((b - a) / period)) for a, b in itertools.pairwise(times))
    numbers = list(itertools.accumulate(steps, initial=0))
    slope, intercept = statistics.linear_regression(numbers, times)
    if slope <= 0:
        return earliest, math.inf
    time = _next(intercept, slope, earliest)
    squares = sum((t - intercept - slope * n) ** 2 for n, t in zip(numbers, times, strict=True))
    ahead = (time - intercept) / slope - statistics.fmean(numbers)
    leverage = (1 + ahead**2 / statistics.pvariance(numbers)) / len(times)
    return time, math.sqrt(squares / (len(times) - 2) * (1 + leverage))


def _next(known: float, period: float, earliest: float) -> float:
    return known + math.ceil((earliest - known) / period) * period


def _require_seconds(name: str, value: float) -> None:
    if not 0 < value < math.inf:
        raise SourceError(f"{name} is a number of seconds above 0, not {value}")
