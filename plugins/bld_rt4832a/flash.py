"""The RT4832A's flash.

With Flash Enable set, a falling Strobe Enable fires a pulse, and a write of 0A may fire one or
turn one into a torch, which has no timeout. So Flash Enable is set last, in a write that is never
repeated, and cleared first, together with the mode.
"""

from collections.abc import Callable

from bld.plugin import Field, Flash, Line, Ports, Registers, Value, confirm_low, watch_edges
from bld_rt4832a import registers as r
from bld_rt4832a.backlight import Rt4832aBacklight
from bld_rt4832a.cache import Cache
from bld_rt4832a.settings import FlashTable, Pins

CONTROL = r.FLASH_ENABLE.register
FLASH_BITS = r.FLASH_ENABLE.mask | r.FLASH_MODE.mask


def disable_flash(regs: Registers) -> None:
    """Clear Flash Enable on a chip that someone else may have left with it set."""
    if regs.byte(CONTROL) & FLASH_BITS:
        regs.set({r.FLASH_MODE: "torch", r.FLASH_ENABLE: False})


class Rt4832aFlash(Flash):
    torch_ma = r.TORCH_STEPS
    flash_ma = r.FLASH_STEPS
    timeout_ms = r.TIMEOUT_STEPS
    can_arm = True

    def __init__(
        self,
        table: FlashTable,
        pins: Pins,
        regs: Cache,
        ports: Ports,
        backlight: Rt4832aBacklight | None,
    ) -> None:
        super().__init__(table)
        self._table = table
        self._regs = regs
        self._backlight = backlight
        self._strobe = ports.line("strobe", pins.strobe) if pins.strobe else None
        self._trigger: Line | None = None if table.trigger == "i2c" else self._strobe
        self._txmask = ports.line("txmask", pins.txmask) if pins.txmask else None
        self._masked = False
        self._staged = self._fired = self._watching = False
        self.channels = table.channels
        self.drives_txmask = self._txmask is not None
        self.configuration = table.register_values() | {
            r.TXMASK_ENABLE: table.txmask is not None,
            r.VIN_MONITOR_ENABLE: table.vin_monitor_v is not None,
        }

    def configure(self) -> None:
        table = self._table
        self._staged = False
        self._lower_trigger()
        if self._txmask is not None:
            self.set_txmask(self._masked)
        self._regs.set(
            {
                r.TIMEOUT_MS: self.timeout_ms.at_most(table.max_duration_ms),
                r.TORCH_MA: self._masked_ma(self.flash_ma.low),
                r.FLASH_MA: self.flash_ma.low,
                r.STROBE_ENABLE: False,
                **self.configuration,
            }
        )
        self._regs.configured(self.configuration)

    def torch(self, current_ma: float) -> None:
        self._regs.set({r.TORCH_MA: current_ma}, force=True)
        self._enable("torch", by_pin=self._trigger is not None)
        if self._trigger is not None:
            self._trigger.set(True)

    def prepare(self, current_ma: float, timeout_ms: float) -> None:
        self._regs.set(self._pulse(current_ma, timeout_ms), force=True)

    def holds(self, current_ma: float, timeout_ms: float) -> bool:
        """06 and 07 are their own witnesses of a reset. No flag in 10 forbids a pulse."""
        regs, pulse = self._regs, self._pulse(current_ma, timeout_ms)
        both = sorted({field.register for field in pulse})
        return (
            all(regs.get(field) == value for field, value in pulse.items())
            and any(regs.byte(at) != r.RESET[at] for at in both)
            and not regs.flagged(r.SHORT_CIRCUIT.register)
            and all(map(regs.holds, both))
        )

    def stage(self) -> None:
        if self._trigger is None:
            self._make_way(by_pin=False)
        else:
            confirm_low(self._trigger)
            self._enable("flash", by_pin=True)
        self._staged = True

    def keep_stage_fresh(self) -> None:
        """A staged pulse can wait for seconds, in which another program may change 0A."""
        if self._staged and self._trigger is None:
            self._regs.read_if_shared(CONTROL)

    def fire(self) -> None:
        if not self._staged:
            self._enable("flash", by_pin=self._trigger is not None)
        elif self._trigger is None:
            self._write_enable("flash")
        if self._trigger is not None:
            self._fired = True
            self._trigger.set(True)

    def watch_strobe(self, on_edge: Callable[[bool, float], None]) -> bool:
        self._watching = self._strobe is not None and watch_edges(self._strobe, on_edge)
        return self._watching

    def arm(self) -> None:
        if self._strobe is not None and not self._watching:
            self._strobe.release()
        self._enable("flash", by_pin=True)

    def off(self) -> None:
        fired, watching = self._fired, self._watching
        self._staged = self._fired = self._watching = False
        try:
            self._lower_trigger()
        finally:
            self._disable()
        # After our own pulse it stays set, which spares the next a write, and alone lights nothing.
        if self._regs.get(r.STROBE_ENABLE) and not fired:
            self._clear(r.STROBE_ENABLE.register, r.STROBE_ENABLE.mask | r.RESET_ALL.mask)
        if watching and self._strobe is not None:
            watch_edges(self._strobe, None)

    def lit(self) -> bool:
        return bool(self._regs.i2c.read(CONTROL)[0] & r.FLASH_ENABLE.mask)

    def strobe_level(self) -> bool | None:
        return self._strobe.get() if self._strobe else None

    def cut(self) -> bool:
        if self._trigger is not None:
            confirm_low(self._trigger)
        return self._trigger is not None

    def set_txmask(self, active: bool) -> None:
        self._masked = active
        if self._txmask is not None:
            self._txmask.set(active == (self._table.txmask == "active-high"))

    def _disable(self) -> None:
        parked = self._backlight is not None and self._backlight.parked
        self._clear(CONTROL, FLASH_BITS | r.RESET_BUT_BIAS.mask | parked * r.BACKLIGHT_ENABLE.mask)
        if self._backlight is not None:
            self._backlight.take_back_enable()

    def _clear(self, register: int, mask: int) -> None:
        """Go by the chip: on one that was reset, the cache's bits would light it or raise rails."""
        self._regs.write(register, bytes((self._regs.i2c.read(register)[0] & ~mask,)))

    def _masked_ma(self, pulse_ma: float) -> float:
        return self.torch_ma.at_most(min(self._table.masked_ma, self._table.max_torch_ma, pulse_ma))

    def _pulse(self, current_ma: float, timeout_ms: float) -> dict[Field, Value]:
        return {
            r.TIMEOUT_MS: timeout_ms,
            r.FLASH_MA: current_ma,
            r.TORCH_MA: self._masked_ma(current_ma),
        }

    def _lower_trigger(self) -> None:
        if self._trigger is not None:
            self._trigger.set(False)

    def _make_way(self, *, by_pin: bool) -> None:
        """All that comes before Flash Enable."""
        self._regs.set({r.STROBE_ENABLE: by_pin})
        if self._backlight is not None:
            self._backlight.give_up_enable()
        self._regs.read_if_shared(CONTROL)

    def _write_enable(self, mode: str) -> None:
        parked = {r.BACKLIGHT_ENABLE: True} if self._backlight else {}
        self._regs.set({r.FLASH_MODE: mode, r.FLASH_ENABLE: True, **parked}, force=True, once=True)

    def _enable(self, mode: str, *, by_pin: bool) -> None:
        self._make_way(by_pin=by_pin)
        self._write_enable(mode)
