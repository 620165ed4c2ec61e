"""The RT4539A's MTP, from which registers 00 to 0B load at each power-on."""

from collections.abc import Callable

from bld.plugin import Clock, HardwareError, Memory, Registers, Waits
from bld_rt4539a import registers as r
from bld_rt4539a.settings import Rt4539aSettings

# The datasheet gives no duration, and there is no busy flag.
PROGRAM_MS = 1000
RETRY_S = 0.1


class Mtp(Memory):
    def __init__(self, settings: Rt4539aSettings, registers: Registers, clock: Clock) -> None:
        dark = {r.ENABLE: False, r.BRIGHTNESS_HIGH: 0, r.BRIGHTNESS_LOW: 0}
        self._values = settings.register_settings() | dark
        self._registers = registers
        self._clock = clock

    def read(self) -> dict[int, int]:
        try:
            self._registers.set({r.MTP_READ: True}, force=True)
            return dict(enumerate(self._registers.i2c.read(0, r.COUNT)))
        finally:
            self._insist(self._end_redirect)

    def wanted(self) -> dict[int, int]:
        # What is stored keeps its reserved bits, and its code for a value that has several.
        image = self.read()
        for field, value in self._values.items():
            byte = image[field.register]
            if field.decode(byte) != value:
                image[field.register] = byte & ~field.mask | field.encode(value)
        return image

    def program(self) -> Waits:
        # The chip stores its live registers, so they must hold the image for a while.
        image = bytes(self.wanted().values())
        live = self._registers.i2c.read(0, r.COUNT)
        try:
            self._load(image)
            try:
                self._registers.set({r.MTP_PROGRAM: True}, force=True, once=True)
            finally:
                yield PROGRAM_MS  # Even a write that failed may have started it.
        finally:
            self._insist(self._end_redirect)
            self._insist(lambda: self._load(live))

    def _insist(self, clean_up: Callable[[], None]) -> None:
        """No daemon will mend what a failed clean-up leaves, so it gets a later second chance."""
        try:
            clean_up()
        except HardwareError:
            self._clock.sleep(RETRY_S)
            clean_up()

    def _end_redirect(self) -> None:
        self._registers.set({r.MTP_READ: False}, force=True)

    def _load(self, image: bytes) -> None:
        """Write all registers with the backlight off; the last of them may switch it on."""
        self._registers.set({r.ENABLE: False}, force=True)
        self._registers.write(0, image)
