"""Richtek RT4539A: six strings, 12 bits, I2C or PWM."""

from bld.plugin import Plugin, Twin, Wiring
from bld_rt4539a.driver import Rt4539a
from bld_rt4539a.settings import Rt4539aSettings


def _twin(wiring: Wiring) -> Twin:
    from bld_rt4539a.twin import Rt4539aTwin

    return Rt4539aTwin(wiring)


plugin = Plugin(
    title="Richtek RT4539A: six strings, 12 bits, I2C or PWM",
    settings=Rt4539aSettings,
    driver=Rt4539a,
    twin=_twin,
    address=0x3C,
)
