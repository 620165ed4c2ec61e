"""`bld doctor`."""

import argparse

from bld.cli.board import add_board_argument, checked_board
from bld.hardware.linux import LinuxBackend
from bld.text import printable
from bld.tools.doctor.daemon import ask_daemon
from bld.tools.doctor.examination import examine
from bld.tools.doctor.machine import Machine


def doctor_arguments(parser: argparse.ArgumentParser) -> None:
    add_board_argument(parser)


def doctor_command(args: argparse.Namespace) -> int:
    board = checked_board(args.board)
    if board is None:
        return 1
    problems = 0
    for key, (verdict, text) in examine(board, Machine(), LinuxBackend(), ask_daemon()):
        problems += verdict == "problem"
        word = verdict.upper() if verdict == "problem" else verdict
        print(f"{word:8} {key}: {printable(text)}", flush=True)
    print(f"{problems or 'No'} problem{'' if problems == 1 else 's'} found.")
    return 1 if problems else 0
