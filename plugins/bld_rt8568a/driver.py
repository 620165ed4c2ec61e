"""The RT8568A: a duty on PWM, and EN."""

import math

from bld.plugin import Backlight, Driver, Line, Linear, Ports, Pwm, Waits
from bld_rt8568a.settings import Rt8568aSettings

ISET_MV = 1_020_000
# The lowest usable duty in percent, for frequencies up to each of these.
DUTY_FLOORS = ((1_000, 1), (10_000, 5), (math.inf, 10))


class Rt8568aBacklight(Backlight):
    def __init__(self, settings: Rt8568aSettings, pwm: Pwm, enable: Line | None) -> None:
        period = settings.pwm.period_ns
        floor = next(percent for hz, percent in DUTY_FLOORS if settings.pwm.frequency_hz <= hz)
        full_ma = ISET_MV / settings.backlight.iset_ohms
        super().__init__(
            settings.backlight, Linear(period, full_ma, math.ceil(period * floor / 100))
        )
        self._pwm = pwm
        self._enable = enable

    def found(self) -> float:
        period, duty, running = self._pwm.get()
        enabled = self._enable is None or self._enable.get()
        return duty / period if enabled and running and duty else 0.0

    def set(self, code: int, ramp_ms: float | None) -> None:
        # EN is high only while the duty is ours: it rises last and falls first.
        if self._enable is not None and not code:
            self._enable.set(False)
        self._pwm.set(code)
        if self._enable is not None and code:
            self._enable.set(True)


class Rt8568a(Driver):
    def __init__(self, settings: Rt8568aSettings, ports: Ports) -> None:
        if settings.pins.enable is not None:
            self.enable = ports.line("enable", settings.pins.enable)
        self._pwm = ports.pwm(settings.pwm)
        self.backlight = Rt8568aBacklight(settings, self._pwm, self.enable)

    def power_up(self) -> Waits:
        self._pwm.get()  # A suspend may have changed the channel behind the port's cache.
        return ()

    def power_down(self) -> Waits:
        # A stopped channel may rest high, so it runs on where it alone keeps the chip dark.
        if self.enable is not None:
            self.enable.set(False)
            self._pwm.set(0, enabled=False)
        return ()
