"""The keys of a device in the kernel's LED or LED-flash class."""

from collections.abc import Iterator
from typing import Annotated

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


class FlashTable(FlashSettings):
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

    def problems(self) -> Iterator[Problem]:
        yield from super().problems()
        if (self.torch_lowest_ma or 0) > min(self.torch_full_ma, self.max_torch_ma):
            yield Problem("torch_lowest_ma", "must be at most torch_full_ma and max_torch_ma")
        if (self.fixed_flash_ma or 0) > self.max_flash_ma:
            yield Problem("fixed_flash_ma", "must be at most max_flash_ma")


class SysfsLedSettings(DeviceSettings):
    name: Annotated[str, "The device's folder in /sys/class/leds"]
    backlight: Annotated[BacklightTable | None, "Use the LED as a backlight"] = None
    flash: Annotated[FlashTable | None, "Use the LED as a torch and flash"] = None

    @property
    def folder(self) -> SysfsAddress:
        return SysfsAddress("leds", self.name)

    def sysfs_folders(self) -> tuple[SysfsAddress]:
        return (self.folder,)

    def problems(self) -> Iterator[Problem]:
        if self.name in ("", ".", "..") or "/" in self.name or not self.name.isprintable():
            yield Problem("name", "must be one name from `ls /sys/class/leds`, not a path")
        if (self.backlight is None) == (self.flash is None):
            yield Problem("", "an LED needs exactly one of the tables backlight and flash")
