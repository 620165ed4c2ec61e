"""A backlight that a kernel driver owns, under /sys/class/backlight."""

from bld.plugin import Plugin, Twin, Wiring
from bld_sysfs_backlight.driver import SysfsBacklight
from bld_sysfs_backlight.settings import SysfsBacklightSettings


def _twin(wiring: Wiring) -> Twin:
    from bld_sysfs_backlight.twin import BacklightClassTwin

    return BacklightClassTwin(wiring)


plugin = Plugin(
    title="A kernel driver's backlight, under /sys/class/backlight",
    settings=SysfsBacklightSettings,
    driver=SysfsBacklight,
    twin=_twin,
)
