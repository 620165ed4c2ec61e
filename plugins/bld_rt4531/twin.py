"""A model of the RT4531, read from the datasheet and sharing nothing with the driver."""

import ctypes
import math
from typing import Any

from bld.plugin import Twin, Wiring
from bld_rt4531.twin_wire import Receiver

_MODES = ("shutdown", "detecting", "pwm", "one-wire")
_SHUTDOWN, _DETECTING, _PWM, _ONE_WIRE = range(4)
_STEPS_US = (4, 8, 16, 64, 256, 1024, 2048, 4096)
_PWM_STEP_US = 64
_RESET_WORD = 0x2400
_WINDOW_S = 0.001
_EN_SHUTDOWN_S, _PWM_SHUTDOWN_S = 0.0025, 0.020
_SLACK_S = 1e-8


class _State(ctypes.Structure):
    """What outlives the process. `word` is the data of the last frame."""

    _fields_ = (
        ("enable", ctypes.c_bool),
        ("mode", ctypes.c_uint8),
        ("word", ctypes.c_uint16),
        ("duty", ctypes.c_double),
        ("used", ctypes.c_bool),
    )


class Rt4531Twin(Twin):
    injections = ("keeps_broken_frame", "no_break", "pwm_pin", "reset_peaks")

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        table, board = wiring.table, wiring.table["backlight"]
        self._step_ma: float = 1268_000 / board["iset_ohms"] / 1024
        self._limit_ma: float = board.get("max_current_ma") or math.inf
        self._wants_one_wire = board.get("dimming") == "one-wire"
        self._state = state = _State.from_buffer(wiring.memory)
        self._receiver = Receiver(self.violation)
        pins = table.get("pins") or {}
        # Linux ends a break when its process does. A new chip gets its supply with the first byte.
        if not pins.get("enable") and (state.used or not table.get("uart")):
            state.enable = True
        if not (table.get("pwm") or pins.get("pwm")):
            state.duty = self._wants_one_wire
        self._duty: float = state.duty
        self._driven_from_outside = False
        self._blameless = False
        """The chip last started because of a brown-out."""
        self._edge_at = self._pwm_low_at = self._started_at = -math.inf
        self._delay_us = 0.0
        """How long EN was high before the detection's low phase."""
        if not (state.enable and self._duty):
            state.mode = _SHUTDOWN
        elif state.mode != _ONE_WIRE:
            state.mode = _PWM
        self._from = self._to = self._wanted()
        self._ramp_start = self._ramp_end = -math.inf
        self._peak = 0.0

    def inspect(self, t: float) -> dict[str, Any]:
        self._advance(t)
        lit = self._state.enable or self._receiver.bits
        ma = self._position(t) * self._step_ma if lit else 0.0
        return {
            "powered": self._state.mode != _SHUTDOWN,
            "mode": _MODES[self._state.mode],
            "backlight_ma": ma,
            "peak_backlight_ma": max(self._peak * self._step_ma, ma),
            "strings": [1, 2] if ma else [],
        }

    def pin(self, t: float, name: str, level: bool) -> None:
        state = self._state
        if name == "pwm":
            self.pwm(t, 1, level)
        if name != "enable" or level == state.enable:
            return
        state.used = True
        self._advance(t)
        if state.enable:
            self._peak = max(self._peak, self._position(t))
        phase_us = round((t - self._edge_at) * 1e6, 2)
        state.enable, self._edge_at = level, t
        if state.mode == _SHUTDOWN:
            self._start(t)
        elif state.mode == _DETECTING:
            self._detect(t, phase_us)
        elif state.mode == _ONE_WIRE and not level:
            self._receiver.fell(phase_us)
        elif state.mode == _ONE_WIRE and (word := self._receiver.rose(phase_us)) is not None:
            state.word = word
            self._retarget(t)

    def pwm(self, t: float, period_ns: int, duty_ns: int) -> None:
        if 0 < duty_ns < period_ns and not 10_000 <= period_ns <= 50_000:
            self.violation(f"PWM at {1e9 / period_ns:.0f} Hz is outside 20 to 100 kHz")
        self._state.duty = duty_ns / period_ns
        if not self._driven_from_outside:
            self._duty_changed(t, self._state.duty)

    def inject(self, t: float, name: str, active: bool, value: float | None) -> None:
        if name == "reset_peaks":
            self._peak = self.inspect(t)["backlight_ma"] / self._step_ma
            return
        if name == "keeps_broken_frame":
            self._receiver.keeps_broken_frame = active
        if name != "pwm_pin":
            return  # It is the simulated UART that heeds no_break.
        duty = value if active else self._state.duty
        if duty is None or not 0 <= duty <= 1:
            raise ValueError("pwm_pin needs a value from 0 to 1")
        self._driven_from_outside = active
        self._duty_changed(t, duty)

    def brown_out(self, t: float) -> None:
        self._advance(t)
        self._shut_down(t)
        self._start(t)
        self._blameless = True

    def _duty_changed(self, t: float, duty: float) -> None:
        self._advance(t)
        if self._duty and not duty:
            self._pwm_low_at = t
        self._duty = duty
        if self._state.mode == _SHUTDOWN:
            self._start(t)
        elif self._state.mode == _PWM:
            self._retarget(t)
        elif self._state.mode == _ONE_WIRE and 0 < duty < 1:
            self.violation("the PWM pin must stay high in one-wire mode")

    def _advance(self, t: float) -> None:
        """Let the detection window and the two shutdown timers run out."""
        state = self._state
        if state.mode == _DETECTING and state.enable and t > self._window_end():
            self._miss(self._window_end(), "EN stayed high through the window")
        shutdown_at = min(
            math.inf if state.enable else self._edge_at + _EN_SHUTDOWN_S,
            math.inf if self._duty else self._pwm_low_at + _PWM_SHUTDOWN_S,
        )
        if state.mode != _SHUTDOWN and t + _SLACK_S >= shutdown_at:
            self._shut_down(shutdown_at)

    def _window_end(self) -> float:
        return self._started_at + _WINDOW_S + _SLACK_S

    def _start(self, t: float) -> None:
        if self._state.enable and self._duty:
            self._state.mode, self._state.word = _DETECTING, _RESET_WORD
            self._started_at, self._blameless = t, False

    def _shut_down(self, t: float) -> None:
        if self._state.enable:
            self._peak = max(self._peak, self._position(t))
        self._state.mode = _SHUTDOWN
        self._from = self._to = 0.0
        self._receiver.reset()

    def _detect(self, t: float, phase_us: float) -> None:
        if not self._state.enable:
            self._delay_us = round((t - self._started_at) * 1e6, 2)
        elif self._delay_us >= 300 and phase_us >= 400 and t <= self._window_end():
            self._state.mode = _ONE_WIRE
            if not self._wants_one_wire:
                self.violation("EN's pattern selected one-wire mode on a board that dims by PWM")
        else:
            self._miss(t, f"EN was high for {self._delay_us:.0f} µs and low for {phase_us:.0f} µs")

    def _miss(self, t: float, cause: str) -> None:
        if self._wants_one_wire and self._duty and not self._blameless:
            self.violation(f"missed one-wire detection, so the light is at full: {cause}")
        self._state.mode = _PWM
        self._retarget(t, judged=not (self._wants_one_wire or self._blameless))

    def _wanted(self) -> float:
        """The current to reach, in 1024ths of full scale."""
        if self._state.mode == _ONE_WIRE:
            return float(self._state.word & 0x3FF)
        return 1024 * self._duty if self._state.mode == _PWM else 0.0

    def _retarget(self, t: float, *, judged: bool = True) -> None:
        position, target = self._position(t), self._wanted()
        ma = target * self._step_ma
        if judged and target > self._to and ma > self._limit_ma * 1.001:
            self.violation(f"the backlight is set to {ma:.4g} mA, over the board's limit")
        step_us = _PWM_STEP_US
        if self._state.mode == _ONE_WIRE:
            step_us = _STEPS_US[self._state.word >> (13 if target > position else 10) & 0x07]
        self._peak = max(self._peak, position)
        self._from, self._to = position, target
        self._ramp_start, self._ramp_end = t, t + abs(target - position) * step_us / 1e6

    def _position(self, t: float) -> float:
        if t + _SLACK_S >= self._ramp_end:
            return self._to
        done = max(t - self._ramp_start, 0) / (self._ramp_end - self._ramp_start)
        return self._from + done * (self._to - self._from)
