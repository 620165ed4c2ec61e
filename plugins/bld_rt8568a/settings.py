"""The RT8568A's tables in the board file. The chip has no registers."""

from collections.abc import Iterator
from typing import Annotated, Literal

from bld.plugin import (
    BacklightSettings,
    DeviceSettings,
    LineAddress,
    Problem,
    PwmAddress,
    Range,
    Settings,
)

PWM_HZ = Range(200, 25_000)


class Pins(Settings):
    enable: Annotated[LineAddress | None, "The line on EN; leave it out if EN is tied high"] = None


class Rt8568aBacklightSettings(BacklightSettings):
    dimming: Annotated[Literal["pwm"], "What sets the brightness"] = "pwm"
    iset_ohms: Annotated[
        float, Range(25_500, 204_000), "The resistor on ISET; full scale is 1020 V over it"
    ]


class Rt8568aSettings(DeviceSettings):
    pins: Annotated[Pins, "The GPIO lines that are wired"] = Pins()
    pwm: Annotated[PwmAddress, "The channel on the PWM pin, at 200 Hz to 25 kHz"]
    backlight: Annotated[Rt8568aBacklightSettings, "The backlight"]

    def problems(self) -> Iterator[Problem]:
        if self.pwm.frequency_hz not in PWM_HZ:
            yield Problem("pwm.frequency_hz", f"must be {PWM_HZ} for the RT8568A")
