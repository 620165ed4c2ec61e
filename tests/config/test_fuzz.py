"""Whatever the file holds, the reader gives a board or a clear error.

`BLD_FUZZ_EXAMPLES` sets the number of examples, for a longer run.
"""

import json
import os
import tomllib

from hypothesis import given, settings
from hypothesis import strategies as st

from bld.config import BoardError, load_board, parse_board
from bld.config.shapes import given as given_type
from bld.config.shapes import is_table
from bld.plugin.discovery import load_plugin, plugin_names
from bld.plugin.settings import keys
from tests.config.boards import FROZEN, MORE, meaning

fuzz = settings(
    max_examples=int(os.environ.get("BLD_FUZZ_EXAMPLES", "40")),
    derandomize=True,
    database=None,
    deadline=None,
)
FULL = (
    FROZEN
    + MORE
    + """
[devices.led]
chip = "sysfs-led"
name = "white:flash"
flash = { max_torch_ma = 100, max_flash_ma = 500, max_duration_ms = 200, torch_full_ma = 400 }
"""
)


def key_names(table):
    for key in keys(table):
        yield key.name
        if is_table(given_type(key.type)):
            yield from key_names(given_type(key.type))


def containers(value):
    if isinstance(value, dict | list):
        yield value
        for inner in value.values() if isinstance(value, dict) else value:
            yield from containers(inner)


def spelt(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{spelt(k)} = {spelt(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(spelt, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


CHIP_KEYS = {name for chip in plugin_names() for name in key_names(load_plugin(chip).settings)}
NAMES = st.sampled_from([*sorted(CHIP_KEYS), "power", "battery_ma", "off", "line", "address"])
WORDS = st.sampled_from(["pmic", "pwm", "chip", "one-wire", "0x3C", "5,5", *plugin_names()])
VALUES = st.recursive(
    st.booleans() | st.integers(-2, 40) | st.integers() | st.floats() | WORDS | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=2),
    max_leaves=4,
)


def board_or_clear_error(read, path):
    try:
        board = read()
    except BoardError as error:
        for line in str(error).split("\n"):
            assert line.startswith(f"{path}:")
            assert line.isprintable()
            assert "is broken" not in line
            assert "Unknown" not in line
    else:
        assert meaning(parse_board(board.text, board.path)) == meaning(board)


@fuzz
@given(st.data())
def test_any_value_under_any_key(data):
    top = tomllib.loads(FULL)
    for _ in range(data.draw(st.integers(1, 4))):
        places = [place for place in containers(top) if place]
        place = places[data.draw(st.integers(0, len(places) - 1))]
        key = data.draw(st.sampled_from(list(place) if isinstance(place, dict) else [0, -1]))
        action = data.draw(st.sampled_from(["change", "add", "delete"]))
        if action == "delete":
            del place[key]
        elif action == "add" and isinstance(place, dict):
            place[data.draw(NAMES)] = data.draw(VALUES)
        else:
            place[key] = data.draw(VALUES)
    text = "".join(f"{spelt(key)} = {spelt(value)}\n" for key, value in top.items())
    board_or_clear_error(lambda: parse_board(text, "b.toml"), "b.toml")


SYNTAX = st.lists(st.sampled_from([*"\"'[]{}=,.#\\\n\r\0 “", '"""', "[["])).map("".join)
SPLICE = st.tuples(
    st.integers(0, len(FULL)), st.integers(0, 9), st.binary() | SYNTAX.map(str.encode)
)


@fuzz
@given(splices=st.lists(SPLICE, min_size=1, max_size=3))
def test_any_damage_to_the_bytes(tmp_path_factory, splices):
    data = bytearray(FULL.encode())
    for at, length, new in splices:
        data[at : at + length] = new
    path = tmp_path_factory.getbasetemp() / "fuzzed.toml"
    path.write_bytes(data)
    board_or_clear_error(lambda: load_board(str(path)), path)
