"""The RT4531's tables in the board file."""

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
    UartAddress,
)
from bld_rt4531.registers import STEP_US

PWM_HZ = Range(20_000, 100_000)
FASTEST_US = 4
ISET_MV = 1_268_000


class Pins(Settings):
    enable: Annotated[
        LineAddress | None, "The line on EN; leave it out if EN is tied high or on a UART"
    ] = None
    pwm: Annotated[
        LineAddress | None, "One-wire only: a line on the PWM pin, held high while lit"
    ] = None


class Rt4531BacklightSettings(PwmBacklightSettings):
    dimming: Annotated[Literal["pwm", "one-wire"], "What sets the brightness"] = "pwm"
    iset_ohms: Annotated[
        float, Range(63_400, 1_268_000), "The resistor on ISET; full scale is 1268 V over it"
    ]
    ramp_up_us: Annotated[int, STEP_US, "One-wire only: the chip's time for each code up"] = (
        FASTEST_US
    )
    ramp_down_us: Annotated[int, STEP_US, "One-wire only: the chip's time for each code down"] = (
        FASTEST_US
    )
    repeat_pattern: Annotated[
        bool,
        "One-wire only: restart the lit chip every `poll_ms`, to end the full scale that follows"
        " a brown-out. Each time the light has a gap of about 10 ms",
    ] = False

    @property
    def full_ma(self) -> float:
        return ISET_MV / self.iset_ohms

    def problems(self) -> Iterator[Problem]:
        if self.dimming == "one-wire":
            if (limit := self.max_current_ma) is not None and self.full_ma > limit * 1.01:
                bound = "" if self.repeat_pattern else ", or shorten that with repeat_pattern"
                yield Problem(
                    "max_current_ma",
                    "is not kept by a chip that starts without the one-wire pattern, as after a"
                    f" brown-out: it gives {self.full_ma:.4g} mA; fit a larger resistor and raise"
                    f" iset_ohms{bound}",
                    warning=True,
                )
            return
        if self.repeat_pattern:
            yield Problem("repeat_pattern", 'is for dimming = "one-wire"; leave it out')
        fix = 'the ramp is fixed under PWM; leave this out, or use dimming = "one-wire"'
        for key in ("ramp_up_us", "ramp_down_us"):
            if getattr(self, key) != FASTEST_US:
                yield Problem(key, fix)


class Rt4531Settings(DeviceSettings):
    pins: Annotated[Pins, "The GPIO lines that are wired"] = Pins()
    pwm: Annotated[PwmAddress | None, "The channel on the PWM pin, at 20 to 100 kHz"] = None
    uart: Annotated[UartAddress | None, "One-wire only: the UART whose TX line is on EN"] = None
    backlight: Annotated[Rt4531BacklightSettings, "The backlight"]

    def problems(self) -> Iterator[Problem]:
        if self.pwm is not None and self.pins.pwm is not None:
            yield Problem("pins.pwm", "pwm already drives the PWM pin; keep one of the two")
        if self.backlight.dimming == "one-wire":
            if self.uart is not None and self.pins.enable is not None:
                yield Problem("pins.enable", "uart already drives the EN pin; keep one of the two")
            if self.uart is None and self.pins.enable is None:
                yield Problem(
                    "uart", 'one-wire dimming needs EN on a UART, as "/dev/ttyS1", or pins.enable'
                )
            elif self.uart is None:
                yield Problem(
                    "pins.enable",
                    "software times the one-wire pattern on this line, so a stall or a crash just"
                    f" as EN rises flashes the light at {self.backlight.full_ma:.4g} mA; put EN on"
                    ' a UART\'s TX line and set `uart`, or use dimming = "pwm"',
                    warning=True,
                )
            return
        if self.uart is not None:
            yield Problem("uart", 'is for dimming = "one-wire"; set that, or leave uart out')
        if self.pwm is None:
            yield Problem(
                "pwm", "PWM dimming needs it, as { chip = 0, channel = 0, frequency_hz = 25000 }"
            )
        elif self.pwm.frequency_hz not in PWM_HZ:
            yield Problem("pwm.frequency_hz", f"must be {PWM_HZ} for the RT4531")
