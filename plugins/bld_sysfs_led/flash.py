"""An LED as a torch and, in the kernel's LED-flash class, as a flash. That counts in µA and µs."""

import contextlib
import errno

from bld.plugin import Flash, HardwareError, Steps
from bld_sysfs_led.folder import Folder
from bld_sysfs_led.settings import FlashTable

LEAST_MAXIMUM = 10_000
"""No flash ends below 10 mA or 10 ms. A maximum under this is a code, or in mA or ms."""
BUSY_POLL_S = 0.005


class LedFlash(Flash):
    def __init__(self, table: FlashTable, folder: Folder) -> None:
        super().__init__(table)
        self._table = table
        self._folder = folder
        self._learnt = False
        self._has_strobe = True
        self.torch_lit: bool | None = False
        """It was lit from here and is not known to be out; None if another may have lit it."""
        # Provisional, until the device is asked.
        self.torch_ma = Steps(table.max_torch_ma, table.max_torch_ma)
        self.flash_ma = Steps(table.max_flash_ma, table.max_flash_ma)
        self.timeout_ms = Steps(table.max_duration_ms, table.max_duration_ms)
        if not table.max_flash_ma:
            self.no_pulse = "its table has no max_flash_ma and max_duration_ms"

    def check_class(self) -> str | None:
        """Why the pulses that the board asks for cannot be given, if they cannot."""
        table, folder = self._table, self._folder
        folder.number("max_brightness", 1)
        if folder.read("max_flash_timeout") is None:
            with contextlib.suppress(HardwareError):  # Not every driver lets it be read.
                self._has_strobe = folder.read("flash_strobe") is not None
            if table.max_flash_ma:
                return (
                    f"{folder.path} has no flash_timeout, and a pulse needs a hardware timeout;"
                    " for a torch alone, remove max_flash_ma and max_duration_ms"
                )
        if not table.max_flash_ma:
            return None
        if (longest := folder.number("max_flash_timeout", 1)) < LEAST_MAXIMUM:
            return f"{folder.path}/max_flash_timeout is {longest}, which cannot be µs"
        fixed = folder.read("max_flash_brightness") is None
        if fixed != (table.fixed_flash_ma is not None):
            has, fix = ("no", "state its current as") if fixed else ("a", "remove")
            raise HardwareError(f"{folder.path} has {has} flash_brightness; {fix} fixed_flash_ma")
        top = LEAST_MAXIMUM if fixed else folder.number("max_flash_brightness", 1)
        if top < LEAST_MAXIMUM and table.flash_full_ma is None:
            return (
                f"{folder.path}/max_flash_brightness is {top}, which cannot be µA; give the"
                " currents of its lowest and highest value as flash_lowest_ma and flash_full_ma"
            )
        if top >= LEAST_MAXIMUM and table.flash_full_ma is not None:
            raise HardwareError(
                f"{folder.path} counts in µA; remove flash_lowest_ma and flash_full_ma"
            )
        return None

    def learn_steps(self, obstacle: str | None) -> None:
        if self._learnt and not obstacle:
            return
        table, folder = self._table, self._folder
        top, full = folder.number("max_brightness", 1), table.torch_full_ma
        self.torch_ma = _even(table.torch_lowest_ma or full / top, full, 1, top)
        self.flash_ma = self.timeout_ms = Steps(0, 0)
        if table.max_flash_ma:
            self.no_pulse = obstacle
        if not self.no_pulse:
            self.timeout_ms = folder.steps("flash_timeout")
            self.flash_ma = self._currents()
        for key, steps in (
            ("max_torch_ma", self.torch_ma),
            ("max_flash_ma", self.flash_ma),
            ("max_duration_ms", self.timeout_ms),
        ):
            if steps.low > getattr(table, key):
                raise HardwareError(
                    f"the lowest step of {folder.path}, {steps.low:g}, is above {key};"
                    " raise that limit if the LED allows it"
                )
        self._learnt = not obstacle

    def _currents(self) -> Steps:
        table, folder = self._table, self._folder
        if table.fixed_flash_ma:
            return Steps(table.fixed_flash_ma, table.fixed_flash_ma)
        if table.flash_lowest_ma and table.flash_full_ma:
            codes = folder.rounded("flash_brightness", 0), folder.number("max_flash_brightness")
            return _even(table.flash_lowest_ma, table.flash_full_ma, *codes)
        return folder.steps("flash_brightness")

    def torch(self, current_ma: float) -> None:
        lit_before, self.torch_lit = self.torch_lit, True
        try:
            self._folder.write("brightness", self.torch_ma.encode(current_ma))
        except HardwareError as error:
            self.torch_lit = lit_before or error.errno != errno.EBUSY
            raise

    def prepare(self, current_ma: float, timeout_ms: float) -> None:
        if self.no_pulse:
            raise HardwareError(self.no_pulse)
        settings = {"flash_timeout": round(timeout_ms * 1000)}
        if self._table.flash_full_ma is not None:
            settings["flash_brightness"] = self.flash_ma.encode(current_ma)
        elif self._table.fixed_flash_ma is None:
            settings["flash_brightness"] = round(current_ma * 1000)
        for attribute, wanted in settings.items():
            if (taken := self._folder.rounded(attribute, wanted)) > wanted:
                self._learnt = False
                raise HardwareError(
                    f"{self._folder.path}/{attribute} rounded {wanted} up to {taken},"
                    " so the pulse was not fired; ask for another value"
                )

    def fire(self) -> None:
        self._folder.write("flash_strobe", 1)

    def off(self) -> None:
        """Some drivers refuse `flash_strobe` under a torch, and `brightness` in a pulse."""
        stopped = False
        try:
            stopped = not self.torch_lit and self._stop_strobe()
        finally:
            by_sysfs = self.end_torch()
        while by_sysfs and not stopped and not self._stop_strobe():
            if not self._folder.settling:
                # The controller's other LED has a torch, under which this one has no pulse.
                if self._folder.read("flash_strobe") != "0":
                    raise HardwareError(f"{self._folder.path}/flash_strobe stays busy")
                return
            self._folder.clock.sleep(BUSY_POLL_S)

    def lit(self) -> bool:
        """A torch that is found counts as ours from then on, so `off` ends V4L2's too."""
        folder = self._folder
        lit = folder.brightness() != 0
        while lit and folder.settling:
            folder.clock.sleep(BUSY_POLL_S)
            lit = folder.brightness() != 0
        if lit:
            self.torch_lit = self.torch_lit or None
        return lit

    def end_torch(self) -> bool:
        """Returns false if that took the V4L2 sub-device."""
        folder = self._folder
        try:
            folder.write("brightness", 0)
        except HardwareError as error:
            if error.errno != errno.EBUSY or self.torch_lit is False:
                raise
            if folder.brightness() != 0:
                folder.write("v4l2_led_mode", 0)
            if folder.brightness() != 0:
                raise
            self.torch_lit = False
            return False
        while self.torch_lit is not False and folder.brightness():
            if not folder.settling:
                raise HardwareError(f"{folder.path}/brightness does not go to 0")
            folder.clock.sleep(BUSY_POLL_S)
        self.torch_lit = False
        return True

    def _stop_strobe(self) -> bool:
        """Returns false if the driver is busy."""
        try:
            if self._has_strobe:
                self._folder.write("flash_strobe", 0)
        except HardwareError as error:
            if error.errno not in (errno.EBUSY, errno.ENOENT):
                raise
            return error.errno == errno.ENOENT
        return True


def _even(lowest_ma: float, full_ma: float, first_code: int, last_code: int) -> Steps:
    if last_code > first_code and lowest_ma < full_ma:
        step = (full_ma - lowest_ma) / (last_code - first_code)
        return Steps(lowest_ma, full_ma, step, first_code=first_code)
    return Steps(full_ma, full_ma, first_code=first_code)
