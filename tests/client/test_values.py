"""The value syntax of the command line."""

import math

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bld.cli import values
from bld.protocol.methods import METHODS

PIECES = [*"0123456789.,+-% \n\0exµ\u0663²_", "mA", "ms", "s", "V", "0x", "nan", "inf", "9" * 400]
TEXTS = st.lists(st.sampled_from(PIECES), max_size=6).map("".join) | st.text(max_size=12)


@pytest.mark.parametrize(
    ("text", "method", "params"),
    [
        ("50%", "set", {"level": 0.5}),
        ("2.5%", "set", {"level": 0.025}),
        (".5 %", "set", {"level": 0.005}),
        ("0%", "set", {"level": 0}),
        ("100%", "set", {"level": 1}),
        ("+10%", "step", {"delta": 0.1}),
        ("10%+", "step", {"delta": 0.1}),
        ("10%-", "step", {"delta": -0.1}),
        ("-10%", "step", {"delta": -0.1}),
        ("12mA", "set", {"current_ma": 12}),
        ("500µA", "set", {"current_ma": 0.5}),
        ("010", "set", {"code": 10}),
        ("0x7FF", "set", {"code": 2047}),
    ],
)
def test_brightness(text, method, params):
    assert values.brightness(text) == (f"backlight.{method}", params)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("0.5", r"50% for a level or 0\.5mA"),
        ("50 ,5%", "comma"),
        ("2,5%", "comma"),
        ("101%", "more than 100%"),
        ("+10%-", "two signs"),
        ("+10", "steps are in percent"),
        ("-2mA", "steps are in percent"),
        ("", "not a brightness"),
        ("nan%", "not a brightness"),
        ("\x1b[2J", r"'\\x1b\[2J'"),
        pytest.param("9" * 1_000_000, r"9\.\.\.' is not", id="huge"),
    ],
)
def test_a_wrong_brightness_is_explained(text, advice):
    with pytest.raises(values.BadValue, match=advice):
        values.brightness(text)


def test_units():
    times = ["300ms", "1.5s", "10min", "1h", "0"]
    assert list(map(values.milliseconds, times)) == [300, 1500, 600_000, 3_600_000, 0]
    assert list(map(values.milliamps, ["100", "100mA", "1.2A"])) == [100, 100, 1200]
    assert list(map(values.volts, ["5.5", "+5.5V", "-5.5v"])) == [5.5, 5.5, -5.5]
    with pytest.raises(values.BadValue, match="with a unit"):
        values.milliseconds("300")


@given(st.lists(TEXTS, min_size=10, max_size=10))
def test_any_text_gives_a_valid_request_or_a_short_printable_error(texts):
    def brightness(text):
        method, params = values.brightness(text)
        msgspec.convert(params, METHODS[method].params)
        return sum(params.values())

    for text in texts:
        for parse in (
            brightness,
            values.level,
            values.milliamps,
            values.milliseconds,
            values.volts,
        ):
            try:
                assert math.isfinite(parse(text))
            except values.BadValue as error:
                assert str(error).isprintable() and len(str(error)) < 500


@given(st.integers(0, 100_000))
def test_every_percentage_is_read_exactly(thousandths):
    text = f"{thousandths // 1000}.{thousandths % 1000:03}%"
    assert values.brightness(text) == ("backlight.set", {"level": thousandths / 100_000})
