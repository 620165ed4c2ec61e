"""The RT4832A's keys in the board file."""

from collections.abc import Iterator
from typing import Annotated, Literal

from bld.plugin import (
    BiasSettings,
    Choice,
    DeviceSettings,
    FlashSettings,
    I2cAddress,
    LineAddress,
    Problem,
    PwmAddress,
    PwmBacklightSettings,
    Range,
    Settings,
)
from bld_rt4832a import registers as r

MIN_HEADROOM_V = 0.15
BEST_HEADROOM_V = 0.2
PERIODIC_DELAY_MS = 1
"""The chip's only delay that is shorter than the on-time of periodic mode."""
MAX_BATTERY_V = 5.5
EACH_CHANNEL = "for each channel. That is unconfirmed: a single LED may get twice as much"


class Pins(Settings):
    enable: Annotated[LineAddress | None, "EN; leave it out if it is tied high"] = None
    strobe: Annotated[LineAddress | None, "STRB"] = None
    txmask: Annotated[LineAddress | None, "Txmask, if bld drives it and not the modem"] = None
    enp: Annotated[LineAddress | None, "ENP, which switches the positive rail"] = None
    enm: Annotated[LineAddress | None, "ENM, which switches the negative rail"] = None


class BacklightTable(PwmBacklightSettings):
    dimming: Annotated[
        Literal["i2c", "pwm", "pwm-x-i2c"],
        "What carries the level; in `pwm-x-i2c` it is I2C, and the PWM pin dims it further",
    ] = "i2c"
    mapping: Annotated[str, r.MAPPING] = "linear"
    resolution_bits: Annotated[int, r.RESOLUTION_BITS] = 11
    strings: Annotated[tuple[int, ...], Choice(1, 2), "The strings that are connected"] = (1, 2)
    ovp_v: Annotated[int, r.OVP_V] = 22
    ovp_shutdown: Annotated[bool, r.OVP_SHUTDOWN] = False
    switching_khz: Annotated[int, r.SWITCHING_KHZ] = 500
    pwm_polarity: Annotated[str, r.PWM_POLARITY] = "active-high"
    ramp_ms: Annotated[
        float, Choice(*r.RAMP_TIMES_MS), "The chip's smoothing of a change that has no fade"
    ] = 0

    def problems(self) -> Iterator[Problem]:
        yield from super().problems()
        if not self.strings or len(set(self.strings)) < len(self.strings):
            yield Problem("strings", "must be [1], [2] or [1, 2]")


class BiasTable(BiasSettings):
    positive_v: Annotated[float, r.POSITIVE_STEPS, "The positive rail"]
    negative_v: Annotated[float, r.NEGATIVE_STEPS, "The negative rail"]
    boost_v: Annotated[
        float | None, r.BOOST_STEPS, "The converter's voltage; by default the larger rail + 0.2 V"
    ] = None
    control: Annotated[str, r.BIAS_CONTROL] = "i2c"
    needs_pins: Annotated[bool, r.NEEDS_PINS] = False
    positive_slew_mv_per_us: Annotated[float, r.POSITIVE_SLEW_MV_PER_US] = 5.6
    negative_slew_mv_per_us: Annotated[float, r.NEGATIVE_SLEW_MV_PER_US] = 4.9
    positive_discharge: Annotated[bool, r.POSITIVE_DISCHARGE] = True
    negative_discharge: Annotated[bool, r.NEGATIVE_DISCHARGE] = True
    positive_when_off: Annotated[str, r.POSITIVE_WHEN_OFF] = "ground"
    negative_when_off: Annotated[str, r.NEGATIVE_WHEN_OFF] = "ground"
    startup: Annotated[str, r.STARTUP] = "closed-loop"
    periodic: Annotated[
        bool, "Use periodic mode for a sleeping panel, if `order` and the delay allow it"
    ] = True
    sleep_delay_ms: Annotated[
        float | None,
        Range(0, 1000),
        "The pause between the rails that a sleeping panel needs; by default `delay_ms`."
        " Periodic mode needs 1 or less",
    ] = None
    periodic_hz: Annotated[int, r.PERIODIC_HZ] = 20
    power_saving: Annotated[
        Literal["never", "asleep", "always"], "When the rails are plus and minus the battery"
    ] = "never"

    @property
    def chip_keeps_order(self) -> bool:
        return self.order == "positive-first" and self.delay_ms in (1, 2, 5)

    @property
    def sleeps_periodically(self) -> bool:
        delay_ms = self.delay_ms if self.sleep_delay_ms is None else self.sleep_delay_ms
        return self.periodic and self.order == "positive-first" and delay_ms <= PERIODIC_DELAY_MS

    def sleep_problems(self) -> Iterator[Problem]:
        if self.periodic and not self.sleeps_periodically:
            key, fix = "order", ""
            if self.order == "positive-first":
                key = "delay_ms" if self.sleep_delay_ms is None else "sleep_delay_ms"
                fix = "set sleep_delay_ms = 1 if the panel allows that, or "
            yield Problem(
                key,
                "the rails stay steady while the panel sleeps, as periodic mode restarts them"
                f" positive first and 1 ms apart; {fix}set periodic = false to accept this",
                warning=True,
            )

    def boost_for(self, positive_v: float, negative_v: float) -> float:
        return self.boost_v or r.BOOST_STEPS.nearest(max(positive_v, -negative_v) + BEST_HEADROOM_V)

    def problems(self) -> Iterator[Problem]:
        yield from super().problems()
        allowed = (*(self.positive_range_v or ()), *(self.negative_range_v or ()))
        largest = max(map(abs, (self.positive_v, self.negative_v, *allowed)))
        boost = self.boost_for(self.positive_v, self.negative_v)
        if self.boost_v is not None and round(boost - largest, 3) < MIN_HEADROOM_V:
            yield Problem(
                "boost_v",
                f"must be at least {largest + MIN_HEADROOM_V:g}, 150 mV above the largest rail"
                " that the board allows; leave it out to have it derived",
            )
        elif round(boost + self.negative_v, 3) > BEST_HEADROOM_V:
            yield Problem(
                "negative_v" if self.boost_v is None else "boost_v",
                f"the boost, at {boost:g} V, is more than 200 mV above the negative rail's size,"
                " which adds ripple to that rail",
                warning=True,
            )
        if self.power_saving != "never":
            smallest = min(map(abs, (self.positive_v, self.negative_v, *allowed)))
            above = f", which can be above the {smallest:g} V that is set"
            yield Problem(
                "power_saving",
                f"gives the panel plus and minus VIN, from 2.5 to {MAX_BATTERY_V:g} V"
                f"{above if smallest < MAX_BATTERY_V else ''}; check that the panel allows your"
                ' supply\'s whole range, or use "never"',
                warning=True,
            )
        if self.needs_pins and not (self.control == "pins" and self.chip_keeps_order):
            yield Problem(
                "needs_pins",
                'needs control = "pins", the default order and a delay_ms of 1, 2 or 5',
            )


class FlashTable(FlashSettings):
    max_torch_ma: Annotated[
        float, Range(0.001, 100_000), f"The highest torch current, {EACH_CHANNEL}"
    ]
    max_flash_ma: Annotated[
        float, Range(0.001, 100_000), f"The highest pulse current, {EACH_CHANNEL}"
    ]
    trigger: Annotated[
        Literal["i2c", "strobe"] | None,
        "How bld lights it; by default through `pins.strobe` if that is wired. Choose `i2c` where"
        " a sensor drives that line, which is then only watched",
    ] = None
    channels: Annotated[int, r.FLASH_CHANNELS] = 2
    switching_mhz: Annotated[int, r.FLASH_SWITCHING_MHZ] = 4
    current_limit_a: Annotated[float, r.CURRENT_LIMIT_A] = 2.8
    ovp_shutdown: Annotated[bool, r.FLASH_OVP_SHUTDOWN] = True
    vin_monitor_v: Annotated[
        float | None, r.VIN_MONITOR_V, "The battery is low below this; not watched by default"
    ] = None
    low_battery: Annotated[str, r.LOW_BATTERY] = "standby"
    txmask: Annotated[
        str | None, r.TXMASK_POLARITY, "The level of Txmask that masks; ignored by default"
    ] = None
    masked_ma: Annotated[
        float,
        r.TORCH_STEPS,
        "What Txmask or a low battery lowers a pulse to, never above `max_torch_ma`",
    ] = 100


class Rt4832aSettings(DeviceSettings):
    i2c: Annotated[I2cAddress, "The bus, and the address if it is not 0x11"]
    pins: Annotated[Pins, "The GPIO lines that are wired"] = Pins()
    pwm: Annotated[PwmAddress | None, "The channel on the PWM pin"] = None
    backlight: Annotated[BacklightTable | None, "The backlight"] = None
    bias: Annotated[BiasTable | None, "The LCD bias rails"] = None
    flash: Annotated[FlashTable | None, "The flash; without this table it stays off"] = None

    def problems(self) -> Iterator[Problem]:
        dimming = self.backlight.dimming if self.backlight else "i2c"
        if self.pwm is None and dimming == "pwm":
            yield Problem("pwm", 'dimming = "pwm" needs pwm = { chip, channel, frequency_hz }')
        if self.pwm is not None and dimming == "i2c":
            yield Problem("pwm", 'is unused: remove it, or set backlight.dimming = "pwm"')
        if self.pwm is not None and not 400 <= self.pwm.frequency_hz <= 20_000:
            yield Problem("pwm.frequency_hz", "must be from 400 to 20000")
        by_pins = self.bias is not None and self.bias.control == "pins"
        for pin in ("enp", "enm"):
            if by_pins and getattr(self.pins, pin) is None:
                yield Problem(f"pins.{pin}", 'is required with bias.control = "pins"')
        if self.flash is not None:
            if self.flash.trigger == "strobe" and self.pins.strobe is None:
                yield Problem("pins.strobe", 'is required with flash.trigger = "strobe"')
            strobed = self.pins.strobe and self.flash.trigger != "i2c"
            if not (strobed or self.pins.enable or self.supply):
                yield Problem(
                    "flash",
                    "a torch has no timeout, and stays lit for as long as the I2C bus is dead;"
                    " wire `pins.strobe` or `pins.enable`, or give the chip a `supply`",
                    warning=True,
                )
            if self.flash.txmask is None and self.pins.txmask is not None:
                yield Problem(
                    "flash.txmask", 'is required with pins.txmask: "active-high" or "active-low"'
                )
