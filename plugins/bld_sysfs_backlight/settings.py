"""The keys of a device in the kernel's backlight class."""

from collections.abc import Iterator
from typing import Annotated, Literal

from bld.plugin import BacklightSettings, DeviceSettings, Problem, Range, SysfsAddress


class BacklightTable(BacklightSettings):
    scale: Annotated[
        Literal["linear", "non-linear"] | None,
        "How light follows `brightness`; by default what the kernel says, and linear if unknown",
    ] = None
    full_scale_ma: Annotated[
        float | None,
        Range(0.001, 10_000),
        "One string's current at `max_brightness`; without it, currents are unknown",
    ] = None
    on_outside_change: Annotated[
        Literal["revert", "adopt"],
        "A brightness that another program writes is put back, or becomes the user's level",
    ] = "revert"

    def problems(self) -> Iterator[Problem]:
        yield from super().problems()
        if self.full_scale_ma is not None and self.scale == "non-linear":
            yield Problem("full_scale_ma", "gives no currents on a non-linear scale: remove it")


class SysfsBacklightSettings(DeviceSettings):
    name: Annotated[str, "The device's folder in /sys/class/backlight, its path, or a pattern"]
    backlight: Annotated[BacklightTable, "The backlight"] = BacklightTable()

    @property
    def folder(self) -> SysfsAddress:
        return SysfsAddress("backlight", self.name)

    def sysfs_folders(self) -> tuple[SysfsAddress]:
        return (self.folder,)

    def problems(self) -> Iterator[Problem]:
        if {".", ".."} & {*self.name.split("/")} or not self.name.isprintable():
            yield Problem(
                "name", "must be a name from `ls /sys/class/backlight`, or a path without dots"
            )
