"""Taking turns with a baseline, and the table of results."""

import os
import platform
import re
import statistics
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

HEADINGS = ("Measure", "bld", "Baseline", "Ratio", "Target", "Met")
UNITS = {"µs": (1e6, 0), "ms": (1e3, 2), "KiB": (2**-10, 1), "MiB": (2**-20, 1)}


class Line(NamedTuple):
    measure: str
    ours: str
    baseline: str
    ratio: float | None
    target: str
    met: bool


def shown(value: float, unit: str) -> str:
    """A value in seconds or bytes."""
    factor, decimals = UNITS[unit]
    return f"{value * factor:.{decimals}f} {unit}"


def compared(
    measure: str, ours: float, theirs: float, unit: str, limit: float, baseline: str, note: str = ""
) -> Line:
    ratio = ours / theirs if theirs > 0 else None
    return Line(
        measure,
        shown(ours, unit) + (f" ({note})" if note else ""),
        f"{shown(theirs, unit)}: {baseline}",
        ratio,
        f"≤ {limit:g}×",
        ratio is not None and ratio <= limit,
    )


def medians(rounds: int, *contenders: Callable[[], float]) -> list[float]:
    """Each contender's median. They take turns, and the first place moves on in each round."""
    results: list[list[float]] = [[] for _ in contenders]
    for first in range(rounds):
        for place in range(len(contenders)):
            index = (first + place) % len(contenders)
            results[index].append(contenders[index]())
    return [statistics.median(each) for each in results]


def heading() -> str:
    return f"{_cells(HEADINGS)}\n{_cells('---' for _ in HEADINGS)}"


def markdown(line: Line) -> str:
    ratio = "" if line.ratio is None else f"{line.ratio:.2f}×"
    met = "yes" if line.met else "**no**"
    return _cells((line.measure, line.ours, line.baseline, ratio, line.target, met))


def hardware() -> str:
    cpus = Path("/proc/cpuinfo").read_text()
    model = re.search(r"^(?:model name|Model|Hardware)\s*: (.+)", cpus, re.MULTILINE)
    return (
        f"{model[1] if model else 'Unknown processor'} ({platform.machine()}"
        f"{', virtual' if ' hypervisor' in cpus else ''}), {len(os.sched_getaffinity(0))} cores,"
        f" Linux {platform.release()}, Python {platform.python_version()};"
        f" load average {os.getloadavg()[0]:.2f} at the start. All chips are twins."
    )


def busy_and_stolen() -> tuple[int, int]:
    """Ticks since the boot: those that ran something, and those that a hypervisor withheld."""
    user, nice, system, _, _, irq, soft_irq, stolen = map(
        int, Path("/proc/stat").read_text().split()[1:9]
    )
    return user + nice + system + irq + soft_irq, stolen


def disturbance(before: tuple[int, int]) -> str:
    busy, stolen = (now - then for now, then in zip(busy_and_stolen(), before, strict=True))
    return (
        f"The host withheld {stolen / max(1, busy + stolen):.0%} of the processor time asked for."
    )


def _cells(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"
