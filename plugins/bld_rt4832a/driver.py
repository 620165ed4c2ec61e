"""The RT4832A as a whole: its power, its resets, its identity and its flags."""

from collections import ChainMap
from collections.abc import Iterator
from types import MappingProxyType

from bld.plugin import Driver, Field, HardwareError, Ports, Reaction, Value, Waits
from bld_rt4832a import registers as r
from bld_rt4832a.backlight import Rt4832aBacklight
from bld_rt4832a.bias import Rt4832aBias
from bld_rt4832a.cache import QUIET, Cache, survives_reset
from bld_rt4832a.flash import Rt4832aFlash, disable_flash
from bld_rt4832a.settings import Rt4832aSettings

START_MS = 10
"""After EN rises, and after a software reset."""
SPARE_WITNESS: dict[Field, Value] = {r.VIN_MONITOR_V: 2.6}
"""For a board whose settings are as after a reset: the threshold of a monitor that is off."""
BACKLIGHT_SETTINGS = (
    *(r.OVP_V, r.MAPPING, r.PWM_POLARITY, r.SWITCHING_KHZ, r.RAMP_MS, r.RESOLUTION_BITS),
    *(r.BRIGHTNESS_HIGH, r.BRIGHTNESS_LOW, r.PWM_ENABLE, r.OVP_SHUTDOWN, r.STRING1, r.STRING2),
)


def _shared_registers(settings: Rt4832aSettings) -> set[int]:
    """A function that the board file leaves out may be in use by another program."""
    backlight = () if settings.backlight else (r.PWM_ENABLE, r.BACKLIGHT_ENABLE)
    bias = () if settings.bias else (r.PERIODIC, r.BIAS_CONTROL)
    return {field.register for field in (*backlight, *bias)}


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
        self._regs = self.registers = regs = Cache(
            ports.i2c(settings.i2c), _shared_registers(settings)
        )
        self.enable = ports.line("enable", pins.enable) if pins.enable else None
        backlight = bias = flash = None
        if settings.backlight:
            backlight = Rt4832aBacklight(settings.backlight, settings.pwm, regs, ports)
        if settings.bias:
            bias = Rt4832aBias(settings.bias, pins, regs, ports)
        if settings.flash:
            flash = Rt4832aFlash(settings.flash, pins, regs, ports, backlight)
        self.backlight, self.bias, self.flash = backlight, bias, flash
        self._flash = flash
        # Not a copy, as the bias changes its part for periodic mode.
        self.configuration = ChainMap(*(f.configuration for f in (flash, bias, backlight) if f))
        self._needs_spare_witness = not self._has_witness(settings)
        self._flagged = False

    def power_up(self) -> Iterator[float]:
        if self.enable is not None:
            was_up = self.enable.get()
            self.enable.set(True)
            if not was_up:
                yield START_MS
        self.identify()
        disable_flash(self._regs)
        if self._needs_spare_witness:
            self._regs.set(SPARE_WITNESS)
            self._regs.configured(SPARE_WITNESS)

    def power_down(self) -> Waits:
        if self._can_drop_enable():
            return super().power_down()
        if not self.can_reset():
            return ()
        return self._reset(r.RESET_ALL if self.bias else r.RESET_BUT_BIAS)

    def can_reset(self, *, but_bias: bool = False) -> bool:
        if not but_bias and self._can_drop_enable():
            return True
        return self._flagged and not self._lit_by_another()

    def reset_but_bias(self) -> Waits:
        return self._reset(r.RESET_BUT_BIAS)

    def poll(self) -> frozenset[str]:
        raised = self._regs.flags()
        self._flagged = bool(raised)
        return raised

    def identify(self) -> None:
        vendor = r.VENDOR.decode(self._regs.i2c.read(r.VENDOR.register)[0])
        if vendor != r.RICHTEK:
            raise HardwareError(
                f"the chip that answers is no RT4832A: its vendor ID is {vendor}, not {r.RICHTEK};"
                " check `chip` and `i2c`"
            )

    def intact(self) -> bool:
        if self._flash is not None:
            self._flash.keep_stage_fresh()
        return self._regs.intact()

    def safe_off(self) -> None:
        # Flash Enable alone decides, so the strobe line, which may be taken, is not needed.
        disable_flash(self._regs)

    def _has_witness(self, settings: Rt4832aSettings) -> bool:
        """Some setting that stays as it is differs from its reset value."""
        fixed = {f: v for f, v in self.configuration.items() if f is not r.MAPPING}
        if (bias := settings.bias) and not bias.positive_range_v:
            fixed[r.POSITIVE_V] = bias.positive_v
        if bias and not bias.negative_range_v:
            fixed[r.NEGATIVE_V] = bias.negative_v
        quiet = any(f.register in QUIET and not survives_reset(f, v) for f, v in fixed.items())
        return quiet or bool(fixed.get(r.VIN_MONITOR_ENABLE))

    def _lit_by_another(self) -> bool:
        return self.backlight is None and bool(self._regs.fresh(r.BACKLIGHT_ENABLE))

    def _can_drop_enable(self) -> bool:
        if self.enable is None or self._lit_by_another():
            return False
        fresh, enables = self._regs.fresh, (r.POSITIVE_ENABLE, r.NEGATIVE_ENABLE)
        return bool(self.bias) or not (fresh(r.BIAS_CONTROL) == "pins" or any(map(fresh, enables)))

    def _reset(self, trigger: Field) -> Iterator[float]:
        regs = self._regs
        regs.forget()
        theirs = regs.values(() if self.backlight else BACKLIGHT_SETTINGS)
        regs.write(trigger.register, bytes((trigger.mask,)))
        regs.forget()
        self._flagged = False
        yield START_MS
        regs.set(theirs)
