"""The conformance kit: does a driver, run on its twin, keep the promises of the plugin API?"""

from bld.config import parse_board
from bld.errors import BldError
from bld.testing._checks import CHECKS, failure

__all__ = ["ConformanceError", "check_plugin"]


class ConformanceError(BldError, AssertionError):
    """A driver or its twin failed the kit. The message lists every failure, one a line."""


def check_plugin(board_text: str) -> None:
    """Check the driver of each device in a board file against its twin, on a virtual clock."""
    devices = parse_board(board_text).devices
    found = [] if devices else ["the board file has no device to check"]
    for name, config in devices.items():
        if config.plugin.twin is None:
            found.append(f"{name}: the plugin has no twin to check its driver against")
        else:
            reasons = {check: failure(check, name, config) for check in CHECKS}
            found += [f"{name}: {check}: {why}" for check, why in reasons.items() if why]
    if found:
        raise ConformanceError("\n".join(found))
