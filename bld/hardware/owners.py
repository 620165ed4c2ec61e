"""The names, in a trace and to the simulator, of lines that belong to no device."""

from bld.hardware.interfaces import LineAddress

PANEL = "panel:"
SUPPLY = "supply:"
"""Each goes before the name that the board file gives."""


def pin_name(line: LineAddress) -> str:
    return line.line if isinstance(line.line, str) else f"{line.chip}:{line.line}"
