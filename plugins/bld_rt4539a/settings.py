"""The RT4539A's tables in the board file."""

import dataclasses
import math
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
from bld_rt4539a import registers as r

MAX_PWM_HZ = 20_000
# The sample rate in MHz, for PWM frequencies up to each of these.
SAMPLE_RATES = ((61, 0.5), (122, 1), (244, 2), (488, 4), (977, 8), (math.inf, 16))
FACTORY_PFM_FLOOR, MAX_PFM_FLOOR = 0x3C, 0x3F
MAX_DUTY_PERCENT = 99.0


class Pins(Settings):
    enable: Annotated[LineAddress | None, "The line on EN; leave it out if EN is tied high"] = None


class Rt4539aBacklightSettings(PwmBacklightSettings):
    dimming: Annotated[str, r.DIMMING] = "i2c"
    mode: Annotated[str, r.MODE] = "dc"
    mapping: Annotated[str, r.MAPPING] = "linear"
    resolution_bits: Annotated[
        int | None, r.RESOLUTION_BITS, "The width of the code; by default 12, or 11 if exponential"
    ] = None
    full_scale_ma: Annotated[
        float,
        Range(10, 35),
        "The current of one string at full code. A value between two steps of 0.12 takes the"
        " upper one, and is the default of `max_current_ma`",
    ] = 20.0
    strings: Annotated[
        tuple[int, ...] | None, Steps(1, 6), "The strings that are fitted; by default all six"
    ] = None
    pwm_duty_percent: Annotated[
        float, Range(1, MAX_DUTY_PERCENT), 'With "pwm-x-i2c", the duty at which the pin is held'
    ] = MAX_DUTY_PERCENT
    mixed_threshold_percent: Annotated[float, r.MIXED_THRESHOLD_PERCENT] = 25.0
    output_pwm_khz: Annotated[float, r.OUTPUT_PWM_KHZ] = 26.0
    sample_rate_mhz: Annotated[float, r.SAMPLE_RATE_MHZ] = 0.0
    slope_ms: Annotated[int, r.SLOPE_MS] = 0
    filter: Annotated[str, r.FILTER] = "none"
    fade_step_us: Annotated[float, r.FADE_STEP_US] = 0.5
    soft_start_step_us: Annotated[int, r.SOFT_START_STEP_US] = 1
    switching_khz: Annotated[int, r.SWITCHING_KHZ] = 600
    spread_spectrum: Annotated[bool, r.SPREAD_SPECTRUM] = False
    edge_rate_percent: Annotated[int, r.EDGE_RATE_PERCENT] = 200
    pfm: Annotated[bool, r.PFM] = False
    pfm_min_khz: Annotated[
        float | None,
        Range(1, 1600),
        "PFM goes no lower than this; by default about 31. Its range depends on `switching_khz`",
    ] = None
    headroom_mv: Annotated[int, r.HEADROOM_MV] = 400
    current_limit_a: Annotated[float, r.CURRENT_LIMIT_A] = 2.5
    ovp_v: Annotated[int, r.OVP_V] = 39
    led_ovp_v: Annotated[float, r.LED_OVP_V] = 2.1
    short_protection: Annotated[bool, r.SHORT_PROTECTION] = False

    @property
    def bits(self) -> int:
        return self.resolution_bits or (11 if self.mapping == "exponential" else 12)

    @property
    def pulse_share(self) -> float:
        """The current of a pulse as a share of full scale; 0 if the output is never chopped."""
        if self.mode.startswith("mixed"):
            return self.mixed_threshold_percent / 100
        return float(self.mode != "dc")

    def pfm_floor(self) -> int:
        """The code of the lowest frequency that is not below `pfm_min_khz`."""
        if self.pfm_min_khz is None:
            return FACTORY_PFM_FLOOR
        codes = range(MAX_PFM_FLOOR + 1)
        return max((code for code in codes if self._pfm_khz(code) >= self.pfm_min_khz), default=0)

    def _pfm_khz(self, code: int) -> float:
        return round(16_000 / (16_000 / self.switching_khz + 8 * code + 7), 2)

    def problems(self) -> Iterator[Problem]:
        if self.mapping == "exponential":
            if self.mode != "dc":
                yield Problem("mapping", '"exponential" needs mode = "dc"; set that, or "linear"')
            if self.bits > 11:
                yield Problem("resolution_bits", 'must be 8 to 11 with mapping = "exponential"')
        if self.dimming == "pwm-x-i2c":
            if self.mode != "dc":
                yield Problem("mode", 'must be "dc" with dimming = "pwm-x-i2c"')
            if self.mapping != "linear":
                yield Problem("mapping", 'must be "linear" with dimming = "pwm-x-i2c"')
        elif self.pwm_duty_percent != MAX_DUTY_PERCENT:
            yield Problem("pwm_duty_percent", 'is for dimming = "pwm-x-i2c"; leave it out')
        if self.dimming != "pwm" and self.output_pwm_khz != 26:
            yield Problem("output_pwm_khz", 'must be 26 unless dimming = "pwm"')
        if self.strings is not None and not 0 < len(self.strings) == len(set(self.strings)):
            yield Problem("strings", "must name one string or more, each once")
        reach = Range(self._pfm_khz(MAX_PFM_FLOOR), self._pfm_khz(0))
        if self.pfm_min_khz is not None and self.pfm_min_khz not in reach:
            yield Problem("pfm_min_khz", f"must be {reach} at {self.switching_khz} kHz")


class Rt4539aSettings(DeviceSettings):
    package: Annotated[
        Literal["wl-csp", "wqfn"] | None, "The package, which `strings` needs: its bits differ"
    ] = None
    i2c: Annotated[I2cAddress, "The bus; the address defaults to 0x3C"]
    pins: Annotated[Pins, "The GPIO lines that are wired"] = Pins()
    pwm: Annotated[
        PwmAddress | None,
        "The channel on the PWM pin, at up to 20 kHz; held low if unused. Leave it out if"
        ' something else drives the pin for "pwm-x-i2c"',
    ] = None
    backlight: Annotated[Rt4539aBacklightSettings, "The backlight"] = Rt4539aBacklightSettings()

    def __post_init__(self) -> None:
        table = self.backlight
        if table.max_current_ma is None and table.full_scale_ma < self.top_ma:
            limited = dataclasses.replace(table, max_current_ma=table.full_scale_ma)
            object.__setattr__(self, "backlight", limited)

    @property
    def pwm_from_outside(self) -> bool:
        return self.backlight.dimming == "pwm-x-i2c" and self.pwm is None

    @property
    def range_ma(self) -> float:
        """The full scale that the chip is set to. A duty from outside can always reach it."""
        steps, wanted_ma = r.FULL_SCALE_STEPS, self.backlight.full_scale_ma
        return steps.at_most(wanted_ma) if self.pwm_from_outside else steps.at_least(wanted_ma)

    @property
    def top_ma(self) -> float:
        """The current at the highest code."""
        if self.backlight.dimming != "pwm-x-i2c" or self.pwm_from_outside:
            return self.range_ma
        return round(self.range_ma * self.backlight.pwm_duty_percent / 100, 6)

    def register_settings(self) -> dict[Field, Value]:
        """Every field that the board file sets, in the order of the registers."""
        table = self.backlight
        values = table.register_values() | {
            r.FULL_SCALE_MA: self.range_ma,
            r.RESOLUTION_BITS: table.bits,
            r.PFM_FLOOR: table.pfm_floor(),
        }
        for number, field in r.strings(self.package).items():
            values[field] = table.strings is None or number in table.strings
        return dict(sorted(values.items(), key=lambda item: item[0].register))

    def problems(self) -> Iterator[Problem]:
        table = self.backlight
        if table.strings is not None and self.package is None:
            yield Problem(
                "package", 'strings needs it, as FB1 and FB3 swap bits: add "wl-csp" or "wqfn"'
            )
        limit_ma = table.max_current_ma or math.inf
        pulse_ma = self.range_ma * table.pulse_share
        if table.full_scale_ma * table.pulse_share > limit_ma:
            yield Problem(
                "backlight.max_current_ma",
                f'limits only the average: mode = "{table.mode}" chops, with pulses of'
                f' {pulse_ma:.4g} mA; lower full_scale_ma to lower them, or use mode = "dc"',
                warning=True,
            )
        if self.pwm_from_outside:
            if self.range_ma > limit_ma:
                yield Problem(
                    "backlight.full_scale_ma",
                    f"gives {self.range_ma:g} mA whenever the PWM from outside is at 100 %, as the"
                    f" chip then ignores its code; lower it to the limit of {limit_ma:g} mA"
                    " (the least is 10.04), or give `pwm` a channel of bld's own",
                )
            if table.pwm_duty_percent != MAX_DUTY_PERCENT:
                yield Problem("backlight.pwm_duty_percent", "needs a `pwm` channel; leave it out")
        if table.dimming == "i2c" or self.pwm_from_outside:
            return
        if self.pwm is None:
            example = "{ chip = 0, channel = 0, frequency_hz = 1000 }"
            yield Problem("pwm", f'dimming = "pwm" needs it, as {example}')
            return
        hz = self.pwm.frequency_hz
        if hz > MAX_PWM_HZ:
            yield Problem("pwm.frequency_hz", f"must be at most {MAX_PWM_HZ} for the RT4539A")
        rate = next(mhz for top, mhz in SAMPLE_RATES if hz <= top)
        if table.sample_rate_mhz not in (0, rate):
            yield Problem(
                "backlight.sample_rate_mhz", f"must be {rate:g}, or 0 for automatic, at {hz:g} Hz"
            )
