"""The backlight of the RT4832A twin: Table 5, the two laws and the ramp."""

import math
from collections.abc import Callable, Mapping
from typing import Any

_RAMPS_MS = (0, 0.5, 0.75, 1, 2, 5, 10, 20, 50, 100, 250, 800, 1000, 2000, 4000, 8000)
_BOOST_START_S = 0.030
_TRANSFER_S = 0.001  # A state lasts about this long on a real bus, even if no time passes here.
_OVER_VOLTAGE, _OVER_TEMPERATURE = 0x80, 0x01


class BacklightModel:
    """Call `update` after each change of its inputs."""

    def __init__(
        self, state: Any, board: Mapping[str, Any] | None, violation: Callable[[str], None]
    ) -> None:
        self._state = state
        self._regs = state.registers
        self._violation = violation
        self._limit_ma: float = (board or {}).get("max_current_ma") or math.inf
        self._started_at = -math.inf
        self._law: tuple[int, int] | None = None
        """The mapping and resolution bits, or None while dark."""
        self._from = self._to = self._ramp_s = 0.0
        self._start = -math.inf
        self.heading_ma = math.inf
        """The current at the end of the ramp."""
        self.peak_ma = 0.0

    def ma(self, t: float) -> float:
        return self._current(self._position(t))

    def strings(self) -> list[int]:
        return [string for string, bit in ((1, 0x10), (2, 0x08)) if self._regs[0x0A] & bit]

    def update(self, t: float, conditions: int, duty: float, *, settled: bool = False) -> None:
        """`conditions` holds the flags of 0B whose cause is present. `settled` skips the ramp."""
        regs = self._regs
        position = self._position(t)
        if self._to > self._from:
            self.peak_ma = max(self.peak_ma, self._current(position))
        mode = regs[0x0A]
        shut_down = conditions & _OVER_TEMPERATURE or (conditions & _OVER_VOLTAGE and mode & 0x20)
        if shut_down or not (mode & 0x01 and mode & 0x18):
            self._law = None
            self._from = self._to = self.heading_ma = 0.0
            return
        mapping, timing = regs[0x02], regs[0x03]
        law = (mapping & 0x10, timing & 0x01)
        target = self._state.code & (0x7FF if timing & 0x01 else 0x3FF)
        if regs[0x09] & 0x40:
            target *= 1 - duty if mapping & 0x08 else duty
        if settled or (self._law is not None and law != self._law):
            self._from = self._to = target
        elif target != self._to:
            self._from, self._to, self._start = position, target, t
            self._ramp_s = _RAMPS_MS[timing >> 3 & 0x0F] / 1000
        self._law = law
        heading_ma = self._current(target)
        if heading_ma > self.peak_ma:
            self.peak_ma = max(self.peak_ma, self.ma(t + _TRANSFER_S))
        if heading_ma > self._limit_ma * 1.001 and heading_ma > self.heading_ma and not settled:
            self._violation(f"the backlight is set to {heading_ma:.4g} mA, over the board's limit")
        self.heading_ma = heading_ma

    def check_boost(self, t: float, register: int, old: int) -> None:
        """The boost must start at 500 kHz."""
        started = register == 0x0A and self._regs[0x0A] & ~old & 0x01
        sped_up = register == 0x03 and self._regs[0x03] & ~old & 0x80
        if started:
            self._started_at = t
        at_1_mhz = self._regs[0x03] & 0x80 and self._regs[0x0A] & 0x01
        if (started or sped_up) and at_1_mhz and t + 1e-6 < self._started_at + _BOOST_START_S:
            self._violation("the backlight's boost runs at 1 MHz within 30 ms of its start")

    def _position(self, t: float) -> float:
        elapsed = t - self._start
        if elapsed + 1e-9 >= self._ramp_s:
            return self._to
        return self._from + (self._to - self._from) * elapsed / self._ramp_s

    def _current(self, code: float) -> float:
        if self._law is None:
            return 0.0
        linear, eleven_bits = self._law
        if linear:
            return code * (0.0122 if eleven_bits else 0.0244)
        return 0.0183 * math.pow(1.003533 if eleven_bits else 1.007082, code)
