"""The RT4531's backlight under one-wire dimming.

A chip that starts without the detection pattern runs at full scale, and nothing can be read back.
So the pattern is sent again whenever the chip may have restarted or missed a bit.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from bld.plugin import Backlight, Clock, HardwareError, Scale
from bld_rt4531.registers import MAX_CODE, STEP_US, frame
from bld_rt4531.settings import FASTEST_US, Rt4531BacklightSettings
from bld_rt4531.wire import Wire

STEPS = 1024
ATTEMPTS = 16
PAUSE_S = 1.0
"""A change after so long without one repeats the pattern."""
LATE_MS = 20
"""A fade may end this late, as the ramp's position is known only to a few codes."""


@dataclass(frozen=True)
class OneWireScale(Scale):
    """The highest code is one step short of `full_ma`."""

    def fraction(self, code: float) -> float:
        return code / STEPS

    def code(self, fraction: float) -> float:
        return min(fraction * STEPS, MAX_CODE)


class Ramp(NamedTuple):
    """The chip's way from one code to another."""

    origin: int = 0
    target: int = 0
    start: float = -math.inf
    step_us: int = FASTEST_US

    def at(self, t: float) -> int:
        distance = self.target - self.origin
        steps = round(min((t - self.start) * 1e6 / self.step_us, abs(distance)))
        return self.origin + (steps if distance > 0 else -steps)

    def turned(self, t: float, up_us: int, down_us: int, code: int) -> "Ramp":
        """The ramp that a frame starts at the time `t`."""
        position = self.at(t)
        return Ramp(position, code, t, up_us if code > position else down_us)


class OneWireBacklight(Backlight):
    lag_ms = STEPS * FASTEST_US / 1000

    def __init__(self, table: Rt4531BacklightSettings, wire: Wire, clock: Clock) -> None:
        super().__init__(table, OneWireScale(MAX_CODE, table.full_ma))
        self._table = table
        self._wire = wire
        self._clock = clock
        self._ramp = Ramp()
        self._detected = False

    def configure(self, code: int) -> None:
        # Neither mode nor code can be read, so a chip that is found lit has to be restarted.
        self._detected = False

    def set(self, code: int, ramp_ms: float | None) -> None:
        if not code:
            self._darken()
            return
        now = self._clock.now()
        # The steps of a very slow fade are spared the pattern's gap in the light.
        creeping = ramp_ms == 0 and abs(code - self._ramp.target) == 1
        if now - self._ramp.start >= PAUSE_S and not creeping:
            self._detected = False
        if ramp_ms is None:
            up, down = self._table.ramp_up_us, self._table.ramp_down_us
        elif ramp_ms:
            up = down = _step_us(abs(code - self._ramp.at(now)), ramp_ms, ramp_ms + LATE_MS)
        else:
            up = down = FASTEST_US
        self._deliver(up, down, code)

    def ramp_time(self, start: int, end: int, wanted_ms: float) -> float:
        return _step_us(abs(end - start), wanted_ms) * abs(end - start) / 1000

    def refresh(self) -> None:
        """Bring back a chip that a brown-out left at full scale. A ramp is left to end first."""
        code = self._ramp.target
        if not code:
            if self._wire.runs_while_dark:
                self._darken()
        elif self._table.repeat_pattern and self._ramp.at(self._clock.now()) == code:
            self._detected = False
            self._deliver(FASTEST_US, FASTEST_US, code)

    def _deliver(self, up: int, down: int, code: int) -> None:
        wanted = self._ramp.turned(self._clock.now(), up, down, code)
        slow = max(up, down) > FASTEST_US and wanted.origin > 0
        try:
            for _ in range(ATTEMPTS):
                ready = self._detected or self._start_over(wanted if slow else None)
                self._detected = ready and self._send(up, down, code)
                if self._detected:
                    return
            raise HardwareError(
                f"one-wire timing on the enable line failed {ATTEMPTS} times, so the light is off;"
                " this system is too busy for a GPIO: put EN on a UART's TX line and set `uart`"
            )
        except HardwareError:
            with suppress(HardwareError):
                self._darken()
            raise

    def _start_over(self, rejoin: Ramp | None) -> bool:
        """The pattern leaves the chip at code 0, from where it must catch up with a slow ramp."""
        self._ramp = Ramp()
        if not self._wire.detect():
            return False
        if rejoin is None:
            return True
        code = rejoin.at(self._clock.now())
        sent = self._send(FASTEST_US, FASTEST_US, code)
        self._clock.sleep(code * FASTEST_US / 1e6)
        return sent

    def _send(self, up: int, down: int, code: int) -> bool:
        if sent := self._wire.send(frame(up, down, code)):
            self._ramp = self._ramp.turned(self._clock.now(), up, down, code)
        return sent

    def _darken(self) -> None:
        self._ramp, self._detected = Ramp(), False
        self._wire.darken()


def _step_us(distance: int, wanted_ms: float, longest_ms: float = math.inf) -> int:
    """The time for each code that comes nearest to covering a distance in `wanted_ms`."""
    steps = [us for us in map(int, STEP_US) if us * distance / 1000 <= longest_ms]
    return min(steps, key=lambda us: abs(us * distance / 1000 - wanted_ms))
