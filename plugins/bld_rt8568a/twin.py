"""A model of the RT8568A, read from the datasheet and sharing nothing with the driver."""

from typing import Any

from bld.plugin import Wiring
from bld_pwm_backlight.twin import PwmTwin


class Rt8568aTwin(PwmTwin):
    strings = (1, 2, 3, 4, 5, 6)

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring, 1020_000 / wiring.table["backlight"]["iset_ohms"])

    def inspect(self, t: float) -> dict[str, Any]:
        seen = super().inspect(t)
        return seen | {"pulse_ma": self.full_ma if seen["backlight_ma"] else 0.0}

    def update(self) -> None:
        super().update()
        period_ns, duty_ns = self.state.period_ns, self.state.duty_ns
        if not (self.state.enable and 0 < duty_ns < period_ns):
            return
        hertz = round(1e9 / period_ns)
        floor = 0.01 if hertz <= 1000 else 0.05 if hertz <= 10_000 else 0.10
        if not 200 <= hertz <= 25_000:
            self.violation(f"PWM at {hertz} Hz is outside 200 Hz to 25 kHz")
        elif duty_ns + 1 <= floor * period_ns:
            self.violation(f"a duty of {duty_ns / period_ns:.2%} is below {floor:.0%}")
