"""Richtek RT4531: two strings, PWM or one-wire."""

from bld.plugin import Plugin, Twin, Wiring
from bld_rt4531.driver import Rt4531
from bld_rt4531.settings import Rt4531Settings


def _twin(wiring: Wiring) -> Twin:
    from bld_rt4531.twin import Rt4531Twin

    return Rt4531Twin(wiring)


plugin = Plugin(
    title="Richtek RT4531: two strings, PWM or one-wire",
    settings=Rt4531Settings,
    driver=Rt4531,
    twin=_twin,
)
