"""The RT4539A. It has no ID and no flags, and its MTP decides what it does when EN rises."""

from bld.plugin import Driver, HardwareError, Ports, Registers, Waits, fields_of
from bld_rt4539a import registers as r
from bld_rt4539a.backlight import Rt4539aBacklight
from bld_rt4539a.memory import Mtp
from bld_rt4539a.settings import Rt4539aSettings

WAKE_MS, SLOW_WAKE_MS, RESET_MS = 5, 20, 2


class Rt4539a(Driver):
    backlight: Rt4539aBacklight
    registers: Registers

    def __init__(self, settings: Rt4539aSettings, ports: Ports) -> None:
        if settings.pins.enable is not None:
            self.enable = ports.line("enable", settings.pins.enable)
        strings = {f"string_{n}": field for n, field in r.strings(settings.package).items()}
        self.registers = Registers(ports.i2c(settings.i2c), fields_of(r) | strings)
        self.backlight = Rt4539aBacklight(settings, ports, self.registers)
        self.configuration = self.backlight.configuration
        self.memory = Mtp(settings, self.registers, ports.clock)
        self._clock = ports.clock

    def power_up(self) -> Waits:
        was_down = self.enable is not None and not self.enable.get()
        if was_down:
            self.backlight.park_pwm()
        if self.enable is not None:
            self.enable.set(True)
        if was_down:
            yield WAKE_MS
        first = {r.MTP_READ: False} | ({r.ENABLE: False} if was_down else {})
        try:
            self.registers.set(first)
        except HardwareError:
            if not (was_down or self.enable is None):  # Without EN, its supply may just have come.
                raise
            yield SLOW_WAKE_MS
            self.registers.set(first)

    def power_down(self) -> Waits:
        if self.enable is not None:
            if (sloping_s := self.backlight.settles_at - self._clock.now()) > 0:
                yield sloping_s * 1000
            self.enable.set(False)
            yield RESET_MS

    def identify(self) -> None:
        self.registers.i2c.read(0)

    def intact(self) -> bool:
        # MTP may hold anything, so no single register is sure to show a reset.
        return self.registers.holds(0, r.COUNT)
