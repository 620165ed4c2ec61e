"""The RT4531: a duty on PWM with EN high, or one-wire frames on EN with PWM high."""

import math

from bld.plugin import Backlight, Driver, Linear, Ports, PwmAddress, PwmBacklight, Waits
from bld_rt4531.one_wire import STEPS, OneWireBacklight
from bld_rt4531.settings import Rt4531Settings
from bld_rt4531.wire import EN_SHUTDOWN_S, PWM_SHUTDOWN_S, GpioWire, PwmPin, UartWire, Wire

PWM_STEP_US = 64


class DutyBacklight(PwmBacklight):
    lag_ms = STEPS * PWM_STEP_US / 1000

    def __init__(self, settings: Rt4531Settings, ports: Ports, pwm: PwmAddress) -> None:
        table = settings.backlight
        scale = Linear(pwm.period_ns, table.full_ma, math.ceil(pwm.period_ns / STEPS))
        super().__init__(table, scale, ports, pwm, settings.pins.enable)
        self._clock = ports.clock
        self._down = False

    def set(self, code: int, ramp_ms: float | None) -> float | None:
        was_down, self._down = self._down, False
        again_ms = super().set(code, ramp_ms)
        if not code and not was_down:
            # Without EN, the light only sinks until the chip shuts down. With it, waiting keeps
            # a run of changes from drawing the pattern that selects one-wire mode.
            wait_s = PWM_SHUTDOWN_S if self.enable is None else EN_SHUTDOWN_S
            self._clock.sleep(wait_s)
            again_ms = again_ms and max(again_ms - wait_s * 1000, 0)
        self._down = not code
        return again_ms


class Rt4531(Driver):
    backlight: Backlight

    def __init__(self, settings: Rt4531Settings, ports: Ports) -> None:
        if settings.pins.enable is not None:
            self.enable = ports.line("enable", settings.pins.enable)
        if settings.backlight.dimming == "pwm" and settings.pwm is not None:
            self.backlight = DutyBacklight(settings, ports, settings.pwm)
            return
        pin = PwmPin(settings, ports)
        wire: Wire
        if settings.uart is not None:
            wire = UartWire(ports.uart(settings.uart), pin, ports.clock)
        elif self.enable is not None:
            wire = GpioWire(self.enable, pin, ports.clock)
        else:
            raise ValueError("nothing is wired that could dim this RT4531")
        self.backlight = light = OneWireBacklight(settings.backlight, wire, ports.clock)
        if wire.runs_while_dark or settings.backlight.repeat_pattern:
            self.refresh = light.refresh

    def power_down(self) -> Waits:
        self.backlight.set(0, 0)
        return ()
