"""The RT4832A as a whole: its power, its identity and its flags."""

from collections.abc import Iterator
from itertools import islice
from types import MappingProxyType

from bld.plugin import Driver, HardwareError, Ports, Reaction, Registers, Waits, fields_of
from bld_rt4832a import registers as r
from bld_rt4832a.backlight import Rt4832aBacklight
from bld_rt4832a.bias import Rt4832aBias
from bld_rt4832a.flash import Rt4832aFlash, disable_flash
from bld_rt4832a.settings import Rt4832aSettings

START_MS = 10
# The registers that are rewritten least come first, as a rewrite would hide a reset.
WITNESSES = (0x08, 0x0D, 0x0E, 0x0F, 0x02, 0x03, 0x0A, 0x09, 0x07)


class Rt4832a(Driver):
    flags = MappingProxyType(
        {
            "over_temperature": Reaction.COOL_DOWN,
            "over_voltage": Reaction.FLASH_OFF,
            "short_circuit": Reaction.FLASH_OFF,
            "output_short": Reaction.FLASH_OFF,
            "over_current": Reaction.REPORT,
            "input_voltage": Reaction.LOW_BATTERY,
            "timeout": Reaction.PULSE_ENDED,
            "txmask_event": Reaction.PULSE_MASKED,
            "positive_short": Reaction.BIAS_OFF,
            "negative_short": Reaction.BIAS_OFF,
            "boost_over_current": Reaction.REPORT,
            "positive_over_current": Reaction.REPORT,
            "negative_over_current": Reaction.REPORT,
            "backlight_over_voltage": Reaction.REPORT,
            "backlight_over_current": Reaction.REPORT,
        }
    )

    def __init__(self, settings: Rt4832aSettings, ports: Ports) -> None:
        pins = settings.pins
        self._regs = self.registers = regs = Registers(ports.i2c(settings.i2c), fields_of(r))
        self.enable = ports.line("enable", pins.enable) if pins.enable else None
        backlight = bias = flash = None
        if settings.backlight:
            backlight = Rt4832aBacklight(settings.backlight, settings.pwm, regs, ports)
        if settings.bias:
            bias = Rt4832aBias(settings.bias, pins, regs, ports)
        if settings.flash:
            flash = Rt4832aFlash(settings.flash, pins, regs, ports, backlight)
        self.backlight, self.bias, self.flash = backlight, bias, flash
        self._backlight = backlight
        self.configuration = {
            field: value
            for function in (backlight, bias, flash)
            if function is not None
            for field, value in function.configuration.items()
        }

    def power_up(self) -> Iterator[float]:
        if self._backlight is not None:
            self._backlight.configured = False
        if self.enable is not None:
            was_up = self.enable.get()
            self.enable.set(True)
            if not was_up:
                yield START_MS
        self.identify()
        disable_flash(self._regs)

    def power_down(self) -> Waits:
        get = self._regs.get
        # A function that the board file leaves out may be in use by someone else.
        others = (self.backlight is None and get(r.BACKLIGHT_ENABLE)) or (
            self.bias is None
            and (get(r.POSITIVE_ENABLE) or get(r.NEGATIVE_ENABLE) or get(r.BIAS_CONTROL) == "pins")
        )
        return () if others else super().power_down()

    def identify(self) -> None:
        vendor = r.VENDOR.decode(self._regs.i2c.read(r.VENDOR.register)[0])
        if vendor != r.RICHTEK:
            raise HardwareError(
                f"the chip that answers is no RT4832A: its vendor ID is {vendor}, not {r.RICHTEK};"
                " check `chip` and `i2c`"
            )

    def intact(self) -> bool:
        if self._backlight is not None and self._backlight.lost_strings:
            return False
        changed = (at for at in WITNESSES if self._regs.byte(at) != r.RESET[at])
        return all(map(self._regs.holds, islice(changed, 2)))

    def safe_off(self) -> None:
        # Flash Enable alone decides, so the strobe line, which may be taken, is not needed.
        disable_flash(self._regs)
