"""The two delays between a backlight's PWM and its enable: their keys, and their timing."""

import math
from typing import Annotated

from bld.hardware.clock import Clock
from bld.plugin.settings import BacklightSettings
from bld.plugin.values import Range


class PwmBacklightSettings(BacklightSettings):
    """The keys of a backlight that has a PWM pin."""

    pwm_to_enable_ms: Annotated[
        float, Range(0, 1000), "Lighting: how long the PWM runs before the light is enabled"
    ] = 0.0
    enable_to_pwm_ms: Annotated[
        float, Range(0, 1000), "Going dark: how long the PWM runs on after the light is disabled"
    ] = 0.0


class EnableDelays:
    """Times the delays for `Backlight.set`, which returns them and so never blocks a bus.

    Keep it in `Backlight.delays`. The enable is a line or, on a chip that needs EN high to
    answer, its enable bit.

        if code:
            pwm.set(code)
            if left_ms := delays.before_enable(enabled=is_enabled()):
                return left_ms
            enable(True)
        else:
            enable(False)
            if left_ms := delays.before_pwm_off():
                return left_ms
            pwm.set(0)
    """

    def __init__(self, settings: PwmBacklightSettings, clock: Clock) -> None:
        self.until = -math.inf
        """When the last delay ends."""
        self._settings = settings
        self._clock = clock
        self._lit: bool | None = None

    def before_enable(self, *, enabled: bool = False) -> float | None:
        """The PWM runs: the milliseconds left to wait, or None. A light that is on needs none."""
        return self._left_ms(True, 0 if enabled else self._settings.pwm_to_enable_ms)

    def before_pwm_off(self) -> float | None:
        """The light is disabled: the milliseconds left to wait, or None."""
        return self._left_ms(False, self._settings.enable_to_pwm_ms)

    def forget(self) -> None:
        """For `Backlight.configure`: the next change gets its whole delay."""
        self._lit = None

    def _left_ms(self, lit: bool, delay_ms: float) -> float | None:
        now = self._clock.now()
        if lit != self._lit:
            self._lit, self.until = lit, now + delay_ms / 1000
        return (self.until - now) * 1000 if self.until - now > 1e-9 else None
