"""`bld check`, `bld init` and `bld schema`."""

import argparse
import json
import sys

from bld.config import Board, BoardError, DeviceConfig, load_board
from bld.config.conflicts import label
from bld.config.devices import Chips
from bld.config.machine import check_on_machine
from bld.config.wiring import addresses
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


def check_arguments(parser: argparse.ArgumentParser) -> None:
    add_board_argument(parser)
    parser.add_argument(
        "--plan", action="store_true", help="also print the writes that start-up would make"
    )


def check_command(args: argparse.Namespace) -> int:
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


def _summary(device: DeviceConfig) -> str:
    settings = device.settings
    functions = [name for name in ("backlight", "bias", "flash") if getattr(settings, name, None)]
    wiring = [*(address for _, address in addresses(settings)), *settings.sysfs_folders()]
    parts = (", ".join(functions) or "no function", ", ".join(map(label, wiring)))
    return f"{settings.chip}: {'; '.join(filter(None, parts))}"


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
