"""`bld top`: levels, rails, flash, leases, faults and recent events, live."""

import argparse
import json
import time
from collections import deque
from collections.abc import Iterator, Sequence

from msgspec import to_builtins
from msgspec.structs import replace
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.rule import Rule

import bld
from bld.cli.bars import bar, grid, text
from bld.cli.connection import add_connection_arguments, connection_options
from bld.cli.output import columns, fields, percent
from bld.cli.signals import unwind_on_signals
from bld.client.events import to_event
from bld.protocol.results import BiasState, FlashState, Status

_MOVING_S, _STILL_S = 0.05, 0.5
_LISTED = 5
_EARLIER = 10
_SAID_ELSEWHERE = ("code", "user_level", "on", "fading", "started_at", "ended_at", "limited")

History = Sequence[tuple[str, bld.Event]]


def top_arguments(parser: argparse.ArgumentParser) -> None:
    add_connection_arguments(parser)
    parser.epilog = "With --json, or without a terminal, it prints one snapshot."


def top_command(args: argparse.Namespace) -> int:
    console = Console()
    with unwind_on_signals(), bld.connect(**connection_options(args)) as board:
        status = board.status()
        if args.device and args.device not in status.devices:
            names = ", ".join(status.devices)
            raise bld.UnknownDevice(f"no device is called {args.device!r}; choose from {names}")
        if args.json:
            print(json.dumps(to_builtins(_only(status, args.device))))
        elif console.is_terminal and not console.is_dumb_terminal:
            _follow(board, status, args.device, console)
        else:
            history = _earlier(board, status, args.device)
            console.print(view(_only(status, args.device), history, None))
    return 0


def _earlier(board: bld.Client, status: Status, device: str | None) -> History:
    """The last events that led up to a status, newest first."""
    seq = 0 if device else max(0, status.seq - _EARLIER)
    kept = map(to_event, board.call("events.since", seq=seq, run=status.run)["events"])
    events = [e for e in kept if e.seq <= status.seq and device in (None, e.device)]
    epoch = time.time() - status.t
    return [
        (time.strftime("%T", time.localtime(epoch + event["t"])), event)
        for event in reversed(events[-_EARLIER:])
    ]


def _follow(board: bld.Client, status: Status, device: str | None, console: Console) -> None:
    history = deque(_earlier(board, status, device), maxlen=100)
    trouble = None
    with (
        board.events(device=device, since=status) as events,
        Live(console=console, screen=True, auto_refresh=False) as live,
    ):
        while True:
            live.update(view(_only(status, device), history, trouble), refresh=True)
            time.sleep(_MOVING_S)
            fading = any(d.backlight and d.backlight.fading for d in status.devices.values())
            event = events.get(0 if fading and not trouble else _STILL_S)
            while event:
                history.appendleft((time.strftime("%T"), event))
                event = events.get(0)
            try:
                status, trouble = board.status(), None
            except (bld.Unreachable, bld.RequestError) as error:
                trouble = str(error)


def _only(status: Status, device: str | None) -> Status:
    if device is None:
        return status
    return replace(
        status,
        devices={name: state for name, state in status.devices.items() if name == device},
        leases=[lease for lease in status.leases if lease.device == device],
        faults=[fault for fault in status.faults if fault.device == device],
    )


def view(status: Status, history: History, trouble: str | None) -> RenderableType:
    """The worst news comes first, as a short terminal cuts off the end."""
    parts: list[RenderableType] = []
    if trouble:
        parts += [text("No daemon: this is its last state", "bold white on red"), text(trouble)]
    elif status.suspended:
        parts.append(text("Suspended", "bold black on yellow"))
    leases = [
        (lease.device, lease.kind, f"{max(0, lease.expires_at - status.t):.1f} s left")
        for lease in status.leases
    ]
    sections: dict[str, Sequence[RenderableType]] = {
        "Faults": _listed(list(_faults(status)), "red"),
        "Backlights": [_backlights(status)],
        "Rails, panels and flash": [text(line) for line in columns(_outputs(status))],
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


def _faults(status: Status) -> Iterator[tuple[str, str, str]]:
    for name, device in status.devices.items():
        if not device.online:
            yield name, "offline", device.error or ""
    for fault in status.faults:
        state = "active" if fault.active else "latched"
        yield fault.device, fault.fault, f"{state}, {fault.count}×, reaction: {fault.reaction}"


def _backlights(status: Status) -> RenderableType:
    table = grid(5, stretch=1, right=(2, 3))
    for name, device in status.devices.items():
        if light := device.backlight:
            note: str = "" if light.reason == "user" else light.reason
            if light.fading:
                note = f"{note} to {percent(light.target)}".strip()
            table.add_row(
                text(name),
                bar(light.level, 1, "cyan" if device.online else "red"),
                text(f"{percent(light.level):>6}"),
                text("" if light.current_ma is None else f"{light.current_ma:6.2f} mA"),
                text(f"{note if device.online else 'offline':16}", "yellow"),
            )
    return table


def _outputs(status: Status) -> Iterator[tuple[str, str, str]]:
    for name, device in status.devices.items():
        if device.bias:
            yield name, "bias", _bias(device.bias)
        if device.flash:
            yield name, "flash", _flash(device.flash)
    for name, panel in status.panels.items():
        yield name, "panel", panel.state


def _bias(bias: BiasState) -> str:
    mode = "sleeping" if bias.sleeping else "on" if bias.on else "off, set to"
    return f"{mode} {bias.positive_v:+g} V {bias.negative_v:+g} V"


def _flash(flash: FlashState) -> str:
    words = ["off" if flash.mode == "off" else f"{flash.mode} {flash.current_ma:g} mA"]
    if flash.ready:
        words.append("ready")
    elif flash.retry_after_ms:
        words.append(f"ready in {flash.retry_after_ms / 1000:.1f} s")
    words.append(f"{flash.budget_left_mas:.0f} mAs left")
    words += [word for word in ("reserved", "txmask") if getattr(flash, word)]
    if flash.last_shot:
        words.append(f"last shot {flash.last_shot.outcome}")
    return ", ".join(words)


def _event(when: str, event: bld.Event) -> RenderableType:
    news = {name: value for name, value in event.fields.items() if name not in _SAID_ELSEWHERE}
    line = text(f"{when} {event.topic} ({event.cause}) ")
    return line + text(fields(news), "dim")
