"""The RT4832A's flash.

With Flash Enable set, a falling Strobe Enable fires a pulse, and a write of 0A may fire one or
turn one into a torch, which has no timeout. So Flash Enable is set last, in a write that is never
repeated, and cleared first, together with the mode.
"""

from bld.plugin import Flash, Line, Ports, Registers
from bld_rt4832a import registers as r
from bld_rt4832a.backlight import Rt4832aBacklight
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
        regs: Registers,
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
        self.channels = table.channels
        self.drives_txmask = self._txmask is not None
        self.configuration = table.register_values() | {
            r.TXMASK_ENABLE: table.txmask is not None,
            r.VIN_MONITOR_ENABLE: table.vin_monitor_v is not None,
        }

    def configure(self) -> None:
        table = self._table
        self.cut()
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

    def torch(self, current_ma: float) -> None:
        self._regs.set({r.TORCH_MA: current_ma}, force=True)
        self._light("torch")

    def prepare(self, current_ma: float, timeout_ms: float) -> None:
        self._regs.set(
            {
                r.TIMEOUT_MS: timeout_ms,
                r.FLASH_MA: current_ma,
                r.TORCH_MA: self._masked_ma(current_ma),
            },
            force=True,
        )

    def fire(self) -> None:
        self._light("flash")

    def arm(self) -> None:
        if self._strobe is not None:
            self._strobe.release()
        self._enable("flash", by_pin=True)

    def off(self) -> None:
        try:
            self.cut()
        finally:
            self._disable()
        if self._regs.get(r.STROBE_ENABLE):
            self._clear(r.STROBE_ENABLE.register, r.STROBE_ENABLE.mask | r.RESET_ALL.mask)

    def strobe_level(self) -> bool | None:
        return self._strobe.get() if self._strobe else None

    def cut(self) -> bool:
        if self._trigger is not None:
            self._trigger.set(False)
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

    def _light(self, mode: str) -> None:
        self._enable(mode, by_pin=self._trigger is not None)
        if self._trigger is not None:
            self._trigger.set(True)

    def _enable(self, mode: str, *, by_pin: bool) -> None:
        self._regs.set({r.STROBE_ENABLE: by_pin})
        shared = self._backlight.give_up_enable() if self._backlight else {}
        self._regs.set({r.FLASH_MODE: mode, r.FLASH_ENABLE: True, **shared}, force=True, once=True)
