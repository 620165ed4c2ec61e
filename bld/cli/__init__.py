"""The `bld` command. Each family of commands is a module, imported only when it is used.

A module gives, for each of its commands, `NAME_arguments(parser)` and `NAME_command(args)`,
which returns the exit status.
"""

import argparse
import importlib
import io
import os
import sys

from bld import __version__
from bld.errors import BldError

COMMANDS = {
    "run": ("daemon", "Run the daemon"),
    "demo": ("demo", "Play a tour on simulated chips"),
    "check": ("board", "Check a board file, touching no hardware"),
    "init": ("board", "Print a board file for some chips"),
    "schema": ("board", "Print the JSON Schema of the board file and the protocol"),
    "list": ("backlight", "List the devices"),
    "get": ("backlight", "Show a backlight's level"),
    "set": ("backlight", "Set a backlight's level"),
    "torch": ("flash", "Light the torch"),
    "flash": ("flash", "Fire the flash"),
    "capture": ("flash", "Dim, flash and restore"),
    "bias": ("panel", "Switch or set the bias rails"),
    "panel": ("panel", "Power a panel up or down"),
    "watch": ("bus", "Print events as they happen"),
    "call": ("bus", "Call any method"),
    "top": ("top", "Show everything, live"),
    "doctor": ("doctor", "Check a board file against this machine"),
    "regs": ("regs", "Show a chip's registers, decoded"),
    "mtp": ("mtp", "Read, compare or program a chip's non-volatile settings"),
    "trace": ("trace", "Decode a trace, or draw it"),
    "safe-off": ("daemon", "Turn every flash and torch off, without a daemon"),
    "install-service": ("service", "Install the systemd service"),
    "keygen": ("keygen", "Make a key pair for TCP"),
}


def _help(prog: str) -> argparse.HelpFormatter:
    # Left to find the width itself, argparse imports shutil, and with it three compressors.
    return argparse.HelpFormatter(prog, width=98)


def _overview() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bld", description="Backlights, LCD bias rails and camera flash."
    )
    parser.add_argument("--version", action="version", version=f"bld {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, (_, summary) in COMMANDS.items():
        commands.add_parser(name, help=summary)
    return parser


def main(argv: list[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name may not fit the locale.
        sys.stdout.reconfigure(errors="backslashreplace")
    words = sys.argv[1:] if argv is None else argv
    if not words or words[0] not in COMMANDS:
        overview = _overview()
        overview.parse_args(words or ["--help"])
        overview.error("the command comes first")
    family, summary = COMMANDS[words[0]]
    module = importlib.import_module(f"bld.cli.{family}")
    name = words[0].replace("-", "_")
    parser = argparse.ArgumentParser(f"bld {words[0]}", description=summary, formatter_class=_help)
    getattr(module, f"{name}_arguments")(parser)
    try:
        return int(getattr(module, f"{name}_command")(parser.parse_args(words[1:])))
    except BldError as error:
        print(f"bld: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
