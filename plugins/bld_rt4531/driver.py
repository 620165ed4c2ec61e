"""The RT4531: a duty on PWM with EN high, or one-wire frames on EN with PWM high."""

import math
from contextlib import suppress
from dataclasses import dataclass

from bld.plugin import (
    Backlight,
    Driver,
    HardwareError,
    Line,
    Linear,
    Ports,
    PwmAddress,
    Scale,
    Waits,
)
from bld_rt4531.registers import MAX_CODE, STEP_US, frame
from bld_rt4531.settings import FASTEST_US, Rt4531BacklightSettings, Rt4531Settings
from bld_rt4531.wire import SHUTDOWN_S, GpioWire, UartWire, Wire

ISET_MV = 1_268_000
STEPS = 1024
PWM_STEP_US = 64


@dataclass(frozen=True)
class OneWireScale(Scale):
    """The highest code is one step short of `full_ma`."""

    def fraction(self, code: float) -> float:
        return code / STEPS

    def code(self, fraction: float) -> float:
        return min(fraction * STEPS, MAX_CODE)


class PwmBacklight(Backlight):
    lag_ms = STEPS * PWM_STEP_US / 1000

    def __init__(
        self, table: Rt4531BacklightSettings, ports: Ports, pwm: PwmAddress, enable: Line | None
    ) -> None:
        floor = math.ceil(pwm.period_ns / STEPS)
        super().__init__(table, Linear(pwm.period_ns, ISET_MV / table.iset_ohms, floor))
        self._pwm = ports.pwm(pwm)
        self._enable = enable
        self._clock = ports.clock

    def found(self) -> float:
        if self._enable is not None and not self._enable.get():
            return 0.0
        state = self._pwm.get()
        return state.duty_ns / state.period_ns if state.enabled and state.duty_ns else 0.0

    def configure(self, code: int) -> None:
        self._pwm.get()  # A suspend may have changed the channel behind the port's cache.

    def set(self, code: int, ramp_ms: float | None) -> None:
        if not code and self._enable is not None:
            self._enable.set(False)
            # So that no run of changes can draw the pattern that selects one-wire mode.
            self._clock.sleep(SHUTDOWN_S)
        self._pwm.set(code)
        if code and self._enable is not None:
            self._enable.set(True)


class OneWireBacklight(Backlight):
    lag_ms = STEPS * FASTEST_US / 1000

    def __init__(self, settings: Rt4531Settings, ports: Ports, wire: Wire) -> None:
        self._table = table = settings.backlight
        super().__init__(table, OneWireScale(MAX_CODE, ISET_MV / table.iset_ohms))
        self._wire = wire
        self._pwm = settings.pwm and ports.pwm(settings.pwm)
        self._period_ns = settings.pwm.period_ns if settings.pwm else 0
        self._pwm_line = settings.pins.pwm and ports.line("pwm", settings.pins.pwm)
        self._code = 0

    def configure(self, code: int) -> None:
        # Neither mode nor code can be read, so a chip that is found lit has to be restarted.
        self._wire.detected = False

    def set(self, code: int, ramp_ms: float | None) -> None:
        if not code:
            self._darken()
            return
        if ramp_ms is None:
            up, down = self._table.ramp_up_us, self._table.ramp_down_us
        else:
            up = down = _step_us(self._code, code, ramp_ms)
        try:
            if not self._wire.detected:
                if not self._pwm_pin_is_high():
                    self._wire.shut_down()  # Or raising the pin would light the chip at full.
                self._hold_pwm_pin(True)
            self._wire.send(frame(up, down, code))
        except HardwareError:
            with suppress(HardwareError):
                self._darken()
            raise
        self._code = code

    def ramp_time(self, start: int, end: int, wanted_ms: float) -> float:
        return _step_us(start, end, wanted_ms) * abs(end - start) / 1000

    def _darken(self) -> None:
        self._code = 0
        try:
            self._wire.shut_down()
        finally:
            # A UART's TX goes high when it is closed; only the PWM pin keeps the chip dark then.
            self._hold_pwm_pin(False)

    def _pwm_pin_is_high(self) -> bool:
        if self._pwm is not None:
            return self._pwm.get() == (self._period_ns, self._period_ns, True)
        return self._pwm_line is None or self._pwm_line.get()

    def _hold_pwm_pin(self, high: bool) -> None:
        if self._pwm is not None:
            self._pwm.set(self._period_ns if high else 0)
        if self._pwm_line is not None:
            self._pwm_line.set(high)


def _step_us(start: int, end: int, wanted_ms: float) -> int:
    if start == end:
        return FASTEST_US
    wanted_us = wanted_ms * 1000 / abs(end - start)
    return min(map(int, STEP_US), key=lambda us: abs(us - wanted_us))


class Rt4531(Driver):
    backlight: Backlight

    def __init__(self, settings: Rt4531Settings, ports: Ports) -> None:
        if settings.pins.enable is not None:
            self.enable = ports.line("enable", settings.pins.enable)
        if settings.backlight.dimming == "pwm" and settings.pwm is not None:
            self.backlight = PwmBacklight(settings.backlight, ports, settings.pwm, self.enable)
        elif settings.uart is not None:
            wire = UartWire(ports.uart(settings.uart), ports.clock)
            self.backlight = OneWireBacklight(settings, ports, wire)
        elif self.enable is not None:
            self.backlight = OneWireBacklight(settings, ports, GpioWire(self.enable, ports.clock))
        else:
            raise ValueError("nothing is wired that could dim this RT4531")

    def power_down(self) -> Waits:
        self.backlight.set(0, 0)
        return ()
