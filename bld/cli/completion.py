"""`bld completion`: scripts for bash and zsh, made from the parser by shtab."""

import argparse

from bld.cli import overview
from bld.config.devices import Chips
from bld.errors import BldError

_FILES = {"BOARD", "FILE", "KEY", "OUT", "PATH"}
"""The placeholders that stand for a file's name."""


def completion_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("shell", choices=("bash", "zsh"), help="the shell that will read it")
    parser.epilog = "For zsh, save it as _bld in a folder of $fpath."


def completion_command(args: argparse.Namespace) -> int:
    try:
        import shtab
    except ImportError:
        raise BldError("completions need the library shtab; `pip install shtab`") from None

    def mark_values(parser: argparse.ArgumentParser) -> None:
        for action in parser._actions:
            placeholder = str(action.metavar or action.dest).upper()
            if isinstance(action, argparse._SubParsersAction):
                for command in action.choices.values():
                    mark_values(command)
            elif placeholder in _FILES or placeholder == "DIR":
                vars(action)["complete"] = shtab.DIR if placeholder == "DIR" else shtab.FILE
            elif placeholder == "CHIP":
                action.choices = Chips().names
            elif not action.option_strings and not action.choices:
                # Without a guard, zsh takes `--fa` for the value, and completes no option.
                vars(action)["complete"] = {"zsh": f"_guard '^-*' {action.dest}"}

    parser = overview(whole=True)
    mark_values(parser)
    print(shtab.complete(parser, args.shell))
    return 0
