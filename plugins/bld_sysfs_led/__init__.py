"""An LED that a kernel driver owns, under /sys/class/leds: as a backlight, or as a flash."""

from bld.plugin import Plugin, Twin, Wiring
from bld_sysfs_led.driver import sysfs_led
from bld_sysfs_led.settings import SysfsLedSettings


def _twin(wiring: Wiring) -> Twin:
    from bld_sysfs_led.twin import LedClassTwin

    return LedClassTwin(wiring)


plugin = Plugin(
    title="A kernel driver's LED or camera flash, under /sys/class/leds",
    settings=SysfsLedSettings,
    driver=sysfs_led,
    twin=_twin,
)
