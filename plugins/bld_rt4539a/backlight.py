"""The RT4539A's backlight."""

import math

from bld.plugin import Backlight, EnableDelays, Field, Ports, Registers, Scale, Value
from bld_rt4539a import registers as r
from bld_rt4539a.scales import board_scale, code_scale, duty_scale
from bld_rt4539a.settings import Rt4539aSettings

MAX_STEPS = 4095
FILTER_STRETCH: dict[Value, float] = {"none": 1, "light": 1.0625, "medium": 1.125, "heavy": 1.25}
"""How much longer a filter makes a slope. The datasheet gives no figures."""
FASTEST: dict[Field, Value] = {r.FILTER: "none", r.SLOPE_MS: 0, r.FADE_STEP_US: 0.5}
LAW = (r.FULL_SCALE_MA, r.MAPPING, r.RESOLUTION_BITS, r.DIMMING)
"""The fields that decide what current a code or a duty gives."""
AFTER_LAW = (r.MODE, r.OUTPUT_PWM_KHZ, r.SAMPLE_RATE_MHZ)
"""The fields whose allowed values depend on those."""


class Rt4539aBacklight(Backlight):
    def __init__(self, settings: Rt4539aSettings, ports: Ports, registers: Registers) -> None:
        self._table = table = settings.backlight
        self._period_ns = period = settings.pwm.period_ns if settings.pwm else 0
        super().__init__(table, board_scale(settings))
        self._top_ma = settings.top_ma
        self._range_ma = settings.range_ma
        self._from_outside = settings.pwm_from_outside
        # A duty takes two cycles to measure.
        self.lag_ms = _takes_ms(FASTEST) + 2 * period / 1e6
        held = table.dimming == "pwm-x-i2c"
        self._held_ns = math.floor(period * table.pwm_duty_percent / 100) if held else 0
        self._delays = EnableDelays(table, ports.clock)
        if settings.pwm is not None and table.dimming != "i2c":
            self.delays = self._delays
        values = settings.register_settings()
        self.configuration = {f: value for f, value in values.items() if f not in FASTEST}
        self.settles_at = 0.0
        """When the last slope, fade or soft start will have ended."""
        self._first_lit_at: float | None = None
        self._board_ramp = {field: values[field] for field in FASTEST}
        self._ramp_in_chip: dict[Field, Value] | None = None
        self._registers = registers
        self._clock = ports.clock
        self._pwm = settings.pwm and ports.pwm(settings.pwm)
        self._code: int | None = None

    def found(self) -> float:
        return min(1.0, (self._found_share() or 0) * self._found_range_ma() / self._top_ma)

    def configure(self, code: int) -> None:
        self._code = self._ramp_in_chip = self._first_lit_at = None
        self._delays.forget()
        share = self._found_share()
        if code and share != 0:
            self._first_lit_at = -math.inf
            self._take_over(code, share)
            return
        self._registers.set({r.ENABLE: False})
        if not code:  # Or else `set` writes it all, as on every way out of the dark.
            self._registers.set(self.configuration, force=True)

    def set(self, code: int, ramp_ms: float | None) -> float | None:
        if not code:
            return self._darken()
        if not self._registers.get(r.ENABLE):
            # A brown-out may have gone unnoticed, so trust no register.
            ramp = self._ramp(ramp_ms)
            self._registers.set({r.ENABLE: False} | self.configuration | ramp, force=True)
            self._hold_pwm(self._held_ns)
            self._show(code)
            self._code = code
            if left_ms := self._delays.before_enable():
                return left_ms
            try:
                self._registers.set({r.ENABLE: True})
            finally:  # A write that failed may have begun the soft start all the same.
                if self._first_lit_at is None:
                    self._first_lit_at = self._clock.now()
                self._note(ramp, code)
        elif code != self._code or self._clock.now() < self.settles_at:
            if (ramp := self._ramp(ramp_ms)) is not self._ramp_in_chip:
                self._registers.set(ramp)
            self._show(code)
            self._note(ramp, code)
        return None

    def pending_until(self) -> float:
        # The fastest soft start is over in 4 ms, for which no request is held up.
        slow = self._table.soft_start_step_us > 1
        return max(super().pending_until(), self._soft_start_end() if slow else -math.inf)

    def ramp_time(self, start: int, end: int, wanted_ms: float) -> float | None:
        direct = self._table.dimming == self._table.mode == "pwm"
        stretch = FILTER_STRETCH[self._table.filter]
        return None if direct else _nearest_slope(wanted_ms / stretch) * stretch

    def park_pwm(self) -> None:
        """Hold the PWM pin low. With the factory's MTP, that is dark from the moment EN rises."""
        if self._pwm is not None:
            self._pwm.set(0)

    def _darken(self) -> float | None:
        if self._code != 0:
            self._code = None
            self._registers.set({r.ENABLE: False} | FASTEST)
            if left_ms := self._delays.before_pwm_off():
                return left_ms
            self._show(0)  # So that no later slope starts from the old brightness.
            self.park_pwm()
            self._code = 0
        return None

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
        old, new = self._found_scale(), code_scale(table.mapping, table.bits)
        wanted = self.scale.fraction(code) * self._top_ma / self._range_ma
        safe = min(old.code(share or wanted), new.code(wanted))
        others = {f: v for f, v in self.configuration.items() if f not in LAW + AFTER_LAW}
        registers.set(FASTEST | others)
        if self._range_ma < self._found_range_ma():
            registers.set({r.FULL_SCALE_MA: self._range_ma})
        self._write_code(max(1, math.floor(safe + 1e-6)), wide=True)
        registers.set({r.OUTPUT_PWM_KHZ: 26})
        if not self._from_outside:  # Without the outside duty, the light would be brighter.
            registers.set({r.DIMMING: "i2c"})
        self._clock.sleep(_takes_ms(FASTEST) / 1000)  # Even the fastest fade takes time.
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
        slope_ms = _nearest_slope(ramp_ms / FILTER_STRETCH[self._table.filter])
        return FASTEST | {r.FILTER: self._table.filter, r.SLOPE_MS: slope_ms}

    def _note(self, ramp: dict[Field, Value], code: int) -> None:
        self._ramp_in_chip, self._code = ramp, code
        self.settles_at = max(self._clock.now() + _takes_ms(ramp) / 1000, self._soft_start_end())

    def _soft_start_end(self) -> float:
        """After power-on the light rises by no more than one step in `soft_start_step_us`."""
        if self._first_lit_at is None or not self._code:
            return -math.inf
        table = self._table
        steps = ((1 << table.bits) - 1) * self._code / self.scale.max_code
        return self._first_lit_at + steps * table.soft_start_step_us / 1e6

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
        if self._from_outside:  # The level is what multiplies the unseen duty.
            return by_code if get(r.DIMMING) == "pwm-x-i2c" else 1.0
        if duty is None or duty in (0, 1):  # At these two, the chip ignores the code.
            return duty
        if get(r.DIMMING) == "pwm-x-i2c":
            return by_code * duty
        return duty_scale(get(r.MAPPING), self._period_ns).fraction(duty * self._period_ns)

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
        return code_scale(get(r.MAPPING), int(get(r.RESOLUTION_BITS) or 12))

    def _found_range_ma(self) -> float:
        if not self._registers.byte(r.FULL_SCALE_MA.register):
            return 0.0
        return float(self._registers.get(r.FULL_SCALE_MA) or r.FULL_SCALE_STEPS.low)


def _takes_ms(ramp: dict[Field, Value]) -> float:
    """The most that a change can take: its slope through the filter, and a fade over all codes."""
    slope_ms = float(ramp[r.SLOPE_MS]) * FILTER_STRETCH[ramp[r.FILTER]]
    return slope_ms + MAX_STEPS * float(ramp[r.FADE_STEP_US]) / 1000


def _nearest_slope(wanted_ms: float) -> float:
    return min(map(float, r.SLOPES_MS), key=lambda ms: abs(ms - wanted_ms))
