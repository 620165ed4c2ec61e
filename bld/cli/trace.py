"""`bld trace`: decode a trace, or draw it."""

import argparse
import itertools
import os
import sys
import tempfile
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path

from bld.cli import values
from bld.config import load_board
from bld.text import printable
from bld.tools.trace.listing import Listing
from bld.tools.trace.reader import Entry, TraceError, read_trace
from bld.tools.trace.replay import replay
from bld.tools.trace.svg import draw_svg
from bld.tools.trace.waves import Waves

_TIME = values.argument(lambda text: round(values.seconds(text), 6))


def trace_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a trace from `bld run --trace`")
    add("--board", help="the board file to decode with; by default the one in the trace")
    add("--vcd", metavar="OUT", help="write a Value Change Dump instead of printing")
    add("--svg", metavar="OUT", help="write a timing diagram instead of printing")
    since = "this long after the first record, such as 1.5s"
    add("--from", dest="start", type=_TIME, default=0.0, metavar="TIME", help=f"start {since}")
    add("--to", dest="end", type=_TIME, metavar="TIME", help=f"stop {since}")


def trace_command(args: argparse.Namespace) -> int:
    if args.end is not None and args.end <= args.start:
        raise TraceError("--to must be later than --from")
    if args.vcd and find_spec("vcd") is None:
        raise TraceError("--vcd needs the library pyvcd; `pip install pyvcd`, or use --svg")
    board = load_board(args.board) if args.board else None
    try:
        _refuse_overwriting(args)
        with open(args.file, "rb") as file:
            entries = read_trace(file, args.file, _warn, board)
            if (first := next(entries, None)) is None:
                raise TraceError(f"{printable(args.file)} holds no records")
            if first.board is None:
                _warn("no board file, so no fields, currents or voltages; pass --board")
            show = _draw if args.vcd or args.svg else _print
            show(itertools.chain([first], entries), args)
    except BrokenPipeError:
        raise
    except OSError as error:
        place = printable(str(error.filename or "cannot write the result"))
        raise TraceError(f"{place}: {error.strerror}") from None
    return 0


def _warn(text: str) -> None:
    print(f"bld: warning: {text}", file=sys.stderr)


def _refuse_overwriting(args: argparse.Namespace) -> None:
    used = [(args.file, "the trace"), (args.board, "the board file")]
    for option, output in (("--vcd", args.vcd), ("--svg", args.svg)):
        for path, what in used:
            if output and path and _same_file(output, path):
                raise TraceError(f"{option} would overwrite {what}; name another file")
        used.append((output, f"the output of {option}"))


def _same_file(one: str, other: str) -> bool:
    if os.path.exists(one) and os.path.exists(other):
        return os.path.samefile(one, other)
    return os.path.realpath(one) == os.path.realpath(other)


def _print(entries: Iterable[Entry], args: argparse.Namespace) -> None:
    listing = Listing()
    for entry in entries:
        if args.end is not None and entry.t > args.end:
            break
        if entry.t >= args.start:
            device = printable(entry.record.device)
            print(f"{entry.t:11.6f}  {device:10}  {listing.operation(entry)}")


def _draw(entries: Iterable[Entry], args: argparse.Namespace) -> None:
    with tempfile.TemporaryFile() as spool:
        waves = Waves(spool, args.start)
        replay(entries, waves, args.end)
        if args.svg:
            Path(args.svg).write_text(draw_svg(waves), encoding="utf-8")
        if args.vcd:
            from bld.tools.trace.vcd import write_vcd

            with open(args.vcd, "w", encoding="ascii") as file:
                write_vcd(waves, file)
