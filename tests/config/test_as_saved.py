"""Board files as people and their editors really save them, and files that are none."""

import codecs
import os

import pytest

from bld.config import BoardError, load_board, parse_board
from tests.config.boards import FROZEN, edited, errors, meaning, only_error

CLEAN = meaning(parse_board(FROZEN))
COMMENTED = "# Größe: 5 µA, “so”\n" + FROZEN


@pytest.mark.parametrize(
    "data",
    [
        COMMENTED.encode("utf-8-sig"),
        COMMENTED.encode("utf-16"),
        codecs.BOM_UTF16_BE + COMMENTED.encode("utf-16-be"),
        COMMENTED.encode("utf-16-le"),
        COMMENTED.encode("utf-16-be"),
        COMMENTED.encode("utf-32"),
        COMMENTED.encode("cp1252"),
        ("# 表示ソ\n" + FROZEN).encode("cp932"),
        COMMENTED.replace("\n", "\r\n").encode(),
        COMMENTED.replace("\n", "\r").encode(),
        FROZEN.replace(" = ", "\xa0=\u200b ").encode() + b"\x1a",
    ],
    ids=lambda data: data[:8].hex(),
)
def test_an_encoding_changes_nothing(tmp_path, data):
    (tmp_path / "b.toml").write_bytes(data)
    board = load_board(str(tmp_path / "b.toml"))
    assert meaning(board) == CLEAN
    assert meaning(parse_board(board.text.encode().decode())) == CLEAN


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"rt4539a"', '"RT4539A"'),
        ('"rt4539a"', '"rt4539"'),
        ("{ bus = 0 }", '{ bus = 0, address = "0x11" }'),
        ("{ bus = 0 }", '{ bus = "/dev/i2c-0" }'),
        ("{ bus = 0 }", "{ bus = 0.0 }"),
        ("{ chip = 0, channel = 0", '{ chip = "pwmchip0", channel = "0"'),
        ('"gpiochip0", line = 2', '"/dev/gpiochip0", line = "2"'),
        ("max_current_ma = 20", "max_current_ma = 20.0"),
        ("resolution_bits = 11", "resolution_bits = 11.0"),
        ("ovp_v = 36", "ovp_v = 36.0"),
        ("positive_v = 5.5", 'positive_v = "5.5"'),
        ('"wl-csp"', '"WL-CSP"'),
        ('"active-high"', '" Active_High"'),
        ('"dc"', '"\uff44\uff43"'),
        ("pfm = false", 'pfm = "False"'),
        ("version = 1", "version = 1.0"),
    ],
)
def test_a_spelling_changes_nothing(old, new):
    # By their repr, as 11.0 equals 11 but cannot be shifted.
    assert repr(meaning(parse_board(edited(old, new)))) == repr(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "cause", "fix"),
    [
        ("{ bus = 0 }", "{ bus = 0, address = 0x78 }", "8-bit address", "0x3C"),
        ("{ bus = 0 }", '{ bus = 0, address = "11" }', "decimal or hexadecimal", "0x"),
        ("negative_v = -5.5", "negative_v = 5.5", "must be negative", "-5.5"),
        ("positive_v = 5.5", "positive_v = 5500", "millivolts", "write 5.5"),
        ("negative_v = -5.5", "negative_v = -5500", "millivolts", "write -5.5"),
        ("delay_ms = 5", "positive_range_v = [5, 5600]", "millivolts", "5.6"),
        ("ovp_v = 29", "ovp_v = 29000", "millivolts", "write 29"),
        ("switching_khz = 500", "switching_khz = 500000", "hertz", "write 500"),
        ("ovp_v = 29", "start_level = 50", "percent", "write 0.5"),
        ("positive_v = 5.5", "positive_v = 5,5", ":20: positive_v: a decimal comma", "5.5"),
        ("positive_v = 5.5", 'positive_v = "5,5"', "decimal comma", "point"),
        ("delay_ms = 5", "positive_range_v = [5,0, 5,8]", "decimal comma", "5.5"),
        ('"rt4532"', "“rt4532”", "curly quotes", "straight"),
        ('"rt4532"', '"rt4532”', "curly quotes", "straight"),
        ("-5.5", "\u22125.5", "typographic dash", "minus"),
        ("positive_v = 5.5", "positive_v = 5.5V", "not valid TOML", "the number alone"),
        ("positive_v = 5.5", 'positive_v = "5.5 V"', "has a unit", "the number alone"),
        ('"EN1"', "EN1", "needs quotes", '"EN1"'),
        ("pfm = false", "pfm = False", ":46: pfm:", "lower case"),
        ("pfm = false", "pfm = false\npfm = true", ":47:", "already given"),
        ("# All", "```toml\n# All", "Markdown", "delete"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(old, new, cause, fix):
    error = only_error(edited(old, new))
    assert cause in error
    assert fix in error


@pytest.mark.parametrize(("address", "cause"), [("0x23", "8-bit"), ("11", "decimal")])
def test_a_valid_address_that_looks_like_a_slip_gets_a_warning(address, cause):
    board = parse_board(edited("{ bus = 0 }", f"{{ bus = 0, address = {address} }}"))
    (warning,) = board.warnings
    assert cause in warning
    assert "0x11" in warning


def test_slips_of_syntax_do_not_hide_other_errors():
    text = edited("= 5.5", "= 5,5", '"dc"', "“dc”", "ovp_v = 24", "ovp_v = 25")
    assert [error.split(":")[1] for error in errors(text)] == ["20", "38", "56"]


def refusal(path):
    with pytest.raises(BoardError) as caught:
        load_board(str(path))
    assert str(caught.value).startswith(str(path))
    return str(caught.value)


def test_what_is_no_board_file(tmp_path):
    os.mkfifo(tmp_path / "fifo")
    (tmp_path / "binary").write_bytes(b"\x7fELF\0\0\0")
    (tmp_path / "legacy").write_bytes(edited('"EN1"', '"É"').encode("cp1252"))
    (tmp_path / "loop").symlink_to("loop")
    assert "no such file" in refusal(tmp_path / "absent")
    assert "is a folder" in refusal(tmp_path)
    assert "is a device" in refusal("/dev/zero")
    assert "names no device" in refusal(tmp_path / "fifo")
    assert "not a text file" in refusal(tmp_path / "binary")
    assert ":34: text outside a comment is not UTF-8" in refusal(tmp_path / "legacy")
    assert "cannot be read" in refusal(tmp_path / "loop")


def test_the_limit_of_size(tmp_path):
    path = tmp_path / "b.toml"
    path.write_text(FROZEN.ljust(1 << 20, "#"))
    assert meaning(load_board(str(path))) == CLEAN
    os.truncate(path, 1 << 36)
    assert "1 MiB" in refusal(path)


def test_the_limit_of_devices():
    tables = [f'[devices.d{n}]\nchip = "rt4532"\ni2c = {{ bus = {n} }}\n' for n in range(257)]
    assert len(parse_board("".join(tables[:256])).devices) == 256
    assert "the limit is 256" in only_error("".join(tables))


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("a = " + "[" * 100_000, "32 levels"),
        ("a = " + "{a=" * 100_000, "32 levels"),
        ("a." * 400_000 + "a = 1", "32 levels"),
        ("[" + '"a" . ' * 100_000 + "a]", "32 levels"),
        ("".join(f"[k{n}{'.a' * 30}]\n" for n in range(2000)), "50000 tables"),
        ("a = " + "9" * 100_000, "thousands of digits"),
        ("".join(f"k{n} = 1\n" for n in range(2000)), "stopped after 1000 errors"),
    ],
    ids=lambda value: value[:12],
)
def test_what_would_exhaust_the_parser(text, limit):
    assert limit in errors(text)[-1]
