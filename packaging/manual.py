"""Writes bld.1, and a manual page for each command, from the parser: `manual.py FOLDER`."""

import argparse
import sys
from pathlib import Path

from argparse_manpage.manpage import Manpage

from bld import __version__, paths
from bld.cli import COMMANDS, command_parser, overview

FILES = {
    paths.DEFAULT_BOARD: "The board file: the chips, their wiring and their limits.",
    paths.SYSTEM_RUNTIME_DIR: "The daemon's sockets, and what a restart must remember.",
    paths.SYSTEM_STATE_DIR: "The saved levels.",
    "/usr/share/doc/bld-daemon": "The whole manual. Begin with README.md.",
}
ENVIRONMENT = {
    "BLD_DEVICE": "The default of -d.",
    "BLD_ADDRESS": "The default of --address.",
    "BLD_SERVER_KEY": "The default of --server-key.",
    "BLD_KEY_FILE": "The default of --key-file.",
    "BLD_RUNTIME_DIR": f"A folder in place of {paths.SYSTEM_RUNTIME_DIR}.",
    "BLD_STATE_DIR": f"A folder in place of {paths.SYSTEM_STATE_DIR}.",
    "BLD_SYS_ROOT": "A folder in place of /sys, for trying bld without hardware.",
}


def roff(text: str) -> str:
    """Text that stays text, and whose dashes and quotes can be pasted into a shell."""
    return r"\&" + text.replace("\\", r"\e").replace("-", r"\-").replace("'", r"\(aq")


def definitions(terms: dict[str, str]) -> str:
    return "\n".join(f".TP\n.B {roff(term)}\n{roff(text)}" for term, text in terms.items())


def page(parser: argparse.ArgumentParser, sections: dict[str, str]) -> str:
    manual = Manpage(parser)
    manual.prog = parser.prog.replace(" ", "-")
    manual.description = parser.description
    manual.source = f"bld {__version__}"
    manual.manual = "bld manual"
    for heading, text in sections.items():
        manual.add_section(heading, "=", text)
    return str(manual)


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name in COMMANDS:
        parser = command_parser(name)
        sections = {"example": f".nf\n{roff(parser.example)}\n.fi", "see also": ".BR bld (1)"}
        (folder / f"bld-{name}.1").write_text(page(parser, sections), encoding="utf-8")
    commands = {f"bld-{name}(1)": summary for name, (_, summary) in COMMANDS.items()}
    tables = {"commands": commands, "environment": ENVIRONMENT, "files": FILES}
    sections = {heading: definitions(terms) for heading, terms in tables.items()}
    top = argparse.ArgumentParser("bld", "bld COMMAND [ARGUMENT...]", overview().description)
    (folder / "bld.1").write_text(page(top, sections), encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
