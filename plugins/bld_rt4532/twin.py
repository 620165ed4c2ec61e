"""A model of the RT4532, read from the datasheet and sharing nothing with the driver."""

import ctypes
import math
from typing import Any

from bld.plugin import NoAnswer, Twin, Wiring

_RESET = bytes.fromhex("00 03 c7 40 00 00")
_CONFIG, _TIMING, _BRIGHTNESS, _FLAG = range(2, 6)
_FLAGS = {"led1_short": 0x08, "led2_short": 0x04, "over_voltage": 0x02, "over_temperature": 0x01}
_RAMPS_US = (32, 4096, 8192, 16_383, 32_768, 65_536, 131_072, 262_144)
_START_UP_S, _RESET_S = 0.002, 0.010
"""What `slow_start` makes of the times for EN, high and low, that the datasheet leaves out."""
_TRANSFER_S = 0.001  # A state lasts about this long on a real bus, even if no time passes here.


class _State(ctypes.Structure):
    """What outlives the process. `latched` holds the flags of the faults that keep it dark."""

    _fields_ = (
        ("registers", ctypes.c_uint8 * len(_RESET)),
        ("enable", ctypes.c_bool),
        ("latched", ctypes.c_uint8),
        ("duty", ctypes.c_double),
    )


class Rt4532Twin(Twin):
    injections = (
        *_FLAGS,
        *("flags_held", "flags_stuck", "pwm_pin", "pwm_replaces_code", "reset_peaks"),
        "slow_start",
    )

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        table = wiring.table
        self._board = table.get("backlight") or {}
        self._state = _State.from_buffer(wiring.memory)
        self._regs = self._state.registers
        self._active: set[str] = set()
        self._outside_duty: float | None = None
        self._conditions = 0
        self._edge_at = -math.inf
        self._full_ma = self._peak_ma = 0.0
        self._ramp = (-math.inf, 0.0, 0.0, 0.0)
        """Its start, its length, and the shares of full scale that it runs from and to."""
        if not self._state.enable:
            self._reset()
            self._state.enable = not (table.get("pins") or {}).get("enable")
        if not table.get("pwm"):
            self._state.duty = self._board.get("dimming") == "pwm-x-i2c"
        self._update(0.0, judged=False)
        self._ramp = (-math.inf, *self._ramp[1:])

    def inspect(self, t: float) -> dict[str, Any]:
        ma = self._full_ma * self._share(t)
        strings = [string for string in (1, 2) if ma and self._regs[_CONFIG] & 0x08 >> string]
        return {
            "powered": self._state.enable,
            "backlight_ma": ma,
            "peak_backlight_ma": max(self._peak_ma, ma),
            "strings": strings,
            "settings": self._settings(),
            "latched": [name for name, flag in _FLAGS.items() if self._state.latched & flag],
            "registers": {f"{at:02X}": value for at, value in enumerate(self._regs)},
        }

    def i2c_read(self, t: float, register: int, count: int) -> bytes:
        self._addressed(t)
        data = bytes(self._regs[register : register + count]).ljust(count, b"\0")
        clears = not self._active & {"flags_held", "flags_stuck"}
        if clears and register <= _FLAG < register + count:
            self._regs[_FLAG] = self._conditions
        return data

    def i2c_write(self, t: float, register: int, data: bytes) -> None:
        self._addressed(t)
        for at, value in enumerate(data, register):
            if not _CONFIG <= at <= _BRIGHTNESS:
                self.violation(f"register {at:02X} cannot be written")
            elif at == _CONFIG and value & 0x10:
                self.violation(f"02={value:02X} changes a reserved bit")
                self._regs[at] = value & ~0x10
            elif at == _TIMING and value & 0x80:
                self._reset()
            else:
                self._regs[at] = value
        self._update(t)

    def pin(self, t: float, name: str, level: bool) -> None:
        if name == "enable" and level != self._state.enable:
            self._state.enable = level
            quick = "slow_start" in self._active and t - self._edge_at + 1e-9 < _RESET_S
            if level and not quick:
                self._state.latched &= _FLAGS["over_temperature"]
            self._edge_at = t
            self._reset()
            self._update(t)

    def pwm(self, t: float, period_ns: int, duty_ns: int) -> None:
        hertz = round(1e9 / period_ns)
        if duty_ns not in (0, period_ns) and not 400 <= hertz <= 20_000:
            self.violation(f"PWM at {hertz} Hz is outside 400 Hz to 20 kHz")
        self._state.duty = duty_ns / period_ns
        self._update(t)

    def inject(self, t: float, name: str, active: bool, value: float | None) -> None:
        if name == "reset_peaks":
            self._peak_ma = self._full_ma * self._share(t)
        elif name == "pwm_pin":
            if active and (value is None or not 0 <= value <= 1):
                raise ValueError("pwm_pin needs a value from 0 to 1")
            self._outside_duty = value if active else None
        elif active:
            self._active.add(name)
        else:
            self._active.discard(name)
        self._conditions = sum(_FLAGS.get(condition, 0) for condition in self._active)
        self._update(t)

    def brown_out(self, t: float) -> None:
        self._state.latched = 0
        self._reset()
        self._update(t, judged=False)

    def _settings(self) -> dict[str, Any]:
        """The fields that the current does not show."""
        config, timing = self._regs[_CONFIG], self._regs[_TIMING]
        return {
            "ovp_v": 24 if config & 0x80 else 16,
            "switching_khz": 1100 if timing & 0x40 else 550,
        }

    def _addressed(self, t: float) -> None:
        if not self._state.enable:
            raise NoAnswer("the chip does not answer while EN is low")
        if "slow_start" in self._active and t - self._edge_at + 1e-9 < _START_UP_S:
            raise NoAnswer("the chip does not answer while it starts")

    def _reset(self) -> None:
        self._regs[:] = _RESET
        self._regs[_FLAG] = self._state.latched

    def _update(self, t: float, *, judged: bool = True) -> None:
        state, config = self._state, self._regs[_CONFIG]
        share, target = self._share(t), self._ramp[3]
        self._peak_ma = max(self._peak_ma, self._full_ma * share)
        before_ma = self._full_ma * max(share, target)
        if self._conditions and state.enable:
            state.latched |= self._conditions
            self._regs[_FLAG] |= self._conditions
        if state.latched or not (state.enable and config & 0x01 and config & 0x06):
            self._ramp = (-math.inf, 0.0, 0.0, 0.0)
            return
        self._full_ma = 40.0 if config & 0x08 else 20.0
        if (wanted := self._wanted(config)) != target:
            seconds = _RAMPS_US[self._regs[_TIMING] >> (3 if wanted > share else 0) & 0x07] / 1e6
            self._ramp = (t, seconds, share, wanted)
        highest_ma = self._full_ma * max(share, wanted)
        if highest_ma > self._peak_ma:
            self._peak_ma = max(self._peak_ma, self._full_ma * self._share(t + _TRANSFER_S))
        limit_ma = self._board.get("max_current_ma") or math.inf
        if judged and highest_ma > before_ma and highest_ma > limit_ma * 1.001:
            self.violation(f"the backlight is set to {highest_ma:.4g} mA, over the board's limit")

    def _wanted(self, config: int) -> float:
        share = int(self._regs[_BRIGHTNESS] or 1) / 255
        if not config & 0x40:
            return share
        duty: float = self._state.duty if self._outside_duty is None else self._outside_duty
        if config & 0x20:
            duty = 1 - duty
        return duty if "pwm_replaces_code" in self._active else duty * share

    def _share(self, t: float) -> float:
        start, seconds, origin, target = self._ramp
        if t + 1e-9 >= start + seconds:
            return target
        return origin + (target - origin) * (t - start) / seconds
