"""`bld hold`."""

import argparse
import contextlib
import subprocess
import sys
import time

from msgspec import to_builtins

import bld
from bld.cli import values
from bld.cli.connection import add_connection_arguments, connection_options
from bld.cli.output import percent, show
from bld.cli.signals import unwind_on_signals
from bld.errors import BldError
from bld.protocol.results import Lease

_LEVEL = values.argument(values.level)
_TIME = values.argument(values.milliseconds)
_LOOK_S = 0.25


def hold_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "words",
        nargs="*",
        metavar="LEVEL | -- COMMAND",
        help="a level to show meanwhile, such as 80%%; a command to hold for as long as it runs",
    )
    parser.add_argument("--max", type=_LEVEL, metavar="LEVEL", help="cap the level instead")
    parser.add_argument("--for", dest="time", type=_TIME, help="such as 10min")
    parser.add_argument("--fade", type=_TIME, default=0.0, metavar="TIME", help="such as 300ms")
    parser.add_argument("--label", default="bld hold", help="the reason that `bld status` gives")
    add_connection_arguments(parser)
    parser.epilog = (
        "Without a level or --max it only keeps the screen awake. Without -d it holds every"
        " backlight. It ends at Ctrl-C, after --for, or with its command."
    )


def hold_command(args: argparse.Namespace) -> int:
    command, level = list(args.words), None
    if command and command[0][:1] in "0123456789.+" and not command[0].startswith(("./", "../")):
        level = values.level(command.pop(0))
    if command[:1] == ["--"]:
        del command[0]
    if level is not None and args.max is not None:
        raise BldError("give a level or --max, not both")
    if command and args.time is not None:
        raise BldError("give --for or a command, not both")
    cap = 1.0 if level is None and args.max is None else args.max
    with (
        unwind_on_signals(),
        bld.connect(**connection_options(args)) as board,
    ):
        holds = [
            board.backlight.hold(
                device=name,
                level=level,
                max_level=cap,
                fade_ms=args.fade,
                label=args.label,
                while_connected=True,
            )
            for name in ([args.device] if args.device else _backlights(board))
        ]
        if command:
            return _run(command)
        what = f"capped at {percent(cap or 0)}" if level is None else f"held at {percent(level)}"
        for hold in holds:
            line = f"{hold.grant.device}  {'kept awake' if cap == 1 else what}"
            show(args, to_builtins(hold.grant), [line])
        if args.time is None and sys.stderr.isatty():
            print("Ctrl-C ends it.", file=sys.stderr)
        _wait(holds, float("inf") if args.time is None else args.time / 1000)
    return 0


def _backlights(board: bld.Client) -> list[str | None]:
    """With none online, the daemon is left to say what is wrong."""
    devices = board.status().devices.items()
    return [name for name, device in devices if device.backlight and device.online] or [None]


def _wait(holds: list[bld.Lease[Lease]], seconds: float) -> None:
    end = time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0:
        holds[0].wait(min(left, _LOOK_S if len(holds) > 1 else 3600))
        if cause := next(filter(None, (hold.ended for hold in holds)), None):
            raise BldError(f"the hold ended early: {cause}")


def _run(command: list[str]) -> int:
    try:
        child = subprocess.Popen(command)
    except OSError as error:
        raise BldError(f"cannot run {command[0]!r}: {error.strerror}") from None
    try:
        status = child.wait()
    finally:
        with contextlib.suppress(OSError):
            child.terminate()
    return status if status >= 0 else 128 - status
