"""Running a driver without the daemon: for local commands and for the conformance kit."""

from bld.hardware.clock import Clock
from bld.plugin.driver import Waits


def finish(waits: Waits, clock: Clock) -> None:
    """Run a driver's waiting method to its end, blocking."""
    for milliseconds in waits:
        clock.sleep(milliseconds / 1000)
