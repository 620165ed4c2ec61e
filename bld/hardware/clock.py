"""Time as the bus workers and drivers see it."""

import contextlib
import time
from typing import TYPE_CHECKING


def wake_on_time() -> None:
    """Linux lets each sleep run 50 µs over. Forbid that for the main thread and later ones."""
    with contextlib.suppress(OSError), open("/proc/self/timerslack_ns", "w") as file:
        file.write("1")


class Clock:
    """`CLOCK_MONOTONIC` in seconds. Tests put a virtual clock in its place."""

    if TYPE_CHECKING:

        def now(self) -> float: ...

    else:
        now = staticmethod(time.monotonic)  # Unwrapped, as each step of a fade reads it often.

    def sleep(self, seconds: float) -> None:
        """Block the calling worker, and so its bus."""
        time.sleep(seconds)

    def spin(self, seconds: float) -> None:
        """Wait without giving up the processor, for microsecond timing."""
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            pass


class SteppedClock(Clock):
    """A clock that moves only by being waited on, to run a driver on a twin in no time."""

    def __init__(self) -> None:
        self._now = 0.0

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        self._now += seconds

    def spin(self, seconds: float) -> None:
        self._now += seconds
