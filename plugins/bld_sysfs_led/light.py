"""An LED of the kernel's LED class as a backlight."""

from bld.plugin import Backlight, Driver, Linear, Seen, Waits
from bld_sysfs_led.folder import Folder
from bld_sysfs_led.settings import BacklightTable

PROVISIONAL_MAX = 255


class _Light(Backlight):
    def __init__(self, table: BacklightTable, folder: Folder) -> None:
        super().__init__(table, Linear(PROVISIONAL_MAX, table.full_scale_ma))
        self.shared = True
        self.adopts = table.on_outside_change == "adopt"
        self._folder = folder
        self.code: int | None = None

    def found(self) -> float:
        return min(self.scale.fraction(self._folder.brightness() or 0), 1.0)

    def configure(self, code: int) -> None:
        self.code = None
        if "[none]" not in (self._folder.read("trigger") or "[none]"):
            # Only 0 detaches a trigger; any other brightness becomes the trigger's own.
            self.set(0, 0)
        elif not self._folder.settling:
            self.code = self._folder.brightness()

    def set(self, code: int, ramp_ms: float | None) -> None:
        if code != self.code:
            self.code = None
            self._folder.write("brightness", code)
            self.code = code

    def look(self) -> Seen:
        if self._folder.settling or (found := self._folder.brightness()) == self.code:
            return Seen()
        if self.adopts:
            self.code = self.code if found is None else found
            return Seen(found)
        # A driver that reads back its hardware's rounding gets the same write at each poll.
        written = self.code or 0
        self.configure(written)
        self.set(written, 0)
        return Seen()


class LightDriver(Driver):
    def __init__(self, table: BacklightTable, folder: Folder) -> None:
        self._folder = folder
        self.backlight = self._light = _Light(table, folder)

    def power_up(self) -> Waits:
        self.identify()
        return ()

    def identify(self) -> None:
        top = self._folder.number("max_brightness", 1)
        self._light.scale = Linear(top, self._light.scale.full_ma)

    def intact(self) -> bool:
        # Some drivers read back what their hardware made of the value, so compare only on and off.
        found = None if self._folder.settling else self._folder.brightness()
        return found is None or bool(found) == bool(self._light.code)
