"""Checks of what groups and the power budget ask of the devices."""

from collections.abc import Mapping
from typing import Any

from bld.config.model import DeviceConfig, PowerSettings
from bld.config.report import Path, Report, alternatives, shown
from bld.config.unknown import UNKNOWN, certain


class Relations:
    """A device that is None could not be read, and is given the benefit of the doubt."""

    def __init__(self, devices: Mapping[str, DeviceConfig | None], report: Report) -> None:
        self._devices = devices
        self._report = report
        self._blended: dict[str, str] = {}

    def check_group(self, name: str, members: tuple[str, ...]) -> None:
        at = self._group_named(name)
        if not members:
            self._report.add(at, "is empty; list the devices whose backlights move together")
        flashes = sum(self._has(member, "flash") for member in members)
        lights = sum(self._has(member, "backlight") for member in members)
        function = "flash" if flashes > lights else "backlight"
        for index, member in enumerate(members):
            if members.index(member) < index:
                self._report.add((*at, index), f"{shown(member)} is listed twice")
            else:
                self.need(member, function, (*at, index))

    def check_blend(self, name: str, members: tuple[str, ...]) -> None:
        at, curves = self._group_named(name), set()
        for key, member in zip(("cool", "warm"), members, strict=True):
            if member in self._blended:
                message = f"{shown(member)} is already {self._blended[member]}; name another device"
                self._report.add((*at, key), message)
            elif self.need(member, "backlight", (*at, key)):
                self._blended[member] = f"the {key} member of {name}"
                curves.add(getattr(self._table(member, "backlight"), "curve", UNKNOWN))
        if len(curves - {UNKNOWN}) > 1:
            self._report.add(at, "its members differ in backlight.curve; give both the same")

    def _group_named(self, name: str) -> Path:
        if name in self._devices:
            self._report.add(("groups", name), "a device has this name too; rename one of them")
        return "groups", name

    def check_power(self, power: PowerSettings) -> None:
        total = 0.0
        for name in self._devices:
            for function in ("backlight", "flash"):
                draw = getattr(self._table(name, function), "draw_ma", UNKNOWN)
                if draw is None:
                    self._report.add(
                        ("devices", name, function, "draw_ma"),
                        "is required with [power]: the battery current, in mA, at full light",
                    )
                elif draw is not UNKNOWN and function == "backlight":
                    total += draw
        if power.battery_ma is not UNKNOWN and round(total, 6) > power.battery_ma:
            self._report.add(
                ("power", "battery_ma"),
                f"must be at least {total:g}, the sum of the backlights' draw_ma",
            )

    def check_sleep(self, name: str) -> None:
        """For a device whose rails power a panel."""
        if (table := self._table(name, "bias")) is not UNKNOWN:
            for problem in certain(table, lambda bias: bias.sleep_problems()):
                at = ("devices", name, "bias", problem.key)
                self._report.add(at, problem.message, warning=problem.warning)

    def _table(self, name: str, function: str) -> Any:
        device = self._devices[name]
        return UNKNOWN if device is None else getattr(device.settings, function, None)

    def _has(self, name: str, function: str) -> bool:
        return name in self._devices and self._table(name, function) is not None

    def need(self, name: str, function: str, at: Path) -> bool:
        if self._has(name, function):
            return True
        able = [other for other in self._devices if self._table(other, function) is not None]
        cause = f"has no {function} table" if name in self._devices else "is not a device"
        self._report.add(at, f"{shown(name)} {cause}; {alternatives(name, able)}")
        return False
