"""The `bld` command. Each family of commands is a module, imported only when it is used.

A module gives, for each of its commands, `NAME_arguments(parser)` and `NAME_command(args)`,
which returns the exit status.
"""

import argparse
import importlib
import io
import os
import sys
from typing import Any, NoReturn

from bld import __version__
from bld.errors import BldError

COMMANDS = {
    "run": ("daemon", "Run the daemon"),
    "auto": ("auto", "Follow the room, the user, the heat and the battery"),
    "demo": ("demo", "Play a tour on simulated chips"),
    "check": ("board", "Check a board file, touching no hardware"),
    "init": ("board", "Print a board file for some chips"),
    "schema": ("board", "Print the JSON Schema of the board file and the protocol"),
    "list": ("backlight", "List the devices"),
    "status": ("status", "Show every output, and why it is as it is"),
    "get": ("backlight", "Show a backlight's level"),
    "set": ("backlight", "Set a backlight's level"),
    "blank": ("blank", "Darken the backlights and keep their levels, or show them again"),
    "hold": ("hold", "Keep the screen awake, or hold its level, for a while"),
    "torch": ("flash", "Light the torch"),
    "flash": ("flash", "Fire the flash"),
    "capture": ("flash", "Dim, flash and restore"),
    "bias": ("panel", "Switch or set the bias rails"),
    "panel": ("panel", "Power a panel up or down"),
    "faults": ("upkeep", "List the latched faults, or clear them"),
    "leases": ("upkeep", "List the programs' leases, or end one"),
    "reload": ("upkeep", "Make the daemon read its board file again"),
    "watch": ("bus", "Print events as they happen"),
    "call": ("bus", "Call any method"),
    "top": ("top", "Show everything, live"),
    "doctor": ("doctor", "Check a board file against this machine"),
    "regs": ("regs", "Show a chip's registers, decoded"),
    "mtp": ("mtp", "Read, compare or program a chip's non-volatile settings"),
    "trace": ("trace", "Decode a trace, or draw it"),
    "safe-off": ("daemon", "Turn every flash and torch off, without a daemon"),
    "install-service": ("service", "Install the systemd service"),
    "uninstall-service": ("service", "Stop and remove the service that install-service made"),
    "keygen": ("keygen", "Make a key pair for TCP"),
    "completion": ("completion", "Print the script with which a shell completes bld's commands"),
}
EXAMPLES = {
    "run": "--simulate",
    "auto": "board.toml",
    "demo": "",
    "check": "board.toml --plan",
    "init": "rt4832a rt4539a > board.toml",
    "schema": "board > board.schema.json",
    "list": "--json",
    "status": "-d pmic",
    "get": "-d tablet --value",
    "set": "-d tablet 50% --fade 300ms",
    "blank": "toggle --fade 300ms",
    "hold": "--for 10min",
    "torch": "100mA --for 5s",
    "flash": "800mA --for 64ms",
    "capture": "800mA --for 64ms --dim-to 20%",
    "bias": "on",
    "panel": "on",
    "faults": "clear -d pmic",
    "leases": "revoke 3",
    "reload": "",
    "watch": "fault backlight.done --json",
    "call": """backlight.get '{"device": "tablet"}'""",
    "top": "-d pmic",
    "doctor": "board.toml --json",
    "regs": "pmic",
    "mtp": "compare board.toml",
    "trace": "trace.jsonl --svg trace.svg",
    "safe-off": "board.toml",
    "install-service": "--root image",
    "uninstall-service": "--root image",
    "keygen": "laptop",
    "completion": "bash > ~/.local/share/bash-completion/completions/bld",
}
"""Arguments to show in the help, and after a wrong command line."""


class _Parser(argparse.ArgumentParser):
    example = ""

    def format_help(self) -> str:
        return f"{super().format_help()}\nexample: {self.example}\n"

    def error(self, message: str) -> NoReturn:
        example = f"example: {self.example}\n"
        self.exit(2, f"{self.format_usage()}{example}{self.prog}: error: {message}\n")

    def read(self, words: list[str]) -> argparse.Namespace:
        # Plain parsing loses an optional value that follows an option: `bias set -d pmic 5.5V`.
        args, left = self.parse_known_args(words)
        return self.parse_intermixed_args(words) if left else args


def _help(prog: str) -> argparse.HelpFormatter:
    # Left to find the width itself, argparse imports shutil, and with it three compressors.
    return argparse.HelpFormatter(prog, width=98)


def _command(name: str, part: str) -> Any:
    module = importlib.import_module(f"bld.cli.{COMMANDS[name][0]}")
    return getattr(module, f"{name.replace('-', '_')}_{part}")


def _fill(parser: _Parser, name: str) -> _Parser:
    parser.description = COMMANDS[name][1]
    parser.example = f"bld {name} {EXAMPLES[name]}".rstrip()
    _command(name, "arguments")(parser)
    return parser


def command_parser(name: str) -> _Parser:
    return _fill(_Parser(f"bld {name}", formatter_class=_help), name)


def overview(*, whole: bool = False) -> argparse.ArgumentParser:
    """The parser of `bld` itself. `whole` adds each command's arguments, and so imports all."""
    parser = argparse.ArgumentParser(
        prog="bld",
        description="Backlights, LCD bias rails and camera flash.",
        epilog="example: bld set -d tablet 50% (`bld COMMAND --help` explains each command)",
    )
    parser.add_argument("--version", action="version", version=f"bld {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True, parser_class=_Parser)
    for name, (_, summary) in COMMANDS.items():
        command = commands.add_parser(name, help=summary)
        if whole:
            _fill(command, name)
    return parser


def _no_command(words: list[str]) -> NoReturn:
    from difflib import get_close_matches

    parser = overview()
    if not words or words[0] == "help":
        parser.parse_args(["--help"])
    if words[0] in ("-h", "--help", "--version"):
        parser.parse_args(words[:1])
    if words[0].startswith("-"):
        parser.error("the command comes first, as in `bld set -d tablet 50%`")
    close = get_close_matches(words[0], COMMANDS, 1, 0.7)
    advice = f"did you mean {close[0]}?" if close else f"choose from {', '.join(COMMANDS)}"
    parser.error(f"there is no command {words[0]!r}; {advice}")


def main(argv: list[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name may not fit the locale.
        sys.stdout.reconfigure(errors="backslashreplace")
    words = sys.argv[1:] if argv is None else argv
    if not words or words[0] not in COMMANDS:
        _no_command(words)
    args = None
    try:
        args = command_parser(words[0]).read(words[1:])
        return int(_command(words[0], "command")(args))
    except BldError as error:
        from bld.cli.advice import advised

        print(f"bld: {advised(error, args)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
