"""A model of an LED driver with only an enable pin: a PWM driver whose PWM pin is tied high."""

from bld.plugin import Wiring
from bld_pwm_backlight.twin import PwmTwin


class GpioTwin(PwmTwin):
    injections = ("reset_peaks",)

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.pwm(0, 1, 1)
