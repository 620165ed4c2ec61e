"""The RT4832A's backlight.

Its enable bit shares register 0A with Flash Enable, and 0A must not be written while that is
set. So before the flash is enabled, a dark backlight is *parked*: enabled at linear code 0, from
where 02, 04 and 05 alone can light and darken it.
"""

import math

from bld.plugin import (
    Backlight,
    EnableDelays,
    Exponential,
    Linear,
    Ports,
    PwmAddress,
    Scale,
    Value,
)
from bld_rt4832a import registers as r
from bld_rt4832a.cache import Cache
from bld_rt4832a.settings import BacklightTable

MA_PER_CODE = {10: 0.0244, 11: 0.0122}
EXPONENTIAL_BASE = {10: 1.007082, 11: 1.003533}
EXPONENTIAL_ZERO_MA = 0.0183
PWM_STEPS = 128
SOFT_START_S = 0.030
LAW = (r.MAPPING, r.RESOLUTION_BITS, r.PWM_ENABLE, r.PWM_POLARITY)
"""The fields that decide what current a code and a duty give."""


def _current_ma(mapping: Value | None, bits: int, code: float) -> float:
    if mapping == "linear":
        return MA_PER_CODE[bits] * code
    return EXPONENTIAL_ZERO_MA * math.pow(EXPONENTIAL_BASE[bits], code)


def _scale(table: BacklightTable, pwm: PwmAddress | None) -> Scale:
    top, lowest = (1 << table.resolution_bits) - 1, 1
    full_ma = _current_ma(table.mapping, table.resolution_bits, top)
    if table.dimming == "pwm" and pwm is not None:
        top, lowest = pwm.period_ns, math.ceil(pwm.period_ns / PWM_STEPS)
    if table.mapping == "linear":
        return Linear(top, full_ma, lowest)
    return Exponential(top, full_ma, lowest, ratio=full_ma / EXPONENTIAL_ZERO_MA)


class Rt4832aBacklight(Backlight):
    def __init__(
        self, table: BacklightTable, pwm: PwmAddress | None, regs: Cache, ports: Ports
    ) -> None:
        super().__init__(table, _scale(table, pwm))
        self._table = table
        self._regs = regs
        self._clock = ports.clock
        self._pwm = ports.pwm(pwm) if pwm else None
        self._period_ns = pwm.period_ns if pwm else 0
        self._enabled_at = -math.inf
        self._delays = EnableDelays(table, ports.clock)
        self.delays = self._delays if pwm else None
        self._lit = False
        self._sharing = False
        self._steady_ramp_ms: float | None = None
        self.configuration = table.register_values() | {
            r.PWM_ENABLE: table.dimming != "i2c",
            r.STRING1: 1 in table.strings,
            r.STRING2: 2 in table.strings,
        }

    def found(self) -> float:
        get = self._regs.get
        if not (get(r.BACKLIGHT_ENABLE) and (get(r.STRING1) or get(r.STRING2))):
            return 0.0
        code = self._dimmed_code()
        current = _current_ma(get(r.MAPPING), self._chip_bits(), code)
        return current / (self.scale.full_ma or current) if code else 0.0

    def configure(self, code: int) -> None:
        self._sharing, self._steady_ramp_ms = False, None
        self._delays.forget()
        self._lit = bool(code and self._regs.get(r.BACKLIGHT_ENABLE))
        if not code and self._regs.get(r.BACKLIGHT_ENABLE):
            self._regs.set({r.BACKLIGHT_ENABLE: False})
        # 11 bits give less light than 10, so that change comes first. Writing 05 latches a 04
        # left half-written.
        self._regs.set({r.RAMP_MS: 0})
        self._write_code(self._safe_code(code), latch=True)
        if self._lit:
            self._write_duty(code)
        if self._table.resolution_bits == 11:
            self._regs.set({r.RESOLUTION_BITS: 11})
        fields = dict(sorted(self.configuration.items(), key=lambda item: item[0].register))
        if self._lit:
            del fields[r.SWITCHING_KHZ]  # Left to `set`, as the boost may still be starting.
        self._regs.set(fields)
        self._regs.configured(fields)

    def set(self, code: int, ramp_ms: float | None) -> float | None:
        if not code:
            self._darken()
            if (left_ms := self._delays.before_pwm_off()) is None:
                self._write_duty(0)
            return left_ms
        if not self._lit:
            self._write_duty(code)
            if left_ms := self._delays.before_enable():
                return left_ms
        if ramp_ms is None:
            ramp_ms = self._table.ramp_ms
        steady = self._steady_ramp_ms == ramp_ms
        if not steady:
            self._steady_ramp_ms = None
            self._regs.set({r.MAPPING: self._table.mapping, r.RAMP_MS: ramp_ms})
        if self._lit:
            self._write_duty(code)
        self._write_code(self._code_for(code))
        if steady:
            return None
        self._lit = True
        if not self._regs.get(r.BACKLIGHT_ENABLE):
            self._soft_start()
            self._regs.set({r.BACKLIGHT_ENABLE: True})
        if self._regs.get(r.SWITCHING_KHZ) != self._table.switching_khz:
            if (left := self._enabled_at + SOFT_START_S - self._clock.now()) > 1e-6:
                return left * 1000
            self._regs.set({r.SWITCHING_KHZ: self._table.switching_khz})
        self._steady_ramp_ms = ramp_ms
        return None

    def ramp_time(self, start: int, end: int, wanted_ms: float) -> float | None:
        return min(r.RAMP_TIMES_MS, key=lambda ms: abs(ms - wanted_ms))

    def give_up_enable(self) -> None:
        """Get ready to do without 0A. The write that enables the flash enables the backlight."""
        self._sharing = True
        if not self._lit:
            self._darken()
            self._soft_start()

    def take_back_enable(self) -> None:
        self._sharing = False

    @property
    def parked(self) -> bool:
        return self._sharing and not self._lit

    def _darken(self) -> None:
        self._lit, self._steady_ramp_ms = False, None
        if self._sharing:
            self._regs.set({r.RAMP_MS: 0})
            self._write_code(0)
            self._regs.set({r.MAPPING: "linear"})
        else:
            self._regs.set({r.BACKLIGHT_ENABLE: False})

    def _soft_start(self) -> None:
        """A 1 MHz boost starts at 500 kHz."""
        self._regs.set({r.SWITCHING_KHZ: 500})
        self._enabled_at = self._clock.now()

    def _code_for(self, code: int) -> int:
        by_duty = code and self._table.dimming == "pwm"
        return (1 << self._table.resolution_bits) - 1 if by_duty else code

    def _safe_code(self, code: int) -> int:
        """A code that gives no more than the present light or the new, on the way between them."""
        if self._lit and any(self._regs.get(field) != self.configuration[field] for field in LAW):
            # The old duty and the new mean anything under the other law, so count on a full one.
            share = code / self._period_ns if self._table.dimming == "pwm" else 1
            return math.floor(min(self._dimmed_code(), self._code_for(code) * share))
        return min(self._chip_code(), self._code_for(code))

    def _dimmed_code(self) -> float:
        """The chip's code, times the duty if that counts and can be seen."""
        if self._pwm is None or not self._regs.get(r.PWM_ENABLE):
            return self._chip_code()
        period, duty, running = self._pwm.get()
        high = duty / period if running and period else 0.0
        active = high if self._regs.get(r.PWM_POLARITY) == "active-high" else 1 - high
        return self._chip_code() * active

    def _chip_bits(self) -> int:
        return 11 if self._regs.get(r.RESOLUTION_BITS) == 11 else 10

    def _chip_code(self) -> int:
        high, low = (self._regs.byte(f.register) for f in (r.BRIGHTNESS_HIGH, r.BRIGHTNESS_LOW))
        return (high << 8 | low) & (1 << self._chip_bits()) - 1

    def _write_code(self, code: int, *, latch: bool = False) -> None:
        """04 waits in the chip until 05 is written."""
        regs, low = self._regs, r.BRIGHTNESS_LOW.register
        if regs.byte(r.BRIGHTNESS_HIGH.register) & r.BRIGHTNESS_HIGH.mask != code >> 8:
            regs.set({r.BRIGHTNESS_HIGH: code >> 8})
            latch = True
        if latch or regs.byte(low) != code & 0xFF:
            regs.write(low, bytes((code & 0xFF,)))

    def _write_duty(self, code: int) -> None:
        if self._pwm is not None:
            active = code if self._table.dimming == "pwm" or not code else self._period_ns
            high = self._table.pwm_polarity == "active-high"
            self._pwm.set(active if high else self._period_ns - active)
