"""The warning for a torch that only the I2C bus can put out."""

import pytest

from bld.config import parse_board
from tests.control.boards import pmic

SUPPLIED = {"device": 'supply = "v"', "rest": '[supplies.v]\nline = "V"'}


@pytest.mark.parametrize(
    ("wiring", "warnings"),
    [
        ({"pins": ""}, 1),
        ({"pins": 'strobe = "STRB"', "flash": 'trigger = "i2c"'}, 1),
        ({"pins": 'strobe = "STRB"'}, 0),
        ({"pins": 'enable = "EN0"'}, 0),
        ({"pins": "", **SUPPLIED}, 0),
    ],
)
def test_a_flash_needs_a_way_to_go_dark_without_its_bus(wiring, warnings):
    found = parse_board(pmic(**wiring)).warnings
    assert ["I2C bus is dead" in text for text in found] == [True] * warnings
