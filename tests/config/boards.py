"""Board files for the tests, made by editing the frozen one."""

from pathlib import Path

import pytest

from bld.config import BoardError, parse_board

FROZEN_PATH = Path(__file__).with_name("version1.toml")
FROZEN = FROZEN_PATH.read_text()
KEY = "rq:rM>}U?@Lns47E1%kR.o@n%FcmmsL/@{H8]yf7"

# With the frozen board, a file that uses every section.
MORE = f"""
[panels.main]
on = [
    {{ line = "VDD" }},
    {{ wait_ms = 10 }},
    {{ bias = "pmic" }},
    {{ backlight = "pmic", fade_ms = 200 }},
]

[daemon.tcp]
port = 7450
key_file = "daemon.key_secret"
clients = [{{ key = "{KEY}", role = "control" }}]
"""


def edited(*changes, text=FROZEN):
    """The board with the first of each old text replaced: old, new, old, new..."""
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    return text


def errors(text):
    with pytest.raises(BoardError) as caught:
        parse_board(text, "b.toml")
    return str(caught.value).split("\n")


def only_error(text):
    (error,) = errors(text)
    return error


def meaning(board):
    return board.devices, board.groups, board.panels, board.power, board.daemon
