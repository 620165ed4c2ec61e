"""The RT8568A's driver on its twin."""

import pytest

from bld.config import parse_board
from tests.chips.rig import EN, Rig, board, pwm, refusal


def monitor(wiring=EN, hz=1000, **keys):
    return board("rt8568a", wiring + pwm(hz), **{"iset_ohms": 51_000, **keys})


def test_en_rises_after_the_duty_and_falls_before_it():
    rig = Rig(monitor())
    rig.start(250_000)
    assert rig.ma() == pytest.approx(5)
    rig.light.set(500_000, 0)
    rig.light.set(0, 0)
    rig.power_down()
    assert rig.take() == ["duty=250000", "enable=1", "duty=500000", "enable=0", "duty=0", "pwm off"]
    assert rig.ma() == 0


def test_the_channel_runs_on_where_it_alone_keeps_the_chip_dark():
    rig = Rig(monitor(wiring="")).started(250_000)
    rig.light.set(0, 0)
    rig.power_down()
    assert rig.take() == ["duty=0"]


@pytest.mark.parametrize(
    ("hz", "floor_ns"),
    [(200, 50_000), (1000, 10_000), (1250, 40_000), (10_000, 5000), (12_500, 8000), (25_000, 4000)],
)
def test_the_duty_floor_follows_the_frequency(hz, floor_ns):
    assert Rig(monitor(hz=hz)).light.scale.min_code == floor_ns


def test_a_channel_that_was_left_at_full_causes_no_blip():
    rig = Rig(monitor())
    rig.ports.pwm(rig.config.settings.pwm).set(1_000_000)
    assert rig.start(10_000) == 0
    assert rig.twin["peak_backlight_ma"] == pytest.approx(0.2)


def test_pulses_over_the_limit_are_warned_of():
    text = monitor(max_current_ma=10)
    twin = Rig(text).started(500_000).twin
    assert (twin["backlight_ma"], twin["pulse_ma"]) == (10, 20)
    (warning,) = parse_board(text).warnings
    assert "raise iset_ohms (102000 gives 10 mA)" in str(warning)
    assert parse_board(monitor(max_current_ma=10, iset_ohms=102_000)).warnings == ()


def test_a_lit_chip_is_adopted_untouched():
    rig = Rig(monitor()).started(250_000)
    rig.restart()
    assert rig.start(250_000) == 0.25
    assert rig.take() == ["enable=1"]
    assert rig.currents == [5]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (monitor(hz=199), "200 to 25000"),
        (monitor(hz=25_001), "200 to 25000"),
        (monitor(iset_ohms=25_000), "25500 to 204000"),
        (monitor(ramp="chip"), "no ramp engine"),
        (monitor(max_current_ma=21), "above the full scale"),
        (board("rt8568a", EN, iset_ohms=51_000), "pwm"),
    ],
)
def test_what_the_chip_cannot_do_is_refused(text, words):
    assert words in refusal(text)
