"""The RT4832A's backlight: its waits, and a change of its settings while it is lit."""

import itertools

import pytest

from tests.chips.rig import EN, pwm
from tests.chips.rt4832a import Pmic, pmic

PWM = EN + pwm(1000)
LAWS = [
    dict(zip(("dimming", "mapping", "resolution_bits", "pwm_polarity"), values, strict=True))
    for values in itertools.product(
        ("i2c", "pwm", "pwm-x-i2c"),
        ("linear", "exponential"),
        (10, 11),
        ("active-high", "active-low"),
    )
]


def limited(law):
    return pmic(EN if law["dimming"] == "i2c" else PWM, backlight=law | {"max_current_ma": 5})


def code_for(rig, current_ma):
    scale = rig.light.scale
    return int(scale.code(current_ma / scale.full_ma))


@pytest.mark.parametrize("before", LAWS, ids=lambda law: "-".join(map(str, law.values())))
def test_no_change_of_the_law_passes_the_old_light_or_the_new(before):
    for after, (old_ma, new_ma) in itertools.product(LAWS, ((5, 5), (1, 3))):
        rig = Pmic(limited(before))
        rig.start(code_for(rig, old_ma))
        rig.restart(limited(after))
        rig.start(code_for(rig, new_ma))
        assert (after, rig.ma()) == (after, pytest.approx(new_ma, abs=0.04))
        assert rig.twin["peak_backlight_ma"] <= new_ma * 1.001, after
        if after == before:
            assert min(rig.currents) == pytest.approx(old_ma, abs=0.04)


def test_a_1_mhz_boost_spends_its_first_30_ms_at_500_khz():
    rig = Pmic(pmic(backlight={"switching_khz": 1000})).start()
    assert rig.light.set(500, 0) == pytest.approx(30, abs=0.5)
    assert rig.twin["settings"]["switching_khz"] == 500
    assert rig.wait(30).light.set(500, 0) is None
    assert (rig.twin["settings"]["switching_khz"], rig.ma()) == (1000, pytest.approx(6.1))


@pytest.mark.parametrize("torch", [False, True])
def test_the_pwm_runs_before_the_light_is_enabled_and_after_it_is_disabled(torch):
    keys = {"dimming": "pwm", "pwm_to_enable_ms": 10, "enable_to_pwm_ms": 7}
    rig = Pmic(pmic(PWM, backlight=keys, flash={})).start()
    rig.take()
    assert (rig.light.set(400_000, 0), rig.writes()) == (pytest.approx(10), ["duty=400000"])
    if torch:
        rig.flash.torch(25)
    assert rig.ma(10) == 0
    assert (rig.light.set(400_000, 0), rig.ma()) == (None, pytest.approx(10, rel=0.01))
    assert (rig.light.set(0, 0), rig.ma(7)) == (pytest.approx(7), 0)
    assert not [words for words in rig.writes() if words.startswith("duty")]
    assert (rig.light.set(0, 0), rig.writes()) == (None, ["duty=0"])
