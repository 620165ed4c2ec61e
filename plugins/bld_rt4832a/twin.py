"""A model of the RT4832A, read from the datasheet and sharing nothing with the driver."""

import ctypes
import math
from typing import Any

from bld.plugin import NoAnswer, Twin, Wiring
from bld_rt4832a.twin_backlight import BacklightModel
from bld_rt4832a.twin_bias import BiasModel
from bld_rt4832a.twin_flash import INPUT_VOLTAGE, TIMEOUT, TXMASK_EVENT, FlashModel

_RESET = bytes.fromhex("00 02 30 19 07 ff 3e 2f 0c 0a 00 00 24 28 5e 9c 00")
_WRITABLE = bytes.fromhex("00 00 f8 f9 07 ff ff ff ef ff ff 00 ff ff ff ff 00")
_BIAS_BITS = bytes.fromhex("00 00 00 00 00 00 00 00 e0 20 00 00 ff ff ff ff 00")
_NO_BITS = bytes(len(_RESET))
_DEFINED = {0x07: (0xC0, 0x40), 0x0D: (0x3F, 43), 0x0E: (0x3F, 40), 0x0F: (0x3F, 40)}
"""The fields that have undefined codes: each one's mask, and its highest defined value."""

_FLAGS = {
    # Register 0B is the low byte, and register 10 the high one.
    "over_temperature": 0x0001,
    "timeout": TIMEOUT,
    "short_circuit": 0x0004,
    "txmask_event": TXMASK_EVENT,
    "input_voltage": INPUT_VOLTAGE,
    "output_short": 0x0020,
    "over_voltage": 0x0040,
    "backlight_over_voltage": 0x0080,
    "backlight_over_current": 0x0100,
    "over_current": 0x0200,
    "negative_over_current": 0x0400,
    "positive_over_current": 0x0800,
    "boost_over_current": 0x1000,
    "negative_short": 0x2000,
    "positive_short": 0x4000,
}
_EVENTS = TIMEOUT | TXMASK_EVENT
_PINS = ("enable", "strobe", "txmask", "enp", "enm")
_START_UP_S = 0.010
_BATTERY_V = 3.6


class _State(ctypes.Structure):
    """What outlives the process."""

    _fields_ = (
        ("registers", ctypes.c_uint8 * len(_RESET)),
        *((pin, ctypes.c_bool) for pin in _PINS),
        ("code", ctypes.c_uint16),
        ("flags", ctypes.c_uint16),
        ("duty", ctypes.c_double),
        ("pulses", ctypes.c_uint64),
        ("flash_mas", ctypes.c_double),
    )


class Rt4832aTwin(Twin):
    injections = (
        *_FLAGS,
        *("strobe", "txmask", "battery_v", "pwm_pin"),
        *("flags_held", "flags_stuck", "needs_all_pins", "reset_peaks"),
    )

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        table = wiring.table
        pins = table.get("pins") or {}
        self._state = state = _State.from_buffer(wiring.memory)
        self._regs = state.registers
        self._active: dict[str, float] = {}
        """The injections that are in force, with their values."""
        self._conditions = 0
        self._battery_low = False
        self._ready_at = -math.inf
        self._mask_level = (table.get("flash") or {}).get("txmask") != "active-low"
        if not state.enable:
            held = self._regs[0x08] & 0x20 and (state.enp or state.enm)
            self._reset_registers(_BIAS_BITS if held else _NO_BITS)
            state.enable = not pins.get("enable")
        if not pins.get("txmask"):
            state.txmask = not self._mask_level
        light = table.get("backlight") or {}
        if not table.get("pwm") and light.get("dimming") == "pwm-x-i2c":
            state.duty = light.get("pwm_polarity") != "active-low"
        self._duty = state.duty
        self._backlight = BacklightModel(state, table.get("backlight"), self.violation)
        self._bias = BiasModel(state, table.get("bias"), self.violation, _BATTERY_V)
        self._flash = FlashModel(state, table.get("flash"), self.violation)
        self._backlight.update(0.0, 0, self._duty, settled=True)

    def inspect(self, t: float) -> dict[str, Any]:
        self._advance(t)
        backlight_ma, flash = self._backlight.ma(t), self._flash
        boost_v, positive_v, negative_v = self._bias.outputs(t)
        return {
            "powered": self._state.enable,
            "backlight_ma": backlight_ma,
            "peak_backlight_ma": max(self._backlight.peak_ma, backlight_ma),
            "strings": self._backlight.strings() if backlight_ma else [],
            "flash_ma": flash.ma,
            "peak_flash_ma": flash.peak_ma,
            "flash_channels": 1 if self._regs[0x0A] & 0x40 else 2,
            "flash_mas": self._state.flash_mas,
            "pulses": self._state.pulses,
            "last_pulse": flash.last_pulse and dict(flash.last_pulse),
            "boost_v": boost_v,
            "positive_v": 0.0 if "positive_short" in self._active else positive_v,
            "negative_v": 0.0 if "negative_short" in self._active else 0.0 - negative_v,
            "periodic": bool(self._regs[0x08] & 0x80 and boost_v),
            "rail_restarts": self._bias.restarts,
            "settings": self._settings(),
            "registers": {f"{at:02X}": self._peek(at) for at in range(1, len(_RESET))},
        }

    def i2c_read(self, t: float, register: int, count: int) -> bytes:
        self._addressed(t)
        registers = range(register, register + count)
        data = bytes(map(self._peek, registers))
        if not self._active.keys() & {"flags_held", "flags_stuck"}:
            read = (0x00FF if 0x0B in registers else 0) | (0xFF00 if 0x10 in registers else 0)
            self._state.flags = self._state.flags & ~read | self._conditions
        return data

    def i2c_write(self, t: float, register: int, data: bytes) -> None:
        self._addressed(t)
        if len(data) > 1:
            self.violation(f"{len(data)} bytes written at {register:02X}: the chip takes only one")
        for value in data:
            self._write(t, register, value)
            register += 1

    def pin(self, t: float, name: str, level: bool) -> None:
        if name not in _PINS or getattr(self._state, name) == level:
            return
        self._advance(t)
        setattr(self._state, name, level)
        if name == "enable":
            self._ready_at = t + _START_UP_S
            if self._bias.held_by_pins():
                self._reset_registers(keep=_BIAS_BITS)
                self._update_lights(t)
            else:
                self._reset(t, None if level else "EN dropped")
        elif name == "strobe":
            self._flash.strobe_changed(t, self._conditions, self._txmask_high())
        elif name == "txmask":
            self._flash.update(t, self._conditions, self._txmask_high())
        else:
            self._bias.update(t)

    def pwm(self, t: float, period_ns: int, duty_ns: int) -> None:
        self._advance(t)
        if 0 < duty_ns < period_ns and not 50_000 <= period_ns <= 2_500_000:
            self.violation(f"PWM at {1e9 / period_ns:.0f} Hz is outside 400 Hz to 20 kHz")
        self._state.duty = duty_ns / period_ns
        self._duty = self._active.get("pwm_pin", self._state.duty)
        self._update_backlight(t)

    def inject(self, t: float, name: str, active: bool, value: float | None) -> None:
        top = {"battery_v": 6, "pwm_pin": 1}.get(name)
        if active and top and (value is None or not 0 <= value <= top):
            raise ValueError(f"{name} needs a value from 0 to {top}")
        self._advance(t)
        if name == "strobe":
            self.pin(t, name, active)
        elif name == "reset_peaks":
            self._backlight.peak_ma = self._backlight.ma(t)
            self._flash.peak_ma = self._flash.ma
        else:
            self._active.pop(name, None)
            if active:
                self._active[name] = value or 0.0
            self._duty = self._active.get("pwm_pin", self._state.duty)
            self._update_lights(t)
            if name in ("battery_v", "needs_all_pins"):
                self._bias.battery_v = self._battery_v()
                self._bias.needs_all_pins = "needs_all_pins" in self._active
                self._bias.update(t)

    def brown_out(self, t: float) -> None:
        self._advance(t)
        self._reset(t, None)

    def _settings(self) -> dict[str, Any]:
        """The fields that no current or voltage shows."""
        regs = self._regs
        return {
            "ovp_v": (18, 22, 25, 29, 33, 36, 36, 36)[regs[0x02] >> 5],
            "switching_khz": 1000 if regs[0x03] & 0x80 else 500,
            "switching_mhz": (4, 2, None, None)[regs[0x07] >> 6],
            "current_limit_a": 2.8 if regs[0x07] & 0x20 else 1.9,
            "startup": "open-loop" if regs[0x0C] & 0x01 else "closed-loop",
        }

    def _advance(self, t: float) -> None:
        self._flash.advance(t)
        self._bias.advance(t)

    def _addressed(self, t: float) -> None:
        if not self._state.enable:
            raise NoAnswer("the chip does not answer while EN is low")
        if t + 1e-6 < self._ready_at:
            self.violation("a transfer within 10 ms of EN rising")
            raise NoAnswer("the chip does not answer while it starts")
        self._advance(t)

    def _peek(self, register: int) -> int:
        if register not in (0x0B, 0x10):
            return self._regs[register] if register < len(_RESET) else 0
        flags: int = self._state.flags
        if "flags_held" in self._active and "flags_stuck" not in self._active:
            flags = flags & _EVENTS | self._conditions
        return flags & 0xFF if register == 0x0B else flags >> 8

    def _write(self, t: float, register: int, value: int) -> None:
        regs = self._regs
        writable = _WRITABLE[register] if register < len(_WRITABLE) else 0
        if not writable:
            self.violation(f"register {register:02X} cannot be written")
            return
        if value & ~writable:
            self.violation(f"{register:02X}={value:02X} changes a reserved bit")
        old = regs[register]
        regs[register] = value & writable
        if register == 0x05:
            self._state.code = regs[0x04] << 8 | value
            self._update_backlight(t)
        elif register != 0x04:
            self._control_written(t, register, old, value)

    def _control_written(self, t: float, register: int, old: int, value: int) -> None:
        mask, highest = _DEFINED.get(register, (0, 0))
        if value & mask > highest:
            self.violation(f"{register:02X}={value:02X} holds an undefined code")
        if register == 0x09 and value & 0x80:
            self._reset(t, "a full reset")
            return
        fire = False
        if register == 0x0A and value & 0x80:
            self._reset_registers(keep=_BIAS_BITS)
        elif register == 0x0A and value & 0x02:
            if old & 0x02:
                self.violation("0A rewritten with Flash Enable staying set")
            elif "flags_held" in self._active and "flags_stuck" not in self._active:
                self._state.flags &= ~_EVENTS
            fire = not self._regs[0x09] & 0x10
        elif register == 0x09:
            fire = bool(old & ~value & 0x10)
        self._backlight.check_boost(t, register, old)
        self._update_lights(t, fire=fire)
        if register in (0x08, 0x09) or register >= 0x0C:
            self._bias.update(t)

    def _reset_registers(self, keep: bytes = _NO_BITS) -> None:
        for register, kept in enumerate(keep):
            self._regs[register] = self._regs[register] & kept | _RESET[register] & ~kept
        self._state.code = 0x7FF
        self._state.flags = 0

    def _reset(self, t: float, cause: str | None) -> None:
        self._bias.collapse(t, cause)
        self._reset_registers()
        self._update_lights(t)

    def _update_lights(self, t: float, *, fire: bool = False) -> None:
        threshold_v = (2.5 + 0.1 * (self._regs[0x08] & 0x07)) * (1.05 if self._battery_low else 1)
        self._battery_low = bool(self._regs[0x09] & 0x01) and self._battery_v() < threshold_v - 1e-9
        conditions = sum(_FLAGS.get(name, 0) for name in self._active)
        if self._battery_low:
            conditions |= INPUT_VOLTAGE
        self._conditions = conditions if self._state.enable else 0
        self._state.flags |= self._conditions
        self._update_backlight(t)
        self._flash.update(t, self._conditions, self._txmask_high(), fire=fire)

    def _update_backlight(self, t: float) -> None:
        was_dark = not self._backlight.heading_ma
        self._backlight.update(t, self._conditions, self._duty)
        if was_dark and self._backlight.heading_ma and self._bias.waking(t):
            self.violation("the backlight lights within 20 ms of the end of periodic mode")

    def _battery_v(self) -> float:
        return self._active.get("battery_v", _BATTERY_V)

    def _txmask_high(self) -> bool:
        return bool(self._mask_level if "txmask" in self._active else self._state.txmask)
