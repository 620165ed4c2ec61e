"""`bld top`: levels, rails, flash, leases, faults and recent events, live."""

import argparse
import json
import time
from collections import deque
from collections.abc import Iterator, Sequence

from msgspec import to_builtins
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.rule import Rule

import bld
from bld.cli.bars import bar, grid, text
from bld.cli.connection import add_connection_arguments, connection_options
from bld.cli.keyboard import q_leaves
from bld.cli.output import columns, fault_state, fields, lease_words, percent
from bld.cli.selection import Names, concerns, members, only
from bld.cli.signals import unwind_on_signals
from bld.cli.status import Data, outputs, why
from bld.client.events import to_event
from bld.protocol.results import Status

_MOVING_S, _STILL_S = 0.05, 0.5
_LISTED = 5
_EARLIER = 10
_SAID_ELSEWHERE = ("code", "user_level", "on", "fading", "started_at", "ended_at", "limited")

History = Sequence[tuple[str, bld.Event]]


def top_arguments(parser: argparse.ArgumentParser) -> None:
    add_connection_arguments(parser)
    parser.epilog = "q leaves it. With --json, or without a terminal, it prints one snapshot."


def top_command(args: argparse.Namespace) -> int:
    console = Console()
    with unwind_on_signals(), bld.connect(**connection_options(args)) as board:
        names, status = members(board, args.device), board.status()
        if args.json:
            print(json.dumps(only(to_builtins(status), names)))
        elif console.is_terminal and not console.is_dumb_terminal:
            _follow(board, status, names, console)
        else:
            history = _earlier(board, status, names)
            console.print(view(only(to_builtins(status), names), history, None))
    return 0


def _earlier(board: bld.Client, status: Status, names: Names) -> History:
    """The last events that led up to a status, newest first."""
    seq = 0 if names else max(0, status.seq - _EARLIER)
    kept = map(to_event, board.call("events.since", seq=seq, run=status.run)["events"])
    events = [event for event in kept if event.seq <= status.seq and concerns(event, names)]
    epoch = time.time() - status.t
    return [
        (time.strftime("%T", time.localtime(epoch + event["t"])), event)
        for event in reversed(events[-_EARLIER:])
    ]


def _follow(board: bld.Client, status: Status, names: Names, console: Console) -> None:
    history = deque(_earlier(board, status, names), maxlen=100)
    trouble = None
    with (
        board.events(since=status) as events,
        Live(console=console, screen=True, auto_refresh=False) as live,
        q_leaves(),
    ):
        while True:
            live.update(view(only(to_builtins(status), names), history, trouble), refresh=True)
            time.sleep(_MOVING_S)
            fading = any(d.backlight and d.backlight.fading for d in status.devices.values())
            event = events.get(0 if fading and not trouble else _STILL_S)
            while event:
                if concerns(event, names):
                    history.appendleft((time.strftime("%T"), event))
                event = events.get(0)
            try:
                status, trouble = board.status(), None
            except (bld.Unreachable, bld.RequestError) as error:
                trouble = str(error)


def view(status: Data, history: History, trouble: str | None) -> RenderableType:
    """The worst news comes first, as a short terminal cuts off the end."""
    parts: list[RenderableType] = []
    if trouble:
        parts += [text("No daemon: this is its last state", "bold white on red"), text(trouble)]
    elif status["suspended"]:
        parts.append(text("Suspended", "bold black on yellow"))
    leases = [(each["device"], *lease_words(each, status["t"])) for each in status["leases"]]
    sections: dict[str, Sequence[RenderableType]] = {
        "Faults": _listed(list(_faults(status)), "red"),
        "Backlights": [_backlights(status), *_holds(status)],
        "Rails, panels and flash": [text(line) for line in columns(outputs(status))],
        "Leases": _listed(leases, ""),
        "Events, newest first": [_event(when, event) for when, event in history],
    }
    for title, lines in sections.items():
        heading = text(title if lines else f"{title}: none", "bold")
        parts += [Rule(heading, align="left", style="dim"), *lines]
    return Group(*parts)


def _listed(rows: Sequence[Sequence[str]], style: str) -> list[RenderableType]:
    lines = columns(rows[:_LISTED])
    if len(rows) > _LISTED:
        lines.append(f"and {len(rows) - _LISTED} more")
    return [text(line, style) for line in lines]


def _faults(status: Data) -> Iterator[tuple[str, str, str]]:
    for name, device in status["devices"].items():
        if not device["online"]:
            yield name, "offline", device["error"] or ""
    for fault in status["faults"]:
        yield fault["device"], fault["fault"], fault_state(fault)


def _backlights(status: Data) -> RenderableType:
    table = grid(5, stretch=1, right=(2, 3))
    for name, device in status["devices"].items():
        if light := device["backlight"]:
            note: str = "" if light["reason"] == "user" else light["reason"]
            if light["fading"]:
                note = f"{note} to {percent(light['target'])}".strip()
            table.add_row(
                text(name),
                bar(light["level"], 1, "cyan" if device["online"] else "red"),
                text(f"{percent(light['level']):>6}"),
                text("" if light["current_ma"] is None else f"{light['current_ma']:6.2f} mA"),
                text(f"{note if device['online'] else 'offline':16}", "yellow"),
            )
    return table


def _holds(status: Data) -> list[RenderableType]:
    """On lines of their own, as a label would leave no room for the bars."""
    lights = [device["backlight"] for device in status["devices"].values() if device["backlight"]]
    return _listed(
        [(light["device"], why(light)) for light in lights if light.get("hold")], "yellow"
    )


def _event(when: str, event: bld.Event) -> RenderableType:
    news = {name: value for name, value in event.fields.items() if name not in _SAID_ELSEWHERE}
    line = text(f"{when} {event.topic} ({event.cause}) ")
    return line + text(fields(news), "dim")
