"""The keys of a device in the kernel's LED or LED-flash class."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal

from bld.plugin import (
    BacklightSettings,
    DeviceSettings,
    FlashSettings,
    Problem,
    Range,
    SysfsAddress,
)

CURRENT_MA = Range(0.001, 100_000)


class BacklightTable(BacklightSettings):
    full_scale_ma: Annotated[
        float | None,
        Range(0.001, 10_000),
        "The current at `max_brightness`; without it, currents are unknown",
    ] = None
    on_outside_change: Annotated[
        Literal["revert", "adopt"],
        "A brightness that another program writes is put back, or becomes the user's level",
    ] = "revert"


class FlashTable(FlashSettings):
    max_flash_ma: Annotated[
        float, Range(0, 100_000), "The highest pulse current; 0 for a torch alone"
    ] = 0.0
    max_duration_ms: Annotated[
        float, Range(0, 10_000), "The longest pulse and hardware timeout; 0 for a torch alone"
    ] = 0.0
    torch_full_ma: Annotated[
        float, CURRENT_MA, "The torch's current at `max_brightness`, which sysfs does not tell"
    ]
    torch_lowest_ma: Annotated[
        float | None,
        CURRENT_MA,
        "The torch's current at brightness 1; by default `torch_full_ma` / `max_brightness`",
    ] = None
    fixed_flash_ma: Annotated[
        float | None, CURRENT_MA, "The pulse's current, for a device without `flash_brightness`"
    ] = None
    flash_lowest_ma: Annotated[
        float | None, CURRENT_MA, "Where `flash_brightness` is not in µA: the current at its lowest"
    ] = None
    flash_full_ma: Annotated[
        float | None,
        CURRENT_MA,
        "Where `flash_brightness` is not in µA: the current at its highest",
    ] = None

    def problems(self) -> Iterator[Problem]:
        yield from super().problems()
        if (self.torch_lowest_ma or 0) > min(self.torch_full_ma, self.max_torch_ma):
            yield Problem("torch_lowest_ma", "must be at most torch_full_ma and max_torch_ma")
        if (self.fixed_flash_ma or 0) > self.max_flash_ma:
            yield Problem("fixed_flash_ma", "must be at most max_flash_ma")
        for pair in (("max_flash_ma", "max_duration_ms"), ("flash_lowest_ma", "flash_full_ma")):
            for key, other in (pair, pair[::-1]):
                if getattr(self, other) and not getattr(self, key):
                    yield Problem(key, f"is required with {other}; give both, or neither")
        if (self.flash_lowest_ma or 0) > min(self.flash_full_ma or math.inf, self.max_flash_ma):
            yield Problem("flash_lowest_ma", "must be at most flash_full_ma and max_flash_ma")


class SysfsLedSettings(DeviceSettings):
    name: Annotated[str, "The device's folder in /sys/class/leds, its path, or a pattern"]
    backlight: Annotated[BacklightTable | None, "Use the LED as a backlight"] = None
    flash: Annotated[FlashTable | None, "Use the LED as a torch and flash"] = None

    @property
    def folder(self) -> SysfsAddress:
        return SysfsAddress("leds", self.name)

    def sysfs_folders(self) -> tuple[SysfsAddress]:
        return (self.folder,)

    def problems(self) -> Iterator[Problem]:
        if {".", ".."} & {*self.name.split("/")} or not self.name.isprintable():
            yield Problem(
                "name", "must be a name from `ls /sys/class/leds`, or a path without dots"
            )
        if (self.backlight is None) == (self.flash is None):
            yield Problem("", "an LED needs exactly one of the tables backlight and flash")
