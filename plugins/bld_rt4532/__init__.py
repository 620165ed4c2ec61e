"""Richtek RT4532: two strings, 8 bits, I2C or PWM."""

from bld.plugin import Plugin, Twin, Wiring
from bld_rt4532.driver import Rt4532
from bld_rt4532.settings import Rt4532Settings


def _twin(wiring: Wiring) -> Twin:
    from bld_rt4532.twin import Rt4532Twin

    return Rt4532Twin(wiring)


plugin = Plugin(
    title="Richtek RT4532: two strings, 8 bits, I2C or PWM",
    settings=Rt4532Settings,
    driver=Rt4532,
    twin=_twin,
    address=0x22,
)
