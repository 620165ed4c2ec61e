"""Richtek RT8568A: six strings, PWM."""

from bld.plugin import Plugin, Twin, Wiring
from bld_rt8568a.driver import Rt8568a
from bld_rt8568a.settings import Rt8568aSettings


def _twin(wiring: Wiring) -> Twin:
    from bld_rt8568a.twin import Rt8568aTwin

    return Rt8568aTwin(wiring)


plugin = Plugin(
    title="Richtek RT8568A: six strings, PWM",
    settings=Rt8568aSettings,
    driver=Rt8568a,
    twin=_twin,
)
