"""An LED's folder in sysfs."""

import errno
import math

from bld.plugin import HardwareError, Ports, Steps
from bld_sysfs_led.settings import SysfsLedSettings

FINEST_STEP = 500
LAG_S = 0.1
"""A write to `brightness` may return before the kernel's driver has acted: this long is allowed."""


class Folder:
    def __init__(self, settings: SysfsLedSettings, ports: Ports) -> None:
        self.path = settings.name if "/" in settings.name else f"/sys/class/leds/{settings.name}"
        self.clock = ports.clock
        self._sysfs = ports.sysfs(settings.folder)
        self.read = self._sysfs.read
        self._settled_at = -math.inf

    @property
    def settling(self) -> bool:
        """`brightness` may still read as it did before the last write."""
        return self.clock.now() < self._settled_at

    def write(self, attribute: str, value: int) -> None:
        try:
            self._sysfs.write(attribute, value)
        except HardwareError as error:
            if error.errno != errno.EBUSY:
                raise
            cause = "a program has its V4L2 sub-device open"
            if attribute == "flash_strobe":
                cause = f"a torch of the same controller is lit, or {cause}"
            raise HardwareError(f"{error}; {cause}", errno=errno.EBUSY) from error
        if attribute == "brightness":
            self._settled_at = self.clock.now() + LAG_S

    def brightness(self) -> int | None:
        """None while a hardware trigger has the LED, as the kernel then cannot tell."""
        try:
            return self.number("brightness")
        except HardwareError as error:
            if error.errno != errno.ENODATA:
                raise
            return None

    def number(self, attribute: str, lowest: int = 0) -> int:
        text = self.read(attribute)
        if text is None or not text.isdecimal() or int(text) < lowest:
            raise HardwareError(f"{self.path}/{attribute} holds no usable number; check `name`")
        return int(text)

    def rounded(self, attribute: str, value: int) -> int:
        """Write a flash setting, and return the step that the kernel took for it."""
        self.write(attribute, value)
        return self.number(attribute)

    def steps(self, attribute: str) -> Steps:
        """A flash setting's steps, in mA or ms. Sysfs tells only the highest: try for the rest."""
        highest, lowest = self.number(f"max_{attribute}", 1), self.rounded(attribute, 0)
        step, nudge = 0, FINEST_STEP
        while step <= 0 and nudge <= highest - lowest:
            step = self.rounded(attribute, lowest + nudge) - lowest
            nudge *= 2
        if step <= 0:
            return Steps(highest / 1000, highest / 1000)
        top = highest - (highest - lowest) % step
        return Steps((lowest or step) / 1000, top / 1000, step / 1000)
