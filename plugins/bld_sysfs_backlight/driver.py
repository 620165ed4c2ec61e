"""The kernel's backlight class. Brightness 0 is still lit on some panels, so dark is `bl_power`."""

from bld.plugin import Backlight, Driver, HardwareError, Linear, Ports, Seen, Sysfs, Waits
from bld_sysfs_backlight.settings import BacklightTable, SysfsBacklightSettings

POWER_ON, POWER_OFF = 0, 4
PROVISIONAL_MAX = 255


class _Light(Backlight):
    def __init__(self, table: BacklightTable, sysfs: Sysfs, name: str) -> None:
        even = table.scale == "non-linear"
        super().__init__(table, Linear(PROVISIONAL_MAX, table.full_scale_ma, even=even))
        self.shared = True
        self.adopts = table.on_outside_change == "adopt"
        self._table = table
        self._sysfs = sysfs
        self._name = name
        self._known: dict[str, int] = {}
        self._blanked_outside = False

    def number(self, attribute: str) -> int:
        text = self._sysfs.read(attribute)
        if text is None or not text.isdecimal():
            raise HardwareError(f"{attribute} of {self._name} holds no number; check `name`")
        return int(text)

    def learn_scale(self) -> None:
        top = self.number("max_brightness")
        if not top:
            raise HardwareError(f"{self._name} has a max_brightness of 0; check its kernel driver")
        even = (self._table.scale or self._sysfs.read("scale")) == "non-linear"
        if even and self._table.full_scale_ma is not None:
            raise HardwareError(
                f"the kernel calls the scale of {self._name} non-linear, so its currents are"
                ' unknown; remove full_scale_ma, or set scale = "linear"'
            )
        self.scale = Linear(top, self._table.full_scale_ma, even=even)

    def found(self) -> float:
        if self.number("bl_power") != POWER_ON:
            return 0.0
        # A powered backlight may shine at 0, so it is never left at the level that blanks it.
        code = self.number("brightness") or (0 if self._table.start_level else 1)
        return self.scale.fraction(min(code, self.scale.max_code))

    def configure(self, code: int) -> None:
        self._known = {name: self.number(name) for name in ("brightness", "bl_power")}
        self._blanked_outside = False

    def set(self, code: int, ramp_ms: float | None) -> None:
        if code:
            self._write("brightness", code)
            if not self._blanked_outside:
                self._write("bl_power", POWER_ON)
        elif self._known.get("bl_power", POWER_ON) == POWER_ON:
            self._write("bl_power", POWER_OFF)
            self._write("brightness", 0)
        else:
            # Its brightness stays, for whoever blanked it and will only write `bl_power` again.
            self._blanked_outside = False

    def look(self) -> Seen:
        before = self._known
        self._known = now = {name: self.number(name) for name in ("brightness", "bl_power")}
        blanked = now["bl_power"] != POWER_ON
        newly = before.get("bl_power") == POWER_ON
        self._blanked_outside = blanked and (newly or self._blanked_outside)
        changed = now["brightness"] != before.get("brightness", now["brightness"])
        # Some programs blank by writing 0 to both files, which is no choice of level.
        chosen = changed and (now["brightness"] or not blanked)
        return Seen(now["brightness"] if chosen else None, blanked)

    def intact(self) -> bool:
        # Not `bl_power`: the display stack blanks through it, and must not be fought.
        return self._known.get("brightness") in (None, self.number("brightness"))

    def _write(self, attribute: str, value: int) -> None:
        if self._known.pop(attribute, None) != value:
            self._sysfs.write(attribute, value)
        self._known[attribute] = value


class SysfsBacklight(Driver):
    def __init__(self, settings: SysfsBacklightSettings, ports: Ports) -> None:
        self._light = _Light(settings.backlight, ports.sysfs(settings.folder), settings.name)
        self.backlight = self._light

    def power_up(self) -> Waits:
        self._light.learn_scale()
        return ()

    def identify(self) -> None:
        self._light.learn_scale()

    def intact(self) -> bool:
        return self._light.intact()
