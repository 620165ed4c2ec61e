"""The RT4532 twin."""

import pytest
from pytest import approx

from bld.plugin import HardwareError
from tests.twins.boards import cover
from tests.twins.rig import WIRED

SHIPPED = "02=87 04=66"
FLAGS = [("led1_short", 8), ("led2_short", 4), ("over_voltage", 2), ("over_temperature", 1)]


@pytest.mark.parametrize(
    ("writes", "ma", "strings"),
    [
        (SHIPPED, 8, [1, 2]),
        ("02=8D 04=66", 16, [1]),
        ("02=83", 20 / 255, [2]),
        ("02=86 04=66", 0, []),
        ("02=81 04=66", 0, []),
        ("04=66", 2, [1, 2]),
        ("02=E7 04=66", 6, [1, 2]),
    ],
)
def test_the_law_with_the_pwm_pin_at_a_quarter(writes, ma, strings):
    rig = cover(pwm=WIRED).pwm(0.25).write(writes).wait(1)
    assert (rig["backlight_ma"], rig["strings"], rig["violations"]) == (approx(ma), strings, [])


def test_the_duty_may_replace_the_code():
    rig = cover().inject("pwm_replaces_code").inject("pwm_pin", value=0.25).write("04=66")
    assert rig.wait(1)["backlight_ma"] == approx(5)


def test_up_and_down_have_their_own_ramps():
    rig = cover().write(SHIPPED).wait(1).write("03=7A 04=CC")
    assert rig.wait(131.072)["backlight_ma"] == approx(12)
    assert rig.wait(200).write("04=66").wait(4.096)["backlight_ma"] == approx(12)


def test_en_and_the_reset_bit_restore_the_register_map():
    rig = cover().write(SHIPPED).pins(enable=0)
    with pytest.raises(HardwareError):
        rig.read(1)
    assert rig.pins(enable=1).i2c.read(1, 5).hex(" ") == "03 c7 40 00 00"
    assert rig.write(f"{SHIPPED} 03=C0").i2c.read(1, 5).hex(" ") == "03 c7 40 00 00"


@pytest.mark.parametrize(
    ("writes", "words"),
    [("02=97", "reserved"), ("05=00", "cannot be written"), ("02=87 04=81", "limit")],
)
def test_forbidden_writes(writes, words):
    assert cover(backlight={"max_current_ma": 10}).write(writes).violated(words)


def test_pwm_frequency():
    assert cover(pwm=WIRED).pwm(0.5, 400).pwm(0.5, 20_000).pwm(0.5, 300).violated("300 Hz")


def test_the_peak_catches_a_blip_between_two_writes():
    assert cover().write("04=FF 02=87 04=01").wait(1)["peak_backlight_ma"] == 20


@pytest.mark.parametrize(("fault", "bit"), FLAGS)
def test_faults_latch_it_dark(fault, bit):
    def after_cycling_en():
        return rig.pins(enable=0).pins(enable=1).write(SHIPPED).wait(1)["backlight_ma"]

    rig = cover().write(SHIPPED).wait(1).inject(fault)
    assert (rig["backlight_ma"], rig.read(5), rig.read(5)) == (0, bit, bit)
    assert after_cycling_en() == 0
    rig.inject(fault, active=False).wait(1)
    assert (rig["backlight_ma"], rig.read(5), rig.read(5)) == (0, bit, 0)
    assert after_cycling_en() == approx(0 if fault == "over_temperature" else 8)
    assert rig.inject("brown_out", value=0).write(SHIPPED).wait(1)["backlight_ma"] == approx(8)


@pytest.mark.parametrize("reading", ["flags_held", "flags_stuck"])
def test_flags_that_do_not_clear_on_read(reading):
    rig = cover().inject(reading).inject("led1_short").inject("led1_short", active=False)
    assert (rig.read(5), rig.read(5)) == (8, 8)
    assert rig.pins(enable=0).pins(enable=1).read(5) == 0
