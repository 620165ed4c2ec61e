"""The hardware ports, wired to twins."""

from bld.sim.errors import SimError
from bld.sim.simulator import Simulator

__all__ = ["SimError", "Simulator"]
