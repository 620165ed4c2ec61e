"""`bld doctor`."""

import argparse
from collections.abc import Iterator
from typing import Any

from bld.cli.board import add_board_argument, checked_board, print_verdict, verdict_on
from bld.config import Board
from bld.hardware.linux import LinuxBackend
from bld.text import printable
from bld.tools.doctor.daemon import ask_daemon
from bld.tools.doctor.examination import examine
from bld.tools.doctor.machine import Finding, Machine


def doctor_arguments(parser: argparse.ArgumentParser) -> None:
    add_board_argument(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def doctor_command(args: argparse.Namespace) -> int:
    if args.json:
        return print_verdict(_examined(args.board))
    board = checked_board(args.board)
    if board is None:
        return 1
    problems = 0
    for key, (verdict, text) in _findings(board):
        problems += verdict == "problem"
        word = verdict.upper() if verdict == "problem" else verdict
        print(f"{word:8} {key}: {printable(text)}", flush=True)
    print(f"{problems or 'No'} problem{'' if problems == 1 else 's'} found.")
    return 1 if problems else 0


def _findings(board: Board) -> Iterator[tuple[str, Finding]]:
    return examine(board, Machine(), LinuxBackend(), ask_daemon())


def _examined(path: str) -> dict[str, Any]:
    board, result = verdict_on(path)
    findings = [
        {"verdict": verdict, "key": key, "text": text}
        for key, (verdict, text) in (_findings(board) if board else ())
    ]
    problems = sum(finding["verdict"] == "problem" for finding in findings)
    return result | {"ok": result["ok"] and not problems, "findings": findings}
