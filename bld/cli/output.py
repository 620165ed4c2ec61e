"""How the client commands print."""

import argparse
import json
from collections.abc import Iterable, Sequence
from typing import Any

from bld.text import printable


def percent(level: float) -> str:
    """Only a dark backlight shows as 0%."""
    return f"{round(level * 100, 1):g}%" if level >= 0.001 or not level else "<0.1%"


def warmth(now: float, target: float | None) -> str:
    heading = "" if target is None or target == now else f" going to {percent(target)}"
    return f"warmth {percent(now)}{heading}"


def columns(rows: Iterable[Sequence[object]]) -> list[str]:
    """Rows of equal length as aligned lines."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def show(args: argparse.Namespace, result: Any, lines: Iterable[str]) -> None:
    """The result with `--json`, and otherwise the lines."""
    for line in [json.dumps(result)] if args.json else lines:
        print(printable(line), flush=True)


def fields(values: dict[str, Any]) -> str:
    """An event's own fields, as `name=value` words."""
    return " ".join(
        f"{name}={round(value, 4) if isinstance(value, float) else value}"
        for name, value in values.items()
        if value is not None
    )


def fault_state(fault: dict[str, Any]) -> str:
    state = "active" if fault["active"] else "latched"
    return f"{state}, {fault['count']}×, reaction: {fault['reaction']}"


def fault_note(faults: Sequence[dict[str, Any]]) -> str:
    """One device's latched faults, for the end of its line."""
    names = ", ".join(fault["fault"] for fault in faults)
    return f"fault: {names} (`bld faults clear`)" if faults else ""


def lease_words(lease: dict[str, Any], now: float) -> tuple[str, str, str]:
    left = f"{max(0, lease['expires_at'] - now):.1f} s left"
    return lease["kind"], left, lease.get("label") or ""
