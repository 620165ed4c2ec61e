"""A device of the kernel's backlight class, with the habits that trip programs up.

It starts powered off at a high brightness, and still glows at brightness 0.
"""

import struct
from typing import Any

from bld.plugin import NoAnswer, Twin, Wiring

STATE = struct.Struct("<?II")
DEFAULT_BRIGHTNESS = 200
DEFAULT_FULL_MA = 20.0
GAMMA = 2.2


class BacklightClassTwin(Twin):
    injections = ("max_brightness", "non_linear", "unknown_scale")

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        table = wiring.table["backlight"]
        self._full_ma: float = table.get("full_scale_ma") or DEFAULT_FULL_MA
        self._top = 255
        self._scale: str = table.get("scale") or "linear"
        used, self._brightness, self._power = STATE.unpack_from(wiring.memory)
        if not used:
            self._store(DEFAULT_BRIGHTNESS, 4)

    def inspect(self, t: float) -> dict[str, Any]:
        share = max(self._brightness, 0.5) / self._top
        if self._scale == "non-linear":
            share **= GAMMA
        return {"backlight_ma": 0.0 if self._power else self._full_ma * share}

    def sysfs_read(self, t: float, attribute: str) -> str | None:
        return {
            "brightness": str(self._brightness),
            "actual_brightness": str(self._brightness),
            "max_brightness": str(self._top),
            "bl_power": str(self._power),
            "scale": self._scale,
            "type": "raw",
        }.get(attribute)

    def sysfs_write(self, t: float, attribute: str, value: str) -> None:
        highest = {"brightness": self._top, "bl_power": 4}.get(attribute, -1)
        if not (value.isdecimal() and len(value) < 11 and int(value) <= highest):
            raise NoAnswer(f"the kernel refuses {value!r} for {attribute}")
        if attribute == "brightness":
            self._store(int(value), self._power)
        else:
            self._store(self._brightness, int(value))

    def inject(self, t: float, name: str, active: bool, value: float | None) -> None:
        if name == "max_brightness":
            self._top = int(min(max(value or 255, 1), 2**31 - 1)) if active else 255
            self._store(min(self._brightness, self._top), self._power)
        elif name == "non_linear":
            self._scale = "non-linear" if active else "linear"
        else:
            self._scale = "unknown" if active else "linear"

    def brown_out(self, t: float) -> None:
        self._store(min(DEFAULT_BRIGHTNESS, self._top), self._power)

    def _store(self, brightness: int, power: int) -> None:
        self._brightness, self._power = brightness, power
        STATE.pack_into(self.wiring.memory, 0, True, brightness, power)
