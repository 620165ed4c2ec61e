"""`bld list`, `bld get` and `bld set`. Key bindings run these, so they import little."""

import argparse
from collections.abc import Iterable
from typing import Any

from bld.cli import values
from bld.cli.connection import add_connection_arguments, open_connection
from bld.cli.output import columns, fault_note, percent, show, warmth
from bld.cli.selection import names_in

EASINGS = ("linear", "ease-in", "ease-out", "ease-in-out", "sine")
"""As in `bld.protocol.params`, which would bring msgspec with it."""


def list_arguments(parser: argparse.ArgumentParser) -> None:
    add_connection_arguments(parser)


def list_command(args: argparse.Namespace) -> int:
    with open_connection(args) as connection:
        board, status = connection.call("describe"), connection.call("status")
    if args.device:
        board = _only(board, args.device)
    rows = []
    for name, device in board["devices"].items():
        state = status["devices"].get(name, {})
        faults = _faults_of(name, status)
        if not state.get("online"):
            note = f"offline: {state.get('error')} (`bld doctor`)"
            device["offline"] = state.get("error") or "it is starting"
        else:
            note = percent(state["backlight"]["level"]) if state["backlight"] else ""
        if faults:
            note, device["latched_faults"] = f"{note}  {fault_note(faults)}".lstrip(), faults
        rows.append((name, device["chip"], ", ".join(device["functions"]), note))
    rows += [
        (name, "panel", "", status["panels"].get(name, {}).get("state", ""))
        for name in board["panels"]
    ]
    groups = [f"{name}: a group of {', '.join(group)}" for name, group in board["groups"].items()]
    show(args, board, columns(rows) + groups)
    return 0


def _only(board: dict[str, Any], name: str) -> dict[str, Any]:
    chosen = names_in(board, name)
    return board | {
        "devices": {key: device for key, device in board["devices"].items() if key in chosen},
        "groups": {key: group for key, group in board["groups"].items() if key == name},
        "panels": [key for key in board["panels"] if key == name],
    }


def _faults_of(device: str, status: dict[str, Any]) -> list[dict[str, Any]]:
    return [fault for fault in status["faults"] if fault["device"] == device]


def get_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--value", action="store_true", help="print only the percentage, such as 50 or 12.5"
    )
    add_connection_arguments(parser)


def get_command(args: argparse.Namespace) -> int:
    with open_connection(args) as connection:
        if args.value:
            level = connection.call("backlight.get", device=args.device)["level"]
            print(f"{max(round(level * 100, 1), 0.1) if level else 0:g}")  # Only dark is 0.
            return 0
        status = connection.call("status" if args.device is None else "faults.list")
        devices = status.get("devices", {})
        result = {name: each["backlight"] for name, each in devices.items() if each["backlight"]}
        result = status.get("groups", {}) | result
        states = list(result.values())
        if len(states) < 2:
            result = connection.call("backlight.get", device=args.device)
            states = _with_members(result)
    for state in states:
        if faults := _faults_of(state["device"], status):
            state["latched_faults"] = faults
    show(args, result, state_lines(states))
    return 0


def set_arguments(parser: argparse.ArgumentParser) -> None:
    values.allow_negative_values(parser)
    parser.add_argument(
        "value",
        nargs="?",
        type=values.argument(values.brightness),
        help="a level (50%%), a step (+10%%, 10%%-, -10%%), a current (12mA) or a raw code (512)",
    )
    parser.add_argument(
        "--warmth",
        type=values.argument(values.level),
        metavar="SHARE",
        help="for warm and cool light: the warm share, such as 70%%",
    )
    parser.add_argument(
        "--fade", type=values.argument(values.milliseconds), metavar="TIME", help="such as 300ms"
    )
    parser.add_argument("--easing", choices=EASINGS)
    parser.add_argument("--wait", action="store_true", help="return when the fade has ended")
    parser.set_defaults(usage_error=parser.error)
    add_connection_arguments(parser)


def set_command(args: argparse.Namespace) -> int:
    if args.value is None and args.warmth is None:
        args.usage_error("give a value, such as 50%, or --warmth")
    method, params = args.value or ("backlight.set", {})
    if args.warmth is not None and method == "backlight.set":
        params = params | {"warmth": args.warmth}
    with open_connection(args) as connection:
        if args.warmth is not None and method == "backlight.step":
            fade = {"fade_ms": args.fade, "easing": args.easing}
            state = connection.call("backlight.set", device=args.device, warmth=args.warmth, **fade)
            args.device = state["device"]
        state = connection.call(
            method,
            device=args.device,
            fade_ms=args.fade,
            easing=args.easing,
            wait=args.wait,
            **params,
        )
    _show_state(args, state)
    return int(failed(state))


def failed(state: dict[str, Any]) -> bool:
    return any(member.get("outcome") == "failed" for member in (state, *members(state)))


def members(state: dict[str, Any]) -> list[dict[str, Any]]:
    return list(state["members"].values()) if state.get("members") else [state]


def _with_members(state: dict[str, Any]) -> list[dict[str, Any]]:
    """Only a warm and cool group has a level of its own."""
    return [state, *members(state)] if "warmth" in state else members(state)


def _show_state(args: argparse.Namespace, state: dict[str, Any]) -> None:
    show(args, state, state_lines(_with_members(state)))


def state_lines(states: Iterable[dict[str, Any]]) -> list[str]:
    rows = []
    for state in states:
        notes = [] if state["online"] else ["offline"]
        if "warmth" in state:
            notes.append(warmth(state["warmth"], state["target_warmth"]))
        if state["fading"] and not ("warmth" in state and state["level"] == state["target"]):
            notes.append(f"fading to {percent(state['target'])}")
        if state["reason"] != "user":
            notes.append(f"{state['reason']}; set to {percent(state['user_level'])}")
        if state.get("outcome") not in (None, "completed"):
            notes.append(f"fade {state['outcome']}")
        if faults := state.get("latched_faults"):
            notes.append(fault_note(faults))
        current = "" if state["current_ma"] is None else f"{state['current_ma']:.3g} mA"
        level, code = percent(state["level"]), f"code {state['code']}"
        if "warmth" in state:
            current = code = ""
        rows.append((state["device"], level, current, code, ", ".join(notes)))
    return columns(rows)
