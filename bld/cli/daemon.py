"""`bld run` and `bld safe-off`."""

import argparse
import gc
import os
import sys
import time

from bld import paths
from bld.errors import BldError

_BOOT_S = 120
"""systemd waits 90 s for a disk."""


def _board_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "board",
        nargs="?",
        metavar="BOARD",
        help=f"by default {paths.DEFAULT_BOARD}, or with --simulate the bundled board",
    )
    parser.add_argument("--simulate", action="store_true", help="use twins instead of hardware")
    parser.add_argument("--twins", metavar="DIR", help="keep the twins' state here, past an exit")


def _board(args: argparse.Namespace) -> str:
    if args.twins and not args.simulate:
        raise BldError("--twins needs --simulate")
    default = paths.shipped("config", "board.toml") if args.simulate else paths.DEFAULT_BOARD
    return str(args.board or default)


def run_arguments(parser: argparse.ArgumentParser) -> None:
    _board_arguments(parser)
    parser.add_argument("--trace", metavar="FILE", help="write every hardware operation here")
    parser.add_argument(
        "--trace-limit",
        type=float,
        default=32,
        metavar="MIB",
        help="at this size, FILE becomes FILE.1 and a new one begins (default: %(default)g)",
    )
    parser.add_argument(
        "--log-level", choices=["debug", "info", "warning", "error"], default="info"
    )


def run_command(args: argparse.Namespace) -> int:
    from bld.config import BoardError
    from bld.server import daemon, logs

    logs.configure(args.log_level)
    try:
        if not 0 < args.trace_limit < 2**30:
            raise BldError("--trace-limit is a number of MiB above 0")
        options = _board(args), args.simulate, args.trace, args.twins, args.trace_limit
        daemon.run(daemon.Options(*options))
    except BldError as error:
        logs.last_words(f"bld: {error}")
        # The unit restarts after anything but this, which no second try would mend.
        under_systemd = isinstance(error, BoardError) and "NOTIFY_SOCKET" in os.environ
        return os.EX_CONFIG if under_systemd and not _may_appear(_board(args)) else 1
    return 0


def _may_appear(board: str) -> bool:
    """The unit starts before most disks are mounted, and the board file may be on one."""
    return not os.path.exists(board) and time.clock_gettime(time.CLOCK_BOOTTIME) < _BOOT_S


safe_off_arguments = _board_arguments


def safe_off_command(args: argparse.Namespace) -> int:
    # A flash may be lit until this is done, and nearly all that it allocates is modules.
    gc.disable()
    try:
        return _safe_off(args)
    finally:
        gc.freeze()
        gc.enable()


def _safe_off(args: argparse.Namespace) -> int:
    from bld.tools.safe_off import safe_off

    safe = True
    for finding in safe_off(_board(args), simulate=args.simulate, twins=args.twins):
        print(finding.text, file=sys.stdout if finding.routine else sys.stderr)
        safe &= finding.safe
    return 0 if safe else 1
