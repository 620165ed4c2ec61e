"""Waves as a Value Change Dump, for GTKWave or PulseView.

It holds only bits and reals: PulseView's reader, libsigrok 0.5, stops at the first vector.
"""

import re
from typing import TextIO

from vcd import VCDWriter

from bld import __version__
from bld.tools.trace.waves import Waves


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
        kind, width = ("wire", 1) if signal.kind == "pin" else ("real", None)
        variables[signal] = writer.register_var(scope, name, kind, width)
    for t, signal, value in waves:
        writer.change(
            variables[signal], round(t * 1e6), int(value) if signal.kind == "pin" else value
        )
    writer.close(round(waves.end * 1e6))
