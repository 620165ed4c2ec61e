"""The daemon's copy of its board, as `bld safe-off` reads it."""

import pytest

from bld.config import BoardError, parse_board
from bld.config.copy import copy_of, parse_copy
from tests.control.boards import cover, pmic
from tests.harness import BUNDLED

BARE_PMIC = """
[devices.bare]
chip = "rt4832a"
i2c = { bus = 7 }
backlight = { max_current_ma = 10 }
"""


def read_back(text):
    return parse_copy(copy_of(parse_board(text)).decode(), "copy")


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (BUNDLED, ["pmic"]),
        (cover(), []),
        (BUNDLED + BARE_PMIC, ["pmic", "bare"]),  # Its flash exists, whatever the file says.
        (BUNDLED + "\n# For bld safe-off: tablet", ["pmic"]),
    ],
)
def test_only_chips_with_a_flash_or_rails_are_read(text, names):
    copy, whole = read_back(text), parse_board(text)
    assert copy.devices == {name: whole.devices[name] for name in names}
    assert copy.text == text


def test_the_supplies_are_read_too():
    copy = read_back(pmic(device='supply = "v"', rest='[supplies.v]\nline = "V"'))
    assert list(copy.supplies) == [copy.devices["pmic"].supply] == ["v"]


def test_another_chips_plugin_may_have_gone():
    copy = copy_of(parse_board(BUNDLED)).decode().replace('"rt4532"', '"uninstalled"')
    with pytest.raises(BoardError, match="uninstalled"):
        parse_board(copy)
    assert list(parse_copy(copy, "copy").devices) == ["pmic"]


@pytest.mark.parametrize("text", [BUNDLED, f"\n# For bld safe-off: tablet\n{BUNDLED}"])
def test_a_copy_from_an_older_daemon_is_read_whole(text):
    assert parse_copy(text, "copy").devices == parse_board(BUNDLED).devices


def test_the_copy_of_the_largest_board_file_is_no_larger():
    text = BUNDLED + "#" * (2**20 - len(BUNDLED.encode()))
    assert copy_of(parse_board(text)) == text.encode()
