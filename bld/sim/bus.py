"""Injected bus faults: errors, hangs and slow transfers on the way to a twin."""

import math
from dataclasses import dataclass

from bld.sim.errors import SimError

FAILURES = {
    "absent": "nothing answers (injected)",
    "bus_error": "bus error (injected)",
    "lost_ack": "no acknowledge (injected)",
}
HANG = "bus_hang"


@dataclass
class BusFault:
    """Lets `after` transfers pass, then strikes `count` of them or those in `duration_s`."""

    after: int
    count: float
    duration_s: float
    end: float | None = None

    def strikes(self, t: float) -> bool:
        """Count a transfer at `t`, and say whether the fault hits it."""
        if self.after > 0:
            self.after -= 1
            return False
        if self.end is None:
            self.end = t + self.duration_s
        self.count -= 1
        return self.count >= 0 and t < self.end


def failure(t: float, after: int, count: int | None, duration_s: float) -> BusFault:
    """A fault whose time runs from now, or from the first transfer that it does not let pass."""
    end = None if after else t + duration_s
    return BusFault(after, math.inf if count is None else count, duration_s, end)


def hang(after: int, count: int | None, duration_s: float) -> BusFault:
    """A fault whose time is how long each transfer blocks. A timed hang hits one by default."""
    default = math.inf if duration_s == math.inf else 1
    return BusFault(after, default if count is None else count, duration_s, math.inf)


def bit_time_s(khz: float | str | None, source: str) -> float:
    """The length of one I2C clock."""
    try:
        rate = float(khz or 0)
    except ValueError:
        rate = 0
    if not 1 <= rate < math.inf:
        raise SimError(f"{source} must be a bus speed of at least 1 kHz, such as 400, not {khz!r}")
    return 1e-3 / rate
