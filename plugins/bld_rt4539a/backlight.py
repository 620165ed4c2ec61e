"""The RT4539A's backlight."""

import math
from dataclasses import dataclass

from bld.plugin import Backlight, Field, Linear, Ports, Registers, Scale, Value
from bld_rt4539a import registers as r
from bld_rt4539a.settings import Rt4539aSettings

BASE, TOP_EXPONENT = 1.00304, 2047
MIN_ON_NS = 400
# The steps in which a duty is measured, for frequencies below each of these.
DUTY_STEPS = ((2_000, 4095), (4_000, 2048), (8_000, 1024), (math.inf, 512))
FASTEST: dict[Field, Value] = {r.FILTER: "none", r.SLOPE_MS: 0, r.FADE_STEP_US: 0.5}
LAW = (r.FULL_SCALE_MA, r.MAPPING, r.RESOLUTION_BITS, r.DIMMING)
"""The fields that decide what current a code or a duty gives."""
AFTER_LAW = (r.MODE, r.OUTPUT_PWM_KHZ, r.SAMPLE_RATE_MHZ)
"""The fields whose allowed values depend on those."""


@dataclass(frozen=True, kw_only=True)
class ExponentialLaw(Scale):
    """A code of under 11 bits is shifted up, so its highest falls a little short of `full_ma`."""

    stride: float
    """What one code adds to the exponent."""

    def fraction(self, code: float) -> float:
        return math.pow(BASE, code * self.stride - TOP_EXPONENT)

    def code(self, fraction: float) -> float:
        return (TOP_EXPONENT + math.log(fraction, BASE)) / self.stride


def _code_scale(mapping: Value | None, bits: int, full_ma: float | None = None) -> Scale:
    if mapping == "exponential":
        return ExponentialLaw(2**bits - 1, full_ma, stride=2.0 ** (11 - bits))
    return Linear(2**bits - 1, full_ma)


def _duty_scale(mapping: Value | None, period_ns: int, full_ma: float | None = None) -> Scale:
    steps = next(steps for hz, steps in DUTY_STEPS if 1e9 / period_ns < hz)
    floor = max(MIN_ON_NS, math.ceil(period_ns / steps))
    if mapping == "exponential":
        floor = max(floor, math.ceil(period_ns / TOP_EXPONENT))
        return ExponentialLaw(period_ns, full_ma, floor, stride=TOP_EXPONENT / period_ns)
    return Linear(period_ns, full_ma, floor)


class Rt4539aBacklight(Backlight):
    def __init__(self, settings: Rt4539aSettings, ports: Ports, registers: Registers) -> None:
        self._table = table = settings.backlight
        self._period_ns = period = settings.pwm.period_ns if settings.pwm else 0
        if table.dimming == "pwm":
            super().__init__(table, _duty_scale(table.mapping, period, table.top_ma))
        else:
            super().__init__(table, _code_scale(table.mapping, table.bits, table.top_ma))
        # The fastest fade is 0.5 µs for each of 4095 steps, and a duty takes two cycles to measure.
        self.lag_ms = 4095 * 0.5e-3 + 2 * period / 1e6
        held = table.dimming == "pwm-x-i2c"
        self._held_ns = math.floor(period * table.pwm_duty_percent / 100) if held else 0
        values = settings.register_settings()
        self.configuration = {f: value for f, value in values.items() if f not in FASTEST}
        self.settles_at = 0.0
        """When the last slope will have ended."""
        self._board_ramp = {field: values[field] for field in FASTEST}
        self._ramp_in_chip: dict[Field, Value] | None = None
        self._registers = registers
        self._clock = ports.clock
        self._pwm = settings.pwm and ports.pwm(settings.pwm)
        self._code: int | None = None

    def found(self) -> float:
        return min(1.0, (self._found_share() or 0) * self._found_range_ma() / self._table.top_ma)

    def configure(self, code: int) -> None:
        self._code = self._ramp_in_chip = None
        share = self._found_share()
        if code and share != 0:
            self._take_over(code, share)
            return
        self._registers.set({r.ENABLE: False})
        if not code:  # Or else `set` writes it all, as on every way out of the dark.
            self._registers.set(self.configuration, force=True)

    def set(self, code: int, ramp_ms: float | None) -> None:
        if not code:
            self._darken()
        elif not self._registers.get(r.ENABLE):
            # A brown-out may have gone unnoticed, so trust no register.
            ramp = self._ramp(ramp_ms)
            self._registers.set({r.ENABLE: False} | self.configuration | ramp, force=True)
            self._hold_pwm(self._held_ns)
            self._show(code)
            self._registers.set({r.ENABLE: True})
            self._note(ramp)
        elif code != self._code or self._clock.now() < self.settles_at:
            if (ramp := self._ramp(ramp_ms)) is not self._ramp_in_chip:
                self._registers.set(ramp)
            self._show(code)
            self._note(ramp)
        self._code = code

    def ramp_time(self, start: int, end: int, wanted_ms: float) -> float | None:
        direct = self._table.dimming == self._table.mode == "pwm"
        return None if direct else _nearest_slope(wanted_ms)

    def park_pwm(self) -> None:
        """Hold the PWM pin low. With the factory's MTP, that is dark from the moment EN rises."""
        if self._pwm is not None:
            self._pwm.set(0)

    def _darken(self) -> None:
        if self._code != 0:
            # The brightness goes to 0 too, so that no later slope starts from the old one.
            self._registers.set({r.ENABLE: False} | FASTEST)
            self._show(0)
            self.park_pwm()

    def _take_over(self, code: int, share: float | None) -> None:
        """Give a chip that may be lit the board's settings, never passing its light or `code`."""
        get, wanted, table = self._registers.get, self.configuration, self._table
        changed = any(get(field) != wanted[field] for field in LAW)
        if changed or (self._held_ns and self._found_duty() != self._held_ns / self._period_ns):
            self._cross_over(code, share)
        elif table.dimming != "pwm":
            self._code = self._found_code()
        elif self._pwm is not None and self._pwm.get() == (self._period_ns, code, True):
            self._code = code
        # Compared by value, as some values have several codes.
        self._registers.set({f: value for f, value in wanted.items() if get(f) != value})
        self._registers.byte(r.SLOPE_MS.register)  # Cached now, so that no ramp step reads.
        self._hold_pwm(self._held_ns)

    def _cross_over(self, code: int, share: float | None) -> None:
        """Change the law under the lower full scale, and an I2C code that is safe under both."""
        registers, table = self._registers, self._table
        old, new = self._found_scale(), _code_scale(table.mapping, table.bits)
        wanted = self.scale.fraction(code) * table.top_ma / table.range_ma
        safe = min(old.code(share or wanted), new.code(wanted))
        others = {f: v for f, v in self.configuration.items() if f not in LAW + AFTER_LAW}
        registers.set(FASTEST | others)
        if table.range_ma < self._found_range_ma():
            registers.set({r.FULL_SCALE_MA: table.range_ma})
        self._write_code(max(1, math.floor(safe + 1e-6)), wide=True)
        registers.set({r.OUTPUT_PWM_KHZ: 26, r.DIMMING: "i2c"})
        if table.mode == "dc":  # The other modes must wait until the mapping is linear.
            registers.set({r.MODE: "dc"})
        registers.set({r.MAPPING: table.mapping, r.RESOLUTION_BITS: table.bits})
        if self._pwm is not None:
            self._pwm.set(code if table.dimming == "pwm" else self._held_ns)

    def _ramp(self, ramp_ms: float | None) -> dict[Field, Value]:
        if ramp_ms is None:
            return self._board_ramp
        if not ramp_ms:
            return FASTEST
        return FASTEST | {r.FILTER: self._table.filter, r.SLOPE_MS: _nearest_slope(ramp_ms)}

    def _note(self, ramp: dict[Field, Value]) -> None:
        self._ramp_in_chip = ramp
        self.settles_at = self._clock.now() + float(ramp[r.SLOPE_MS]) / 1000

    def _show(self, code: int) -> None:
        if self._pwm is not None and self._table.dimming == "pwm":
            self._pwm.set(code)
        else:
            self._write_code(code, wide=self._table.bits > 8)

    def _hold_pwm(self, duty_ns: int) -> None:
        if self._pwm is not None and self._table.dimming != "pwm":
            self._pwm.set(duty_ns)

    def _write_code(self, code: int, *, wide: bool) -> None:
        if wide:
            high = r.BRIGHTNESS_HIGH
            reserved = self._registers.byte(high.register) & ~high.mask
            self._registers.write(high.register, bytes((reserved | code >> 8, code & 0xFF)))
        else:
            self._registers.write(r.BRIGHTNESS_LOW.register, bytes((code,)))

    def _found_share(self) -> float | None:
        """The light as a share of the chip's own full scale; None if it hangs on an unseen pin."""
        get, duty = self._registers.get, self._found_duty()
        if not (get(r.ENABLE) and any(map(get, r.strings(None).values()))):
            return 0.0
        code = self._found_code()
        by_code = code and self._found_scale().fraction(code)
        if get(r.DIMMING) == "i2c":
            return by_code
        if duty is None or duty in (0, 1):  # At these two, the chip ignores the code.
            return duty
        if get(r.DIMMING) == "pwm-x-i2c":
            return by_code * duty
        return _duty_scale(get(r.MAPPING), self._period_ns).fraction(duty * self._period_ns)

    def _found_duty(self) -> float | None:
        if self._pwm is None:
            return None
        period, duty, running = self._pwm.get()
        return duty / period if running and duty else 0.0

    def _found_code(self) -> int:
        high = self._registers.byte(r.BRIGHTNESS_HIGH.register)
        low = self._registers.byte(r.BRIGHTNESS_LOW.register)
        return (high << 8 | low) & self._found_scale().max_code

    def _found_scale(self) -> Scale:
        get = self._registers.get
        return _code_scale(get(r.MAPPING), int(get(r.RESOLUTION_BITS) or 12))

    def _found_range_ma(self) -> float:
        if not self._registers.byte(r.FULL_SCALE_MA.register):
            return 0.0
        return float(self._registers.get(r.FULL_SCALE_MA) or r.FULL_SCALE_STEPS.low)


def _nearest_slope(wanted_ms: float) -> float:
    return min(map(float, r.SLOPES_MS), key=lambda ms: abs(ms - wanted_ms))
