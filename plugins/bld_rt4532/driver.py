"""The RT4532. It leaves reset enabled and following its PWM pin, and its code 0 is not dark."""

import math

from bld.plugin import (
    Backlight,
    Driver,
    EnableDelays,
    Field,
    HardwareError,
    Linear,
    Ports,
    Reaction,
    Registers,
    Value,
    Waits,
    fields_of,
)
from bld_rt4532 import registers as r
from bld_rt4532.settings import FASTEST_MS, Rt4532Settings

MAX_CODE = 255
FASTEST: dict[Field, Value] = {r.RAMP_UP_MS: FASTEST_MS, r.RAMP_DOWN_MS: FASTEST_MS}
# The datasheet gives no time for EN, high or low.
WAKE_MS, RESET_MS = 2, 10


class Rt4532Backlight(Backlight):
    lag_ms = FASTEST_MS

    def __init__(self, settings: Rt4532Settings, ports: Ports, registers: Registers) -> None:
        self._table = table = settings.backlight
        scale = Linear(MAX_CODE, table.range_ma)
        self.by_pwm = table.dimming == "pwm"
        if self.by_pwm and settings.pwm is not None:
            period = settings.pwm.period_ns
            steps = 127 if settings.pwm.frequency_hz > 15_000 else MAX_CODE
            scale = Linear(period, table.range_ma, math.ceil(period / steps))
        super().__init__(table, scale)
        self._registers = registers
        self._clock = ports.clock
        self._pwm = settings.pwm and ports.pwm(settings.pwm)
        self.from_outside = table.dimming == "pwm-x-i2c"
        self._delays = EnableDelays(table, ports.clock)
        self.delays = self._delays if self.by_pwm else None
        self._code: int | None = None
        self._settles_at = 0.0

    def found(self) -> float:
        get = self._registers.get
        if not (get(r.ENABLE) and (get(r.STRING_1) or get(r.STRING_2))):
            return 0.0
        code = self._registers.byte(r.BRIGHTNESS.register)
        if not get(r.PWM_INPUT):
            share = max(code, 1) / MAX_CODE
        elif self.from_outside:
            # The level is what multiplies the unseen duty. Drivers that dim by PWM leave it at 0.
            share = (code or MAX_CODE) / MAX_CODE
        elif self._pwm is None:
            share = code / MAX_CODE  # Whoever wrote a code must have the pin active.
        else:
            period, duty, running = self._pwm.get()
            high = duty / period if running and duty else 0.0
            share = high if get(r.PWM_POLARITY) == "active-high" else 1 - high
            share *= (code or MAX_CODE) / MAX_CODE  # Drivers that dim by PWM leave the code at 0.
        return min(1.0, share * self._found_range_ma() / self._table.range_ma)

    def configure(self, code: int) -> None:
        self._code = None
        self._delays.forget()
        if self._pwm is not None:
            self._pwm.get()  # A suspend may have changed the channel behind the port's cache.
        if not code:
            self._registers.set({r.ENABLE: False} | self._table.configuration() | self._rates(None))
            self._registers.set({r.BRIGHTNESS: MAX_CODE if self.by_pwm else 0})
        elif self._registers.get(r.ENABLE):
            self._take_over(code)

    def set(self, code: int, ramp_ms: float | None) -> float | None:
        if not code:
            self._registers.set({r.ENABLE: False})
            if left_ms := self._delays.before_pwm_off():
                return left_ms
            self.park_pwm()
        elif not self._registers.get(r.ENABLE):
            self._prepare(code, ramp_ms)
            if left_ms := self._delays.before_enable():
                return left_ms
            self._registers.set(self._table.configuration() | {r.ENABLE: True})
        elif code != self._code or self._clock.now() < self._settles_at:
            self._registers.set(self._rates(ramp_ms))
            self._show(code)
            self._settles_at = self._clock.now() + (ramp_ms or 0) / 1000
        self._code = code
        return None

    def ramp_time(self, start: int, end: int, wanted_ms: float) -> float | None:
        return None if self.by_pwm else _nearest_rate(wanted_ms)

    def park_pwm(self) -> None:
        """Hold the PWM pin low, whatever the polarity: that is dark for a chip that was reset."""
        if self._pwm is not None:
            self._pwm.set(0)

    def _prepare(self, code: int, ramp_ms: float | None) -> None:
        """Get ready to come on, trusting no register: a brown-out may have gone unnoticed."""
        if self.by_pwm or self.from_outside:
            self._registers.set({r.ENABLE: False}, force=True)
        # The chip may still hold its last level, from which it must not sink slowly.
        rates = self._rates(ramp_ms) | {r.RAMP_DOWN_MS: FASTEST_MS}
        brightness = {r.BRIGHTNESS: MAX_CODE if self.by_pwm else code}
        timing = {r.SWITCHING_KHZ: self._table.switching_khz}
        self._registers.set(timing | rates | brightness, force=True)
        if self.by_pwm:
            self._show(code)
        else:
            self.park_pwm()

    def _take_over(self, code: int) -> None:
        """Give a chip that may be lit the board's settings, never passing its light or `code`."""
        registers, wanted = self._registers, self._table.configuration()
        source = (r.PWM_INPUT, r.PWM_POLARITY)
        if any(registers.get(field) != wanted[field] for field in (*source, r.FULL_SCALE_MA)):
            # Cross over on a plain code in the lower range, which nothing else can brighten.
            range_ma = min(self._found_range_ma(), self._table.range_ma)
            others = {field: value for field, value in wanted.items() if field not in source}
            registers.set(FASTEST | others | {r.FULL_SCALE_MA: range_ma})
            registers.set({r.BRIGHTNESS: code * MAX_CODE // self.scale.max_code})
            if not self.from_outside:  # Without the outside duty, the light would be brighter.
                registers.set({r.PWM_INPUT: False})
            if self.by_pwm:
                self._show(code)
            self._clock.sleep(FASTEST_MS / 1000)  # Even the fastest ramp takes time to get there.
        registers.set(wanted)
        if not self.by_pwm:
            self.park_pwm()
            self._code = registers.byte(r.BRIGHTNESS.register)
            return
        self._show(code)
        # The duty either replaces the code or multiplies it; full code is right both ways.
        registers.set({r.BRIGHTNESS: MAX_CODE})
        self._code = code

    def _show(self, code: int) -> None:
        if self.by_pwm and self._pwm is not None:
            inverted = self._table.pwm_polarity == "active-low"
            self._pwm.set(self.scale.max_code - code if inverted else code)
        else:
            self._registers.write(r.BRIGHTNESS.register, bytes((code,)))

    def _rates(self, ramp_ms: float | None) -> dict[Field, Value]:
        if ramp_ms is None:
            table = self._table
            return {r.RAMP_UP_MS: table.ramp_up_ms, r.RAMP_DOWN_MS: table.ramp_down_ms}
        return dict.fromkeys(FASTEST, _nearest_rate(ramp_ms)) if ramp_ms else FASTEST

    def _found_range_ma(self) -> int:
        return 40 if self._registers.get(r.FULL_SCALE_MA) == 40 else 20


def _nearest_rate(wanted_ms: float) -> float:
    return min(map(float, r.RAMP_MS), key=lambda ms: abs(ms - wanted_ms))


class Rt4532(Driver):
    backlight: Rt4532Backlight
    registers: Registers
    flags = dict.fromkeys(
        ("led1_short", "led2_short", "over_voltage", "over_temperature"), Reaction.POWER_CYCLE
    )

    def __init__(self, settings: Rt4532Settings, ports: Ports) -> None:
        if settings.pins.enable is not None:
            self.enable = ports.line("enable", settings.pins.enable)
        self.registers = Registers(ports.i2c(settings.i2c), fields_of(r))
        self.configuration = settings.backlight.configuration()
        self.backlight = Rt4532Backlight(settings, ports, self.registers)
        self._faulted = False

    def power_up(self) -> Waits:
        was_down = self.enable is not None and not self.enable.get()
        if was_down:
            self.backlight.park_pwm()
        if self.enable is not None:
            self.enable.set(True)
        if was_down:
            yield WAKE_MS
        self.identify()
        if was_down:
            self.registers.set({r.ENABLE: False})

    def power_down(self) -> Waits:
        if self.enable is not None:
            self.enable.set(False)
            yield RESET_MS
        elif self._faulted:
            # With EN tied high, the reset bit is all there is. It switches the chip on.
            self.backlight.park_pwm()
            self.registers.set({r.RESET: True}, force=True)
            self.registers.forget()
            self.registers.set({r.ENABLE: False})
        self._faulted = False

    def can_reset(self, *, but_bias: bool = False) -> bool:
        return not but_bias and (self.enable is not None or self._faulted)

    def identify(self) -> None:
        vendor = r.VENDOR.decode(self.registers.i2c.read(r.VENDOR.register)[0])
        if vendor != r.RICHTEK:
            raise HardwareError(
                f"this is no RT4532: its vendor ID is {vendor}, not {r.RICHTEK};"
                " check the device's chip and i2c keys"
            )

    def poll(self) -> frozenset[str]:
        raised = self.registers.flags()
        self._faulted |= bool(raised)
        return raised

    def intact(self) -> bool:
        if self.backlight.from_outside:  # Any of the three may be the only one off its reset value.
            fields = (r.PWM_INPUT, r.SWITCHING_KHZ, r.BRIGHTNESS)
            return all(self.registers.holds(field.register) for field in fields)
        # A field that differs from its reset value, and that no change of brightness writes.
        witness = r.BRIGHTNESS if self.backlight.by_pwm else r.PWM_INPUT
        return self.registers.holds(witness.register)
