"""The kernel's LED class: the choice of driver, and the faults of a flash."""

from collections.abc import Mapping
from types import MappingProxyType

from bld.plugin import Driver, HardwareError, Ports, Reaction, Waits
from bld_sysfs_led.flash import LedFlash
from bld_sysfs_led.folder import Folder
from bld_sysfs_led.light import LightDriver
from bld_sysfs_led.settings import BacklightTable, FlashTable, SysfsLedSettings

FAULTS: Mapping[str, tuple[str, Reaction]] = {
    "led-over-voltage": ("over_voltage", Reaction.FLASH_OFF),
    "flash-timeout-exceeded": ("timeout", Reaction.PULSE_ENDED),
    "controller-over-temperature": ("over_temperature", Reaction.COOL_DOWN),
    "controller-short-circuit": ("short_circuit", Reaction.FLASH_OFF),
    "led-power-supply-over-current": ("over_current", Reaction.REPORT),
    "indicator-led-fault": ("indicator", Reaction.REPORT),
    "led-under-voltage": ("under_voltage", Reaction.FLASH_OFF),
    "controller-under-voltage": ("input_voltage", Reaction.LOW_BATTERY),
    "led-over-temperature": ("led_over_temperature", Reaction.COOL_DOWN),
}


class _FlashDriver(Driver):
    flags = MappingProxyType(dict(FAULTS.values()))

    def __init__(self, table: FlashTable, folder: Folder) -> None:
        self._folder = folder
        self.flash = self._flash = LedFlash(table, folder)

    def power_up(self) -> Waits:
        # Before any check that can fail: a torch that was left on must go out.
        self._flash.end_torch()
        obstacle = self._flash.check_class()
        self._flash.off()
        self._flash.learn_steps(obstacle)
        return ()

    def identify(self) -> None:
        if obstacle := self._flash.check_class():
            raise HardwareError(f"it gives only a torch: {obstacle}")

    def safe_off(self) -> None:
        self._flash.torch_lit = None
        self._flash.off()

    def poll(self) -> frozenset[str]:
        words = (self._folder.read("flash_fault") or "").split()
        return frozenset(FAULTS[word][0] for word in words if word in FAULTS)

    def intact(self) -> bool:
        folder = self._folder
        return not self._flash.torch_lit or folder.settling or folder.brightness() != 0


def sysfs_led(settings: SysfsLedSettings, ports: Ports) -> Driver:
    folder = Folder(settings, ports)
    if settings.flash is not None:
        return _FlashDriver(settings.flash, folder)
    return LightDriver(settings.backlight or BacklightTable(), folder)
