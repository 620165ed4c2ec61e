"""The RT4532's tables in the board file."""

from collections.abc import Iterator
from typing import Annotated, Literal

from bld.plugin import (
    DeviceSettings,
    Field,
    I2cAddress,
    LineAddress,
    Problem,
    PwmAddress,
    PwmBacklightSettings,
    Range,
    Settings,
    Steps,
    Value,
)
from bld_rt4532 import registers as r

PWM_HZ = Range(400, 20_000)
FASTEST_MS = 0.032


class Pins(Settings):
    enable: Annotated[LineAddress | None, "The line on EN; leave it out if EN is tied high"] = None


class Rt4532BacklightSettings(PwmBacklightSettings):
    dimming: Annotated[
        Literal["i2c", "pwm", "pwm-x-i2c"],
        'What sets the brightness; "pwm-x-i2c" is for a PWM pin that something else drives',
    ] = "i2c"
    full_scale_ma: Annotated[
        float,
        Range(20, 40),
        "The current of one string at full code: 20 or 40. A value between takes 40, and is"
        " the default of `max_current_ma`",
    ] = 20.0
    strings: Annotated[tuple[int, ...], Steps(1, 2), "The strings that are fitted"] = (1, 2)
    ovp_v: Annotated[int, r.OVP_V] = 24
    switching_khz: Annotated[int, r.SWITCHING_KHZ] = 1100
    pwm_polarity: Annotated[str, r.PWM_POLARITY] = "active-high"
    ramp_up_ms: Annotated[float, r.RAMP_UP_MS] = FASTEST_MS
    ramp_down_ms: Annotated[float, r.RAMP_DOWN_MS] = FASTEST_MS

    def __post_init__(self) -> None:
        if self.max_current_ma is None and self.full_scale_ma < self.range_ma:
            object.__setattr__(self, "max_current_ma", self.full_scale_ma)

    @property
    def range_ma(self) -> int:
        return 20 if self.full_scale_ma <= 20 else 40

    def configuration(self) -> dict[Field, Value]:
        """The fields that never change while the daemon runs."""
        return {
            r.SWITCHING_KHZ: self.switching_khz,
            r.OVP_V: self.ovp_v,
            r.PWM_INPUT: self.dimming != "i2c",
            r.PWM_POLARITY: self.pwm_polarity,
            r.FULL_SCALE_MA: self.range_ma,
            r.STRING_1: 1 in self.strings,
            r.STRING_2: 2 in self.strings,
        }

    def problems(self) -> Iterator[Problem]:
        if sorted(self.strings) not in ([1], [2], [1, 2]):
            yield Problem("strings", "must be [1], [2] or [1, 2]")
        if self.dimming == "i2c" and self.pwm_polarity != "active-high":
            yield Problem("pwm_polarity", 'is for dimming = "pwm"; set that, or leave this out')
        if self.dimming == "pwm-x-i2c" and self.range_ma > (self.max_current_ma or self.range_ma):
            yield Problem(
                "full_scale_ma",
                f"lets the PWM from outside reach {self.range_ma} mA, as its duty may replace the"
                f" code, and that is over the limit of {self.max_current_ma:g} mA; make the two"
                ' equal, at 20 or 40, or use dimming = "i2c"',
            )


class Rt4532Settings(DeviceSettings):
    i2c: Annotated[I2cAddress, "The bus; the address defaults to 0x22"]
    pins: Annotated[Pins, "The GPIO lines that are wired"] = Pins()
    pwm: Annotated[
        PwmAddress | None, "The channel on the PWM pin, at 400 Hz to 20 kHz; held low if unused"
    ] = None
    backlight: Annotated[Rt4532BacklightSettings, "The backlight"] = Rt4532BacklightSettings()

    def problems(self) -> Iterator[Problem]:
        if self.backlight.dimming == "pwm-x-i2c" and self.pwm is not None:
            yield Problem(
                "backlight.dimming",
                '"pwm-x-i2c" is for a PWM from outside; allowed with a `pwm` channel: "i2c", "pwm"',
            )
        if self.backlight.dimming == "pwm":
            if self.pwm is None:
                example = "{ chip = 0, channel = 0, frequency_hz = 10000 }"
                yield Problem("pwm", f"PWM dimming needs it, as {example}")
            elif self.pwm.frequency_hz not in PWM_HZ:
                yield Problem("pwm.frequency_hz", f"must be {PWM_HZ} for the RT4532")
