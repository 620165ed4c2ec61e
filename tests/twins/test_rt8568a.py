"""The RT8568A twin."""

import pytest
from pytest import approx

from bld_rt8568a.twin import Rt8568aTwin
from tests.twins.rig import WIRED, Rig


def monitor(folder=None, limit=None, enable=WIRED):
    board = {"iset_ohms": 51_000, "max_current_ma": limit}
    return Rig(Rt8568aTwin, {"backlight": board, "pins": {"enable": enable}, "pwm": WIRED}, folder)


def test_the_current_follows_the_duty_while_en_is_high():
    rig = monitor().pwm(0.25)
    assert [rig["backlight_ma"], rig.pins(enable=1)["backlight_ma"]] == approx([0, 5])
    assert rig.inject("pwm_pin", value=0.5)["backlight_ma"] == approx(10)
    assert (rig.pins(enable=0)["backlight_ma"], rig["peak_backlight_ma"]) == approx((0, 10))
    assert (rig.inject("reset_peaks")["peak_backlight_ma"], rig["violations"]) == (0, [])


def test_an_unwired_en_is_high():
    assert monitor(enable=None).pwm(1)["backlight_ma"] == approx(20)


@pytest.mark.parametrize(
    ("hertz", "floor"), [(200, 0.01), (1000, 0.01), (1100, 0.05), (10_000, 0.05), (25_000, 0.1)]
)
def test_the_duty_floor(hertz, floor):
    rig = monitor().pwm(floor, hertz).pins(enable=1)
    assert rig["violations"] == []
    assert rig.pwm(floor * 0.99, hertz).violated("is below")


def test_what_else_is_forbidden():
    assert monitor().pins(enable=1).violated("before the PWM")
    assert monitor().pwm(0.5, 190).pins(enable=1).violated("190 Hz")
    assert monitor().pwm(0.5, 26_000).pins(enable=1).violated("26000 Hz")
    assert monitor(limit=10).pwm(0.5).pins(enable=1).pwm(0.51).violated("limit")


def test_it_stays_lit_for_the_next_process(tmp_path):
    monitor(tmp_path).pwm(0.25).pins(enable=1)
    assert monitor(tmp_path)["backlight_ma"] == approx(5)
