"""The clock that a camera's stamps are in, found by looking, as a driver's flag can be wrong."""

import time
from collections.abc import Callable

from bld.frames import SourceError

_CLOCKS = (time.CLOCK_MONOTONIC, time.CLOCK_BOOTTIME, time.CLOCK_REALTIME)
_OLDEST_S, _EARLIEST_S = 10.0, -0.1
"""A frame's possible age. Some drivers work a stamp out, and it can lie a little ahead."""


def to_monotonic(stamp_s: float, read: Callable[[int], float] = time.clock_gettime) -> float:
    """A frame's stamp, just taken from the camera, in `CLOCK_MONOTONIC`.

    Its clock is the first in which it is recent. `CLOCK_BOOTTIME` leads by the time spent in
    suspend, so it is told from `CLOCK_MONOTONIC` once that is 0.1 s more than the frame's age.
    """
    ages = {clock: read(clock) - stamp_s for clock in _CLOCKS}
    possible = [clock for clock, age in ages.items() if _EARLIEST_S < age < _OLDEST_S]
    if not possible:
        raise SourceError(
            f"the camera's stamp, {stamp_s:.3f} s, is not a recent time of CLOCK_MONOTONIC,"
            " CLOCK_BOOTTIME or CLOCK_REALTIME; write a source that converts it"
        )
    if (clock := possible[0]) == time.CLOCK_MONOTONIC:
        return stamp_s
    # The thread can be held up between two readings: of three pairs, take the closest.
    offsets = (read(time.CLOCK_MONOTONIC) - read(clock) for _ in range(3))
    return stamp_s + max(offsets)
