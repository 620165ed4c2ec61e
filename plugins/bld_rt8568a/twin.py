"""A model of the RT8568A, read from the datasheet and sharing nothing with the driver."""

import ctypes
import math
from typing import Any

from bld.plugin import Twin, Wiring


class _State(ctypes.Structure):
    """What outlives the process. The period is 0 until the PWM has been set."""

    _fields_ = (
        ("enable", ctypes.c_bool),
        ("period_ns", ctypes.c_uint64),
        ("duty_ns", ctypes.c_uint64),
    )


class Rt8568aTwin(Twin):
    injections = ("pwm_pin", "reset_peaks")

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        board = wiring.table["backlight"]
        self._full_ma: float = 1020_000 / board["iset_ohms"]
        self._limit_ma: float = board.get("max_current_ma") or math.inf
        self._state = _State.from_buffer(wiring.memory)
        self._outside_duty: float | None = None
        if not (wiring.table.get("pins") or {}).get("enable"):
            self._state.enable = True
        self._ma = self._peak_ma = self._current()

    def inspect(self, t: float) -> dict[str, Any]:
        return {
            "powered": self._state.enable,
            "backlight_ma": self._ma,
            "peak_backlight_ma": self._peak_ma,
            "strings": [1, 2, 3, 4, 5, 6] if self._ma else [],
        }

    def pin(self, t: float, name: str, level: bool) -> None:
        if name == "enable" and level != self._state.enable:
            if level and not self._state.period_ns and self._outside_duty is None:
                self.violation("EN rose before the PWM was set")
            self._state.enable = level
            self._update()

    def pwm(self, t: float, period_ns: int, duty_ns: int) -> None:
        self._state.period_ns, self._state.duty_ns = period_ns, duty_ns
        self._update()

    def inject(self, t: float, name: str, active: bool, value: float | None) -> None:
        if name == "reset_peaks":
            self._peak_ma = self._ma
        elif not active or (value is not None and 0 <= value <= 1):
            self._outside_duty = value if active else None
            self._update()
        else:
            raise ValueError("pwm_pin needs a value from 0 to 1")

    def _current(self) -> float:
        duty = self._outside_duty
        if duty is None:
            duty = self._state.duty_ns / (self._state.period_ns or 1)
        return self._full_ma * duty if self._state.enable else 0.0

    def _update(self) -> None:
        before_ma, self._ma = self._ma, self._current()
        self._peak_ma = max(self._peak_ma, self._ma)
        if self._ma > max(before_ma, self._limit_ma * 1.001):
            self.violation(f"the backlight is set to {self._ma:.4g} mA, over the board's limit")
        period_ns, duty_ns = self._state.period_ns, self._state.duty_ns
        if not (self._state.enable and 0 < duty_ns < period_ns):
            return
        hertz = round(1e9 / period_ns)
        floor = 0.01 if hertz <= 1000 else 0.05 if hertz <= 10_000 else 0.10
        if not 200 <= hertz <= 25_000:
            self.violation(f"PWM at {hertz} Hz is outside 200 Hz to 25 kHz")
        elif duty_ns + 1 <= floor * period_ns:
            self.violation(f"a duty of {duty_ns / period_ns:.2%} is below {floor:.0%}")
