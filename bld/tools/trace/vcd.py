"""Waves as a Value Change Dump, for GTKWave or PulseView."""

import re
from typing import TextIO

from vcd import VCDWriter

from bld import __version__
from bld.tools.trace.waves import Signal, Waves

WIDTHS = {"pin": 1, "register": 8}


def _identifier(name: str) -> str:
    """VCD has no quoting: a space or a `$` in a name would break the file."""
    return re.sub(r"[^A-Za-z0-9_]", "_", name)


def write_vcd(waves: Waves, file: TextIO) -> None:
    start = round(waves.start * 1e6)
    writer = VCDWriter(file, "1 us", date="", version=f"bld {__version__}", init_timestamp=start)
    taken: set[tuple[str, str]] = set()
    variables = {}
    for signal in waves.signals:
        scope, name = _identifier(signal.device), _identifier(signal.name)
        if (scope, name) in taken:
            name += f".{len(taken)}"
        taken.add((scope, name))
        width = WIDTHS.get(signal.kind)
        variables[signal] = writer.register_var(scope, name, "wire" if width else "real", width)
    for t, signal, value in waves:
        writer.change(variables[signal], round(t * 1e6), _typed(signal, value))
    writer.close(round(waves.end * 1e6))


def _typed(signal: Signal, value: float) -> float:
    return int(value) if signal.kind in WIDTHS else value
