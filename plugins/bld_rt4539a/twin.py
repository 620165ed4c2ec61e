"""A model of the RT4539A, read from the datasheet and sharing nothing with the driver."""

import bisect
import ctypes
import math
from collections.abc import Iterator
from typing import Any

from bld.plugin import NoAnswer, Twin, Wiring
from bld_rt4539a.twin_fields import settings
from bld_rt4539a.twin_ramp import Ramp

_FACTORY = bytes.fromhex("6b 17 82 04 00 00 a8 00 00 78 1d fe")
_WRITABLE = dict(enumerate(bytes.fromhex("ef 1f ff e7 0f ff ff e3 e3 7f ff fe"))) | {0xFF: 0x81}
_DEFINED = {0x00: (0x07, 4), 0x03: (0x07, 4), 0x07: (0x03, 2), 0x0A: (0x1F, 0x1D)}
"""Fields whose top codes are undefined or past the rating: the mask, and the highest good code."""

_STRINGS = {"wl-csp": (1, 2, 3, 4, 5, 6), "wqfn": (3, 2, 1, 4, 5, 6)}
"""The string of each of the bits 1 to 6 in 0B."""
_SAMPLING_TOPS_HZ = (61, 122, 244, 488, 977)
_DIRECT_PWM, _PWM_26K, _MIXED, _MIXED_26K, _DC = range(5)
_PIN, _I2C, _PRODUCT = range(3)
_START_UP_S, _SLOW_START_S = 0.005, 0.020
_PASSING_S = 0.05
_TRANSFER_S = 0.001  # A state lasts about this long on a real bus, even if no time passes here.


class _State(ctypes.Structure):
    """What outlives the process."""

    _fields_ = (
        ("made", ctypes.c_bool),
        ("enable", ctypes.c_bool),
        ("registers", ctypes.c_uint8 * len(_FACTORY)),
        ("mtp", ctypes.c_uint8 * len(_FACTORY)),
        ("reads_mtp", ctypes.c_bool),
        ("mtp_cycles", ctypes.c_uint32),
        ("code", ctypes.c_uint16),
        ("duty", ctypes.c_double),
        ("period_ns", ctypes.c_uint64),
    )


class Rt4539aTwin(Twin):
    injections = ("battery_v", "pwm_pin", "slow_start", "reset_peaks")

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        board = wiring.table.get("backlight") or {}
        self._limit_ma: float = board.get("max_current_ma") or math.inf
        self._state = state = _State.from_buffer(wiring.memory)
        self._regs = state.registers
        self._world: dict[str, float] = {}
        """The injections that are in force, with their values."""
        self._enabled_at = -math.inf
        self._ramp = Ramp()
        self._short_pulses_since = math.inf
        self._peak_ma = self._full_ma = 0.0
        self._exponential = False
        self._conflicts: list[str] = []
        if not state.made:
            state.mtp[:] = _FACTORY
            state.made = True
        if not state.enable:
            self._load()
            state.enable = not (wiring.table.get("pins") or {}).get("enable")
        if not wiring.table.get("pwm"):
            state.duty, state.period_ns = board.get("dimming") == "pwm-x-i2c", 0
        self._configured(0.0, judged=False)
        self._ramp.finish()

    def inspect(self, t: float) -> dict[str, Any]:
        self._judge_pulses(t)
        ma = self._current(self._ramp.position(t))
        strings = _STRINGS[self.wiring.table.get("package") or "wl-csp"]
        lit = [string for bit, string in enumerate(strings, 1) if self._regs[0x0B] >> bit & 1]
        return {
            "powered": self._state.enable,
            "backlight_ma": ma,
            "peak_backlight_ma": max(self._peak_ma, ma),
            "pulse_ma": max(ma, self._full_ma * self._chopped_below()) if ma else 0.0,
            "settings": settings(bytes(self._regs)),
            "strings": sorted(lit) if ma else [],
            "registers": {f"{at:02X}": value for at, value in enumerate(self._regs)}
            | {"FF": int(self._state.reads_mtp)},
            "mtp": {f"{at:02X}": value for at, value in enumerate(self._state.mtp)},
            "mtp_cycles": self._state.mtp_cycles,
        }

    def i2c_read(self, t: float, register: int, count: int) -> bytes:
        self._addressed(t)
        bank = self._state.mtp if self._state.reads_mtp else self._regs
        space = bytes(bank).ljust(0xFF, b"\0") + bytes([self._state.reads_mtp])
        return space[register : register + count]

    def i2c_write(self, t: float, register: int, data: bytes) -> None:
        self._addressed(t)
        regs, end = self._regs, register + len(data)
        if (register, end) == (0x04, 0x06) and data[0] <= 0x0F and self._ramp.target:
            # A ramp's step, thousands of times a second: nothing but the code can have changed.
            regs[0x04], regs[0x05] = data
            self._state.code = int.from_bytes(data)
            self._head_for(t, self._take_stock(t))
            return
        for at, value in enumerate(data, register):
            self._store(at, value)
        if register <= 0x05 and end > 0x04:
            if (register <= 0x04 and end > 0x05) or not regs[0x0B] & 0x80:
                self._state.code = regs[0x04] << 8 | regs[0x05]
            elif regs[0x03] & 0x07:
                self.violation("above 8 bits, the brightness is one two-byte write from 04")
        self._configured(t)

    def pin(self, t: float, name: str, level: bool) -> None:
        if name != "enable" or level == self._state.enable:
            return
        if not level and self._ramp.position(t) != self._ramp.target:
            self.violation("EN dropped while a slope, a fade or the soft start was running")
        self._take_stock(t)
        self._state.enable = level
        self._enabled_at = t
        self._load()
        self._configured(t)

    def pwm(self, t: float, period_ns: int, duty_ns: int) -> None:
        if 0 < duty_ns < period_ns and period_ns < 50_000:
            self.violation(f"PWM at {1e9 / period_ns:.0f} Hz is above 20 kHz")
        self._state.duty, self._state.period_ns = duty_ns / period_ns, period_ns
        self._configured(t)

    def inject(self, t: float, name: str, active: bool, value: float | None) -> None:
        if name == "reset_peaks":
            self._peak_ma = self._current(self._ramp.position(t))
            return
        top = {"battery_v": 24, "pwm_pin": 1}.get(name)
        if not active:
            self._world.pop(name, None)
        elif top and (value is None or not 0 <= value <= top):
            raise ValueError(f"{name} needs a value from 0 to {top}")
        else:
            self._world[name] = value or 0.0
        self._configured(t)

    def brown_out(self, t: float) -> None:
        self._peak_ma = max(self._peak_ma, self._current(self._ramp.position(t)))
        self._load()
        self._configured(t, judged=False)

    def _addressed(self, t: float) -> None:
        awake_s = t - self._enabled_at + 1e-6
        if not self._state.enable:
            raise NoAnswer("the chip does not answer while EN is low")
        if awake_s < _START_UP_S:
            self.violation("a transfer within 5 ms of EN rising")
        if awake_s < (_SLOW_START_S if "slow_start" in self._world else _START_UP_S):
            raise NoAnswer("the chip does not answer while it starts")

    def _store(self, register: int, value: int) -> None:
        writable = _WRITABLE.get(register, 0)
        if value & ~writable or not writable:
            self.violation(f"{register:02X}={value:02X} changes a reserved bit")
        mask, highest = _DEFINED.get(register, (0, 0))
        if value & mask > highest:
            self.violation(f"{register:02X}={value:02X} holds an undefined or unrated code")
        if register == 0xFF:
            self._state.reads_mtp = value & 0x01
            if value & 0x80 and self._world.get("battery_v", 3.8) >= 2.8:
                self._state.mtp[:] = self._regs[:]
                self._state.mtp_cycles += 1
        elif writable:
            self._regs[register] = value & writable

    def _load(self) -> None:
        self._regs[:] = self._state.mtp[:]
        self._state.code = self._regs[0x04] << 8 | self._regs[0x05]
        self._state.reads_mtp = False
        self._ramp = Ramp()

    def _configured(self, t: float, *, judged: bool = True) -> None:
        """Anything may have changed."""
        regs = self._regs
        before_ma = self._take_stock(t)
        lit = self._state.enable and regs[0x0B] & 0x80 and regs[0x0B] & 0x7E and regs[0x02]
        self._full_ma = round(10.04 + 0.12 * max(regs[0x02] - 0x2F, 0), 2) if lit else 0.0
        exponential = bool(regs[0x03] & 0x80)
        if not lit or (self._ramp.target and exponential != self._exponential):
            self._ramp.jump(self._target() if lit else 0.0)
        self._exponential = exponential
        self._head_for(t, before_ma if judged else math.inf)
        conflicts = list(self._find_conflicts()) if self._ramp.target else []
        for text in conflicts:
            if judged and text not in self._conflicts:
                self.violation(text)
        self._conflicts = conflicts

    def _take_stock(self, t: float) -> float:
        """Note the peak before a change, and return the most that the light was set to reach."""
        position = self._ramp.position(t)
        ma = self._current(position)
        if ma > self._peak_ma:
            self._peak_ma = ma
        return ma if position >= self._ramp.target else self._current(self._ramp.target)

    def _head_for(self, t: float, before_ma: float) -> None:
        position, target = self._ramp.position(t), self._target() if self._full_ma else 0.0
        if target != self._ramp.target:
            self._ramp.head_for(t, target, bytes(self._regs))
        self._judge_pulses(t)
        if not self._pulses_are_short():
            self._short_pulses_since = math.inf
        elif before_ma < math.inf:
            self._short_pulses_since = min(self._short_pulses_since, t)
        highest_ma = self._current(target if target > position else position)
        if highest_ma > self._peak_ma:
            self._peak_ma = max(self._peak_ma, self._current(self._ramp.position(t + _TRANSFER_S)))
        if highest_ma > before_ma and highest_ma > self._limit_ma * 1.001:
            self.violation(f"the backlight is set to {highest_ma:.4g} mA, over the board's limit")

    def _target(self) -> float:
        regs = self._regs
        source, bits = regs[0x07] & 0x03, 8 + min(int(regs[0x03] & 0x07), 4)
        duty: float = self._world.get("pwm_pin", self._state.duty)
        if source == _PIN or (source == _PRODUCT and duty == 1):
            return duty
        top = (1 << bits) - 1
        code: int = regs[0x05] if bits == 8 else self._state.code & top
        share = (code << 11 >> bits) / 2047 if regs[0x03] & 0x80 else code / top
        return share if source == _I2C else share * duty

    def _chopped_below(self) -> float:
        """The share of full scale under which the output is pulses of that share."""
        mode = self._regs[0x00] & 0x07
        if mode in (_MIXED, _MIXED_26K):
            return 0.25 if self._regs[0x00] & 0x08 else 0.125
        return float(mode < _MIXED)

    def _pulses_are_short(self) -> bool:
        if self._regs[0x00] & 0x07 not in (_PWM_26K, _MIXED_26K):
            return False
        period_ns = 1e9 / 26_000 * 2 ** min(int(self._regs[0x08] >> 5), 4)
        return bool(0 < self._ramp.target / self._chopped_below() * period_ns < 400 - 1e-6)

    def _judge_pulses(self, t: float) -> None:
        """A state between two writes of one change is let pass."""
        if t - self._short_pulses_since > _PASSING_S:
            self._short_pulses_since = math.inf
            self.violation("the output's pulses are shorter than 400 ns")

    def _current(self, share: float) -> float:
        if self._exponential and share > 0:
            return self._full_ma * math.pow(1.00304, 2047 * share - 2047)
        return self._full_ma * share

    def _find_conflicts(self) -> Iterator[str]:
        regs = self._regs
        mode, source, sampling = regs[0x00] & 0x07, regs[0x07] & 0x03, regs[0x07] >> 5
        if self._exponential and (mode != _DC or regs[0x03] & 0x07 > 3):
            yield "exponential mapping needs DC mode and at most 11 bits"
        if source == _PRODUCT and (mode != _DC or self._exponential):
            yield "PWM × I2C needs DC mode and linear mapping"
        if source == _I2C and regs[0x08] & 0xE0:
            yield "08[7:5] must be 0 under I2C control"
        period_ns, duty = self._state.period_ns, self._state.duty
        if source == _I2C or not 0 < duty < 1:
            return
        if mode == _DIRECT_PWM and round(duty * period_ns) < 400:
            yield "the PWM's on-time is below 400 ns"
        needed = 1 + bisect.bisect_left(_SAMPLING_TOPS_HZ, round(1e9 / period_ns, 2))
        if mode >= _MIXED and sampling and min(sampling, 6) != needed:
            yield "the PWM sample rate does not suit the PWM's frequency"
