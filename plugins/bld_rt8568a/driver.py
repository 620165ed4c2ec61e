"""The RT8568A: a duty on PWM, and EN."""

import math

from bld.plugin import Linear, Ports, PwmBacklight, PwmDriver
from bld_rt8568a.settings import Rt8568aSettings

# The lowest usable duty in percent, for frequencies up to each of these.
DUTY_FLOORS = ((1_000, 1), (10_000, 5), (math.inf, 10))


class Rt8568a(PwmDriver):
    def __init__(self, settings: Rt8568aSettings, ports: Ports) -> None:
        table, pwm = settings.backlight, settings.pwm
        floor = next(percent for hz, percent in DUTY_FLOORS if pwm.frequency_hz <= hz)
        scale = Linear(pwm.period_ns, table.full_ma, math.ceil(pwm.period_ns * floor / 100))
        super().__init__(PwmBacklight(table, scale, ports, pwm, settings.pins.enable))
