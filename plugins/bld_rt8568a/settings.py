"""The RT8568A's tables in the board file. The chip has no registers."""

from collections.abc import Iterator
from typing import Annotated, Literal

from bld.plugin import (
    DeviceSettings,
    LineAddress,
    Problem,
    PwmAddress,
    PwmBacklightSettings,
    Range,
    Settings,
)

PWM_HZ = Range(200, 25_000)
ISET_MV = 1_020_000


class Pins(Settings):
    enable: Annotated[LineAddress | None, "The line on EN; leave it out if EN is tied high"] = None


class Rt8568aBacklightSettings(PwmBacklightSettings):
    dimming: Annotated[Literal["pwm"], "What sets the brightness"] = "pwm"
    iset_ohms: Annotated[
        float, Range(25_500, 204_000), "The resistor on ISET; full scale is 1020 V over it"
    ]

    @property
    def full_ma(self) -> float:
        return ISET_MV / self.iset_ohms

    def problems(self) -> Iterator[Problem]:
        # The chip's own accuracy is 3 %, and resistors come in steps: 1 % is no excess.
        if (limit := self.max_current_ma) is not None and self.full_ma > limit * 1.01:
            yield Problem(
                "max_current_ma",
                f"limits only the average: the chip chops, and each pulse is {self.full_ma:.4g} mA;"
                f" to lower the pulses, fit a larger resistor and raise iset_ohms"
                f" ({ISET_MV / max(limit, 5):.0f} gives {max(limit, 5):g} mA)",
                warning=True,
            )


class Rt8568aSettings(DeviceSettings):
    pins: Annotated[Pins, "The GPIO lines that are wired"] = Pins()
    pwm: Annotated[PwmAddress, "The channel on the PWM pin, at 200 Hz to 25 kHz"]
    backlight: Annotated[Rt8568aBacklightSettings, "The backlight"]

    def problems(self) -> Iterator[Problem]:
        if self.pwm.frequency_hz not in PWM_HZ:
            yield Problem("pwm.frequency_hz", f"must be {PWM_HZ} for the RT8568A")
