"""The RT4539A's backlight."""

import math

from bld.plugin import Backlight, Exponential, Field, Linear, Ports, Registers, Scale, Value
from bld_rt4539a import registers as r
from bld_rt4539a.settings import Rt4539aSettings

EXPONENTIAL_RATIO = 1.00304**2047
MIN_ON_NS = 400
# The steps in which a duty is measured, for frequencies below each of these.
DUTY_STEPS = ((2_000, 4095), (4_000, 2048), (8_000, 1024), (math.inf, 512))
FASTEST: dict[Field, Value] = {r.FILTER: "none", r.SLOPE_MS: 0, r.FADE_STEP_US: 0.5}
LAW = (r.FULL_SCALE_MA, r.MAPPING, r.RESOLUTION_BITS, r.DIMMING)
"""The fields that decide what current a code or a duty gives."""


def _scale(mapping: Value | None, max_code: int, full_ma: float, min_code: int = 1) -> Scale:
    if mapping == "exponential":
        return Exponential(max_code, full_ma, min_code, ratio=EXPONENTIAL_RATIO)
    return Linear(max_code, full_ma, min_code)


class Rt4539aBacklight(Backlight):
    def __init__(self, settings: Rt4539aSettings, ports: Ports, registers: Registers) -> None:
        self._table = table = settings.backlight
        scale = _scale(table.mapping, 2**table.bits - 1, table.top_ma)
        self._held_ns = 0
        if settings.pwm is not None and table.dimming == "pwm-x-i2c":
            self._held_ns = math.floor(settings.pwm.period_ns * table.pwm_duty_percent / 100)
        elif settings.pwm is not None and table.dimming == "pwm":
            period = settings.pwm.period_ns
            steps = next(steps for hz, steps in DUTY_STEPS if settings.pwm.frequency_hz < hz)
            if table.mapping == "exponential":
                steps = min(steps, 2047)
            floor = max(MIN_ON_NS, math.ceil(period / steps))
            scale = _scale(table.mapping, period, table.top_ma, floor)
        super().__init__(table, scale)
        values = settings.register_settings()
        self.configuration = {f: value for f, value in values.items() if f not in FASTEST}
        self.settles_at = 0.0
        """When the last slope will have ended."""
        self._board_ramp = {field: values[field] for field in FASTEST}
        self._registers = registers
        self._clock = ports.clock
        self._pwm = settings.pwm and ports.pwm(settings.pwm)
        self._period_ns = settings.pwm.period_ns if settings.pwm else 0
        self._code: int | None = None

    def found(self) -> float:
        return min(1.0, (self._found_share() or 0) * self._found_range_ma() / self._table.top_ma)

    def configure(self, code: int) -> None:
        self._code = None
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
            ramp = self._ramp(ramp_ms)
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
        self._registers.byte(r.BRIGHTNESS_HIGH.register)
        self._hold_pwm(self._held_ns)

    def _cross_over(self, code: int, share: float | None) -> None:
        """Change the law under the lower full scale, and an I2C code that is safe under both."""
        registers, table = self._registers, self._table
        old = _scale(registers.get(r.MAPPING), self._found_max_code(), table.range_ma)
        new = _scale(table.mapping, 2**table.bits - 1, table.range_ma)
        wanted = self.scale.fraction(code) * table.top_ma / table.range_ma
        safe = min(old.code(share or wanted), new.code(wanted))
        registers.set(FASTEST)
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
        dimming, setting = get(r.DIMMING), self._found_code() / self._found_max_code()
        if dimming != "i2c":
            if duty is None:
                return None
            # At a duty of 100 %, the chip ignores the code.
            setting = setting * duty if dimming == "pwm-x-i2c" and duty < 1 else duty
        return setting and _scale(get(r.MAPPING), 1, 1).fraction(setting)

    def _found_duty(self) -> float | None:
        if self._pwm is None:
            return None
        period, duty, running = self._pwm.get()
        return duty / period if running and duty else 0.0

    def _found_code(self) -> int:
        high, low = (
            self._registers.byte(f.register) for f in (r.BRIGHTNESS_HIGH, r.BRIGHTNESS_LOW)
        )
        return (high << 8 | low) & self._found_max_code()

    def _found_max_code(self) -> int:
        return (1 << int(self._registers.get(r.RESOLUTION_BITS) or 12)) - 1

    def _found_range_ma(self) -> float:
        if not self._registers.byte(r.FULL_SCALE_MA.register):
            return 0.0
        return float(self._registers.get(r.FULL_SCALE_MA) or r.FULL_SCALE_STEPS.low)


def _nearest_slope(wanted_ms: float) -> float:
    return min(map(float, r.SLOPES_MS), key=lambda ms: abs(ms - wanted_ms))
