"""`bld check`, `bld init` and `bld schema`."""

import argparse
import json
import sys
from typing import Any

from bld.config import Board, BoardError, DeviceConfig, load_board
from bld.config.conflicts import label
from bld.config.devices import Chips
from bld.config.machine import check_on_machine
from bld.config.wiring import addresses
from bld.errors import BldError
from bld.paths import DEFAULT_BOARD
from bld.plugin.discovery import PluginError
from bld.text import printable


def add_board_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "board", nargs="?", default=DEFAULT_BOARD, help=f"the board file (default: {DEFAULT_BOARD})"
    )


def checked_board(path: str) -> Board | None:
    """Load a board, and print its errors or its warnings."""
    try:
        board = load_board(path)
    except BoardError as error:
        print(error, file=sys.stderr)
        return None
    for warning in board.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    return board


def verdict_on(path: str) -> tuple[Board | None, dict[str, Any]]:
    """Load a board, and begin the object that `--json` prints."""
    verdict: dict[str, Any] = {"ok": False, "board": path, "errors": [], "warnings": []}
    try:
        board = load_board(path)
    except BoardError as error:
        return None, verdict | {"errors": str(error).splitlines()}
    return board, verdict | {"ok": True, "warnings": list(board.warnings)}


def print_verdict(verdict: dict[str, Any]) -> int:
    print(json.dumps(verdict))
    return 0 if verdict["ok"] else 1


def check_arguments(parser: argparse.ArgumentParser) -> None:
    add_board_argument(parser)
    parser.add_argument(
        "--plan", action="store_true", help="also print the writes that start-up would make"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def check_command(args: argparse.Namespace) -> int:
    if args.json:
        return print_verdict(_checked(args.board, planned=args.plan))
    board = checked_board(args.board)
    if board is None:
        return 1
    try:
        notes = check_on_machine(board)
    except BoardError as error:
        print(error, file=sys.stderr)
        return 1
    width = max(map(len, board.devices))
    for name, device in board.devices.items():
        print(f"{name:{width}}  {printable(_summary(device))}")
    for note in notes:
        print(f"note: {note}")
    if args.plan:
        from bld.tools.plan import plan

        print()
        for line in plan(board):
            print(line)
        print()
    print(f"{printable(board.path)}: ok")
    return 0


def _checked(path: str, *, planned: bool) -> dict[str, Any]:
    board, verdict = verdict_on(path)
    verdict |= {"notes": [], "devices": {}} | ({"plan": []} if planned else {})
    if board is None:
        return verdict
    verdict["devices"] = {name: _facts(device) for name, device in board.devices.items()}
    try:
        verdict["notes"] = check_on_machine(board)
        if planned:
            from bld.tools.plan import plan

            verdict["plan"] = list(plan(board))
    except BldError as error:
        verdict |= {"ok": False, "errors": str(error).splitlines()}
    return verdict


def _facts(device: DeviceConfig) -> dict[str, Any]:
    settings = device.settings
    functions = [name for name in ("backlight", "bias", "flash") if getattr(settings, name, None)]
    wiring = [*(address for _, address in addresses(settings)), *settings.sysfs_folders()]
    return {"chip": settings.chip, "functions": functions, "wiring": list(map(label, wiring))}


def _summary(device: DeviceConfig) -> str:
    facts = _facts(device)
    parts = (", ".join(facts["functions"]) or "no function", ", ".join(facts["wiring"]))
    return f"{facts['chip']}: {'; '.join(filter(None, parts))}"


def init_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("chips", nargs="*", metavar="CHIP", help="one for each device")


def init_command(args: argparse.Namespace) -> int:
    from bld.tools.starter import starter_board

    if not args.chips:
        raise PluginError(f"name one chip or more: {', '.join(Chips().names)}")
    sys.stdout.buffer.write(starter_board(args.chips).encode())  # TOML is UTF-8 in any locale.
    return 0


def schema_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "which", nargs="?", choices=("board", "protocol"), help="by default both, under these keys"
    )


def schema_command(args: argparse.Namespace) -> int:
    from bld.tools.schema import board_schema, protocol_schema

    schemas = {}
    if args.which != "protocol":
        chips, plugins = Chips(), {}
        for name in chips.names:
            try:
                plugins[name] = chips.plugin(name)
            except PluginError as error:
                print(f"warning: left out: {printable(str(error))}", file=sys.stderr)
        schemas["board"] = board_schema(plugins)
    if args.which != "board":
        schemas["protocol"] = protocol_schema()
    print(json.dumps(schemas[args.which] if args.which else schemas, indent=2))
    return 0
