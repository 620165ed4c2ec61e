"""The pure rules, and what the board file may say."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bld.auto.rules import Correction, Room, level_at, observe
from bld.config import BoardError, parse_board
from tests.auto.rig import AMBIENT, DEVICES, EXAMPLE, IDLE

RULE = parse_board(EXAMPLE).auto.ambient[0]
LUX = st.floats(0, 100_000)


@pytest.mark.parametrize(
    ("lux", "level"),
    [
        (0, 0.1),
        (math.sqrt(101) - 1, 0.25),
        (100, 0.4),
        (math.sqrt(101 * 10_001) - 1, 0.7),
        (1e5, 1),
    ],
)
def test_the_curve_is_even_in_the_logarithm(lux, level):
    assert level_at(RULE.curve, lux) == pytest.approx(level)


@given(LUX, st.floats(0.001, 1), LUX, LUX)
def test_a_corrected_curve_meets_the_choice_and_stays_smooth_monotonic_and_lit(lux, level, a, b):
    def bent(x):
        return level_at(RULE.curve, x, Correction(lux, level))

    def plain(x):
        return level_at(RULE.curve, x)

    low, high = sorted((a, b))
    assert bent(lux) == pytest.approx(level)
    assert 0 < bent(low) <= bent(high) + 1e-12 <= 1 + 1e-12
    assert bent(high) - bent(low) <= 2 * (plain(high) - plain(low)) + 1e-9
    assert (bent(a) - plain(a)) * (level - plain(lux)) >= -1e-9


@given(LUX, st.lists(st.floats(0.9, 1.1), min_size=1, max_size=60))
def test_noise_of_a_tenth_never_moves_the_room(lux, noise):
    room = Room()
    for t, factor in enumerate(noise):
        room = observe(RULE, room, lux * factor, t * 10)
    assert room == Room(lux * noise[0])


def test_a_spike_at_the_end_of_a_wait_does_not_count():
    room = Room(100)
    for t, lux in enumerate((300, 300, 9000)):
        room = observe(RULE, room, lux, t / 2)
    assert room == Room(300)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('backlight = "pmic"\nsensor', 'backlight = "pmc"\nsensor', 'did you mean "pmic"'),
        ("[100, 0.4]", "[0, 0.4]", "more lux than the last"),
        ("[100, 0.4]", "[100, 40]", "levels are 0 to 1"),
        ("[100, 0.4]", "[100, 0.05]", "rise and fall"),
        ("[100, 0.4]", "[100]", r"curve\[1\]: has 1 items"),
        ("[100, 0.4]", "[nan, 0.4]", "not a finite number"),
        (", [100, 0.4], [10000, 1.0]", "", "two points"),
        ("off_after_s = 120", "off_after_s = 20", "more than dim_after_s"),
        ("dim_after_s = 30\ndim_to = 0.1\noff_after_s = 120", "", "does nothing"),
        ("dim_after_s", "dim_after", 'did you mean "dim_after_s"'),
        ("above_c = 70", "", "above_c: is required"),
        ("above_c = 70", "above_c = 70000", "out of range"),
        ("above_c = 70", 'above_c = 70\nbattery = "b"', "exactly one"),
        ("below_percent = 10", "below_percent = 10\nabove_c = 1", "belongs to a rule with"),
        ("max_flash_ma = 300", "", "caps nothing"),
        ("max_level = 0.5", "max_level = 50", "write 0.5"),
        ("max_flash_ma = 300", 'max_flash_ma = 300\nflash = "x"', "is not a device"),
        ("flash = { max_torch", "# ", "no device has a flash"),
        ("[[auto.idle]]", "[auto.idle]", "is not a list"),
        ("[[auto.idle]]", AMBIENT + "[[auto.idle]]", r"already follows auto.ambient\[0\]"),
    ],
)
def test_a_bad_rule_is_refused_with_its_line(old, new, words):
    assert EXAMPLE.count(old) == 1
    with pytest.raises(BoardError, match=rf"board.toml:\d+: auto.*{words}"):
        parse_board(EXAMPLE.replace(old, new))


@pytest.mark.parametrize("text", ["auto = 1", "auto = { idle = [1] }", "auto.limit = [{}]"])
def test_a_misshapen_table_is_refused(text):
    with pytest.raises(BoardError, match="auto"):
        parse_board(f"{text}\n{DEVICES}")


def test_a_group_may_be_named_but_not_beside_its_member():
    grouped = DEVICES + '[groups]\nall = ["pmic"]\n' + IDLE.replace('"pmic"', '"all"')
    assert parse_board(grouped).auto.idle[0].backlight == "all"
    with pytest.raises(BoardError, match="pmic already follows"):
        parse_board(grouped + IDLE)


def test_a_curve_that_reaches_0_is_warned_of_and_stays_lit():
    board = parse_board(EXAMPLE.replace("[0, 0.1]", "[0, 0]"))
    assert "the light stays on" in board.warnings[0]
    assert level_at(board.auto.ambient[0].curve, 0) == 0.01
