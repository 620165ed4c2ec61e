"""Light sensors, thermal zones and batteries in sysfs, found by name."""

import os
import re
from collections.abc import Iterator
from typing import NamedTuple

from bld import paths
from bld.config.auto import MAX_LUX, AmbientRule, LimitRule
from bld.errors import BldError

_LIGHT_CHANNEL = re.compile(r"(in_illuminance\d*(?:_both|_clear)?)_(input|raw)")


class SensorError(BldError):
    """A sensor is missing, cannot be read, or gives nonsense."""


class Reading(NamedTuple):
    value: float
    charging: bool = False


class Sensor:
    """`read` may block for as long as the kernel's driver likes."""

    kind: str
    unit: str
    folders: str
    name_files: tuple[str, ...]
    sane: tuple[float, float]

    def __init__(self, name: str) -> None:
        self.name = name
        self.folder: str | None = None
        self._parent = os.path.join(paths.sys_root(), self.folders)

    def read(self) -> Reading:
        """The kernel reuses its folders' numbers, so the name is checked each time."""
        if self.folder is None or self.name not in self._names(self.folder):
            self.folder = self._find()
        try:
            reading = self._read(self.folder)
        except OSError as error:
            self.folder = None
            raise SensorError(f"cannot read {error.filename}: {error.strerror}") from None
        if not self.sane[0] <= reading.value <= self.sane[1]:
            raise SensorError(f"it gives {reading.value:g} {self.unit}, which cannot be")
        return reading

    def _read(self, folder: str) -> Reading:
        raise NotImplementedError

    def _fits(self, folder: str) -> bool:
        return True

    def _names(self, folder: str) -> Iterator[str]:
        for file in self.name_files:
            if name := _optional(folder, file):
                yield name

    def _find(self) -> str:
        folders = [os.path.join(self._parent, each) for each in _listed(self._parent)]
        folders = [folder for folder in folders if self._fits(folder)]
        for folder in folders:
            if self.name in self._names(folder):
                return folder
        others = ", ".join(name for folder in folders for name in self._names(folder))
        fix = f"there are {others}" if others else "there is none, so load its driver"
        raise SensorError(f"no {self.kind} in {self._parent} has this name; {fix}")


class LightSensor(Sensor):
    kind, unit, folders, name_files = "light sensor", "lux", "bus/iio/devices", ("name", "label")
    sane = (0, MAX_LUX)

    def _fits(self, folder: str) -> bool:
        return any(map(_LIGHT_CHANNEL.fullmatch, _listed(folder)))

    def _read(self, folder: str) -> Reading:
        files = _listed(folder)
        channels = [found for file in files if (found := _LIGHT_CHANNEL.fullmatch(file))]
        if not channels:
            raise SensorError(f"{folder} has no in_illuminance channel")
        channel = min(channels, key=lambda found: (found[2] == "raw", len(found[1])))

        def factor(name: str, default: float) -> float:
            own, shared = f"{channel[1]}_{name}", f"in_illuminance_{name}"
            file = own if own in files else shared
            return _number(folder, file) if file in files else default

        lux = _number(folder, channel[0])
        if channel[2] == "raw" and lux >= 0:
            # In the dark, a negative offset can leave less than nothing.
            lux = max(lux + factor("offset", 0), 0) * factor("scale", 1)
        return Reading(lux)


class ThermalZone(Sensor):
    kind, unit, folders, name_files = "thermal zone", "°C", "class/thermal", ("type",)
    sane = (-60, 200)

    def _fits(self, folder: str) -> bool:
        return not os.path.basename(folder).startswith("cooling_device")

    def _read(self, folder: str) -> Reading:
        return Reading(_number(folder, "temp") / 1000)


class Battery(Sensor):
    kind, unit, folders = "battery", "%", "class/power_supply"
    sane = (0, 110)  # A gauge that has just learnt a new capacity can pass 100.

    def _names(self, folder: str) -> Iterator[str]:
        yield os.path.basename(folder)

    def _read(self, folder: str) -> Reading:
        if _optional(folder, "present") == "0":
            raise SensorError("it is taken out")
        charging = _optional(folder, "status") in ("Charging", "Full")
        return Reading(_number(folder, "capacity"), charging)


def sensor_of(rule: AmbientRule | LimitRule) -> Sensor:
    if isinstance(rule, AmbientRule):
        return LightSensor(rule.sensor)
    return ThermalZone(rule.thermal_zone) if rule.thermal_zone else Battery(str(rule.battery))


def _listed(folder: str) -> list[str]:
    try:
        return sorted(os.listdir(folder))
    except OSError:
        return []


def _text(folder: str, file: str) -> str:
    path = os.path.join(folder, file)
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    try:
        return os.read(descriptor, 256).decode(errors="replace").strip()
    except OSError as error:
        error.filename = path
        raise
    finally:
        os.close(descriptor)


def _optional(folder: str, file: str) -> str | None:
    try:
        return _text(folder, file)
    except OSError:
        return None


def _number(folder: str, file: str) -> float:
    text = _text(folder, file)
    if not re.fullmatch(r"[-+]?[0-9]{1,20}(\.[0-9]*)?(e-[0-9]+)?", text):
        raise SensorError(f"its {file} holds {text[:40]!r}, which is no number")
    return float(text)
