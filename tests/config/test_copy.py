"""The daemon's copy of its board, as `bld safe-off` reads it."""

import pytest

from bld.config import BoardError, parse_board
from bld.config.copy import copy_of, read_copy
from tests.control.boards import cover, pmic
from tests.harness import BUNDLED

BARE_PMIC = """
[devices.bare]
chip = "rt4832a"
i2c = { bus = 7 }
backlight = { max_current_ma = 10 }
"""


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "copy").write_bytes(data)
        return read_copy(str(tmp_path / "copy"))

    return read


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (BUNDLED, ["pmic"]),
        (cover(), []),
        (BUNDLED + BARE_PMIC, ["pmic", "bare"]),  # Its flash exists, whatever the file says.
        (BUNDLED + "\n# For bld safe-off: tablet", ["pmic"]),
        (BUNDLED + "#" + "\ufffd" * (2**20 - len(BUNDLED) - 1), ["pmic"]),
    ],
    ids=["bundled", "no flash", "no flash table", "the same comment", "largest"],
)
def test_only_chips_with_a_flash_or_rails_are_read(read, text, names):
    copy, whole = read(copy_of(parse_board(text))), parse_board(text)
    assert copy.devices == {name: whole.devices[name] for name in names}
    assert copy.text == text


def test_the_supplies_are_read_too(read):
    text = pmic(device='supply = "v"', rest='[supplies.v]\nline = "V"')
    copy = read(copy_of(parse_board(text)))
    assert list(copy.supplies) == [copy.devices["pmic"].supply] == ["v"]


def test_another_chips_plugin_may_have_gone(read):
    copy = copy_of(parse_board(BUNDLED)).decode().replace('"rt4532"', '"uninstalled"')
    with pytest.raises(BoardError, match="uninstalled"):
        parse_board(copy)
    assert list(read(copy.encode()).devices) == ["pmic"]


@pytest.mark.parametrize("text", [BUNDLED, f"\n# For bld safe-off: tablet\n{BUNDLED}"])
def test_a_copy_from_an_older_daemon_is_read_whole(read, text):
    assert read(text.encode()).devices == parse_board(BUNDLED).devices


def test_a_damaged_copy_is_a_board_error(read):
    with pytest.raises(BoardError, match="cannot be read"):
        read(b"\xff")
