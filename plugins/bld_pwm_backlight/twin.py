"""A model of an LED driver whose mean current follows the duty while its enable pin is high."""

import ctypes
import math
from typing import Any

from bld.plugin import Twin, Wiring

_DEFAULT_FULL_MA = 20.0
_SLACK_MS = 1e-3


class _State(ctypes.Structure):
    """What outlives the process. The period is 0 until the PWM has been set."""

    _fields_ = (
        ("enable", ctypes.c_bool),
        ("period_ns", ctypes.c_uint64),
        ("duty_ns", ctypes.c_uint64),
    )


class PwmTwin(Twin):
    injections: tuple[str, ...] = ("pwm_pin", "reset_peaks")
    strings: tuple[int, ...] = (1,)

    def __init__(self, wiring: Wiring, full_ma: float | None = None) -> None:
        super().__init__(wiring)
        self._board = board = wiring.table["backlight"]
        self.full_ma: float = full_ma or board.get("full_scale_ma") or _DEFAULT_FULL_MA
        self.state = _State.from_buffer(wiring.memory)
        self._outside_duty: float | None = None
        self._pwm_started_at = self._disabled_at = -math.inf
        if not (wiring.table.get("pins") or {}).get("enable"):
            self.state.enable = True
        self._ma = self._peak_ma = self._current()

    def inspect(self, t: float) -> dict[str, Any]:
        return {
            "powered": self.state.enable,
            "backlight_ma": self._ma,
            "peak_backlight_ma": self._peak_ma,
            "strings": list(self.strings) if self._ma else [],
        }

    def pin(self, t: float, name: str, level: bool) -> None:
        if name != "enable" or level == self.state.enable:
            return
        if not level:
            self._disabled_at = t
        elif not self.state.period_ns and self._outside_duty is None:
            self.violation("EN rose before the PWM was set")
        else:
            self._require("pwm_to_enable_ms", t - self._pwm_started_at if self.state.duty_ns else 0)
        self.state.enable = level
        self.update()

    def pwm(self, t: float, period_ns: int, duty_ns: int) -> None:
        if duty_ns and not self.state.duty_ns:
            self._pwm_started_at = t
        elif self.state.duty_ns and not duty_ns:
            self._require("enable_to_pwm_ms", 0 if self.state.enable else t - self._disabled_at)
        self.state.period_ns, self.state.duty_ns = period_ns, duty_ns
        self.update()

    def inject(self, t: float, name: str, active: bool, value: float | None) -> None:
        if name == "reset_peaks":
            self._peak_ma = self._ma
        elif not active or (value is not None and 0 <= value <= 1):
            self._outside_duty = value if active else None
            self.update()
        else:
            raise ValueError("pwm_pin needs a value from 0 to 1")

    def update(self) -> None:
        """An input has changed."""
        before_ma, self._ma = self._ma, self._current()
        self._peak_ma = max(self._peak_ma, self._ma)
        if self._ma > max(before_ma, (self._board.get("max_current_ma") or math.inf) * 1.001):
            self.violation(f"the backlight is set to {self._ma:.4g} mA, over the board's limit")

    def _require(self, key: str, waited_s: float) -> None:
        if waited_s * 1000 + _SLACK_MS < self._board.get(key, 0):
            self.violation(f"PWM and EN changed {waited_s * 1000:.3g} ms apart, less than {key}")

    def _current(self) -> float:
        duty = self._outside_duty
        if duty is None:
            duty = self.state.duty_ns / (self.state.period_ns or 1)
        return self.full_ma * duty if self.state.enable else 0.0
