"""Richtek RT4832A: backlight, LCD bias and camera flash."""

from bld.plugin import Plugin, Twin, Wiring
from bld_rt4832a.driver import Rt4832a
from bld_rt4832a.settings import Rt4832aSettings


def _twin(wiring: Wiring) -> Twin:
    from bld_rt4832a.twin import Rt4832aTwin

    return Rt4832aTwin(wiring)


plugin = Plugin(
    title="Richtek RT4832A: backlight, LCD bias and camera flash, I2C",
    settings=Rt4832aSettings,
    driver=Rt4832a,
    twin=_twin,
    address=0x11,
)
