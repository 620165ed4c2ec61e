"""Keys and their values: what is read, and what is said of a bad one."""

import pytest

from bld.config import load_board, parse_board
from bld.plugin import I2cAddress, LineAddress, PwmAddress
from tests.config.boards import FROZEN, FROZEN_PATH, MORE, edited, errors, only_error


def test_a_file_of_format_1_keeps_its_meaning():
    board = load_board(str(FROZEN_PATH))
    pmic, tablet, cover, keypad, monitor = (d.settings for d in board.devices.values())
    assert [pmic.i2c, tablet.i2c, cover.i2c] == [I2cAddress(0, a) for a in (0x11, 0x3C, 0x22)]
    assert pmic.pins.strobe == LineAddress("STRB")
    assert cover.pins.enable == LineAddress(2, "gpiochip0")
    assert keypad.pwm == PwmAddress(0, 0, 25_000)
    assert (pmic.bias.positive_v, pmic.bias.negative_v, pmic.bias.delay_ms) == (5.5, -5.5, 5)
    assert (pmic.flash.max_flash_ma, pmic.flash.txmask) == (1000, "active-high")
    assert tablet.backlight.strings == (1, 2, 3, 4, 5, 6)
    assert monitor.backlight.iset_ohms == 51_000
    assert board.groups == {"all": ("pmic", "tablet", "cover", "keypad", "monitor")}
    assert (board.panels, board.power, board.warnings, board.text) == ({}, None, (), FROZEN)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("ovp_v = 24", "ovp_v = 20", "cover.backlight.ovp_v: 20 is not allowed; allowed: 16, 24"),
        ("ovp_v = 24", "ovp = 24", 'backlight.ovp: unknown key; did you mean "ovp_v"?'),
        ("ovp_v = 24", "ovp_v = true", "true is not a number"),
        ("ovp_v = 24", "ovp_v = 1979-05-27", "1979-05-27 is not a number"),
        ("ovp_v = 36", "ovp_v = nan", "nan is not a finite number"),
        ("ovp_v = 36", "ovp_v = -inf", "-inf is not a finite number"),
        ("ovp_v = 36", "ovp_v = 0x" + "f" * 5000, "far too large"),
        ("iset_ohms = 51000", "iset_ohm = 51000", 'did you mean "iset_ohms"?'),
        ("iset_ohms = 51000", "", "iset_ohms: is required; allowed: 25500 to 204000"),
        ("max_torch_ma = 200", "", "pmic.flash.max_torch_ma: is required"),
        ('"linear"', '"liner"', 'did you mean "linear"?'),
        ('"linear"', '""', '"" is not allowed; allowed:'),
        ('"rt4532"', '"rt4523"', 'cover.chip: unknown chip "rt4523"; did you mean'),
        ('"rt4532"', '"rt453"', 'unknown chip "rt453"'),
        ('"rt4532"', "4532", "4532 is not a chip's name"),
        ('chip = "rt4532"', 'chp = "rt4532"', 'is "chp" a misspelling'),
        ("pfm = false", "pfm = 0", "pfm: 0 is not allowed"),
        ("positive_v = 5.5", "positive_v = 5.52", "between the steps 5.5 and 5.55"),
        ("strings = [1, 2]", "strings = [1, 3]", "strings[1]: 3 is not allowed"),
        ("strings = [1, 2]", "strings = 2", "2 is not a list"),
        ("channel = 1", "channel = 1.5", "1.5 is not a whole number"),
        ("{ bus = 0 }", "0", "i2c: 0 is not allowed; allowed: { bus = 0 }"),
        ("{ bus = 0 }", "{ bus = 0, address = 3 }", "0x08 to 0x77"),
        ('chip = "gpiochip0", ', "", "enable.chip: is required for a line given by number"),
        ('"EN3"', '"EN\\u001b3"', "invisible character"),
        ('"rt8568a"', '"rt8568a"\nstart_level = 1', "it belongs in the table backlight"),
        ("[groups]", "[group]", 'did you mean "groups"?'),
        ("version = 1", "version = 0", "version: 0 is out of range"),
        # What only the driver knows.
        ("max_current_ma = 20", "max_current_ma = 26", "above the full scale"),
        ("iset_ohms = 51000", "iset_ohms = 51000\nmax_current_ma = 0.1", "allowed: 0.2 to 20"),
        ("max_torch_ma = 200", "max_torch_ma = 400", "allowed: 25 to 375"),
        ("max_duration_ms = 512", "max_duration_ms = 31", "allowed: 32 to 1024"),
        ("delay_ms = 5", "positive_range_v = [5, 9]", "[1]: 9 is out of range; allowed: 4 to 6"),
        ("iset_ohms = 51000", 'iset_ohms = 51000\nramp = "chip"', "no ramp engine"),
        ('txmask = "active-high"', 'txmask = "active-high"\ndraw_ma = 1999', "at least 2000"),
    ],
    ids=lambda value: value[:30],
)
def test_one_mistake_gets_one_error(old, new, expected):
    assert expected in only_error(edited(old, new))


def test_a_limit_may_be_the_datasheets_round_full_scale():
    board = parse_board(edited("max_current_ma = 20", "max_current_ma = 25"))
    assert board.devices["pmic"].settings.backlight.max_current_ma == 25


def test_a_flash_limit_may_lie_between_steps():
    board = parse_board(edited("max_torch_ma = 200", "max_torch_ma = 210"))
    assert board.devices["pmic"].settings.flash.max_torch_ma == 210


def test_all_errors_come_at_once_with_file_line_and_key():
    text = edited(
        *("ovp_v = 29", "ovp_v = 30"),
        *("strings = [1, 2]", "strings = [1, 1]"),
        *("max_torch_ma = 200", "max_torch_ma = 400"),
        *('txmask = "active-high"', ""),
        *('"EN1"', '"EN0"'),
        *("pfm = false", "pmf = false"),
        *('"rt8568a"', '"rt9999"'),
        *('"keypad", ', '"keypda", '),
        *("wait_ms = 10", "wait_ms = -1"),
        text=FROZEN + MORE,
    )
    lines = text.split("\n")

    def at(words, key):
        return [f"b.toml:{next(n for n, line in enumerate(lines, 1) if words in line)}", key]

    assert [error.split(": ")[:2] for error in errors(text)] == [
        at("ovp_v = 30", "devices.pmic.backlight.ovp_v"),
        at("[1, 1]", "devices.pmic.backlight.strings"),
        at("[devices.pmic.flash]", "devices.pmic.flash.txmask"),
        at("= 400", "devices.pmic.flash.max_torch_ma"),
        at('{ enable = "EN0" }', "devices.tablet.pins.enable"),
        at("pmf", "devices.tablet.backlight.pmf"),
        at("rt9999", "devices.monitor.chip"),
        at("keypda", "groups.all[3]"),
        at("wait_ms", "panels.main.on[1].wait_ms"),
    ]


def test_a_bad_key_is_not_taken_for_its_default():
    # With the default, "pwm", this device would also lack its `pwm` and misuse its `uart`.
    text = """
        [devices.a]
        chip = "rt4531"
        uart = "/dev/ttyS1"
        backlight = { dimming = "onewire", iset_ohms = 63400 }
    """
    assert 'did you mean "one-wire"?' in only_error(text)


def test_lines_are_found_in_arrays_of_tables_and_after_long_strings():
    text = FROZEN + '[daemon]\n"group" = """\\\n  a"""\n'
    text += "[[panels.p.on]]\nwait_ms = 1\n[[panels.p.on]]\n\nwait_ms = -1\n"
    last = text.count("\n")
    assert only_error(text).startswith(f"b.toml:{last}: panels.p.on[1].wait_ms: ")


def test_a_warning_does_not_refuse_the_board():
    (warning,) = parse_board(edited("delay_ms = 5", "boost_v = 6.0"), "b.toml").warnings
    assert warning.startswith("b.toml:22: devices.pmic.bias.boost_v: ")


def test_a_newer_format_is_all_that_is_said():
    assert "upgrade bld" in only_error(edited("version = 1", "version = 2\nnovelty = 1"))


def test_the_files_text_cannot_steer_a_terminal():
    error = only_error(edited("pfm = false", '"\\u001b[2J\\n\\u202e" = 1'))
    assert error.isprintable()
    assert "[2J" in error
