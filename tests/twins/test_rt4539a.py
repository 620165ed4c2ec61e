"""The RT4539A twin."""

import pytest
from pytest import approx

from bld.plugin import HardwareError
from tests.twins.boards import tablet
from tests.twins.rig import WIRED

SET_UP = "0B=7E 00=6C 06=00 07=01"  # Dark; DC mode, no slope, I2C control.
FACTORY = "6b 17 82 04 00 00 a8 00 00 78 1d fe"


def lit(writes, duty=0.5, hertz=1000, **table):
    return tablet(pwm=WIRED, **table).write(f"{SET_UP} {writes}").pwm(duty, hertz).write("0B=FE")


def test_reset_values_are_table_1_s():
    assert tablet().i2c.read(0, 12).hex(" ") == FACTORY


@pytest.mark.parametrize(("slow", "wait_ms"), [(False, 4.9), (True, 19.9)])
def test_the_start_up_wait(slow, wait_ms):
    rig = tablet().inject("slow_start", active=slow).pins(enable=0).pins(enable=1)
    with pytest.raises(HardwareError):
        rig.wait(wait_ms).read(0)
    assert rig.wait(0.1).read(0) == 0x6B
    assert rig["violations"] == ([] if slow else ["a transfer within 5 ms of EN rising"])


def test_a_high_pwm_pin_lights_it_as_en_rises_along_the_default_slope():
    rig = tablet(pwm=WIRED).pins(enable=0).pwm(1).pins(enable=1)
    assert rig.wait(128)["backlight_ma"] == approx(5)
    assert rig.pins(enable=0).violated("slope")
    assert (rig["backlight_ma"], rig["peak_backlight_ma"]) == approx((0, 5))


@pytest.mark.parametrize(
    ("writes", "duty", "ma"),
    [
        ("04=0FFF", 0, 20),
        ("04=0FFF 02=FF", 0, 35),
        ("04=0FFF 02=30", 0, 10.16),
        ("04=0FFF 02=01", 0, 10.04),
        ("04=0FFF 02=00", 0, 0),
        ("04=0555", 0, 20 / 3),
        ("03=00 04=0F33", 0, 4),
        ("03=02 04=0155", 0, 20 / 3),
        ("03=83 04=07FF", 0, 20),
        ("03=83 04=0001", 0, 0.040),
        ("03=83 04=0000", 0, 0),
        ("03=80 05=80", 0, 0.040 * 1.00304**1024),
        ("07=00", 0.25, 5),
        ("07=00 03=83", 0.5, 0.040 * 1.00304**1023.5),
        ("07=00 03=83", 0, 0),
        ("07=02 04=0555", 0.99, 6.6),
        ("07=02 04=0555", 1, 20),
        ("07=02 04=0555", 0, 0),
    ],
)
def test_the_laws(writes, duty, ma):
    rig = lit(writes, duty)
    assert rig["backlight_ma"] == approx(ma, rel=0.006)
    assert rig["violations"] == []


def test_brightness_is_one_two_byte_write_but_at_8_bits():
    rig = lit("04=0555").write("05=FF")
    assert rig["backlight_ma"] == approx(20 / 3)
    assert rig.violated("two-byte")
    rig = lit("03=00 05=33").write("05=FF")
    assert (rig["backlight_ma"], rig["violations"]) == (20, [])


def test_a_slope_takes_its_time_for_the_whole_change_and_bl_en_is_immediate():
    rig = lit("04=0FFF").write("06=18 04=0000")
    assert rig.wait(32)["backlight_ma"] == approx(15)
    assert rig.write("0B=7E")["backlight_ma"] == 0
    assert rig.pins(enable=0)["violations"] == []


@pytest.mark.parametrize(("package", "strings"), [("wl-csp", [1, 4]), ("wqfn", [3, 4])])
def test_fb1_and_fb3_swap(package, strings):
    assert lit("04=0FFF", package=package).write("0B=92")["strings"] == strings


@pytest.mark.parametrize(
    ("writes", "words"),
    [
        *((w, "reserved") for w in ("00=7C", "01=37", "03=0C", "04=1FFF", "07=05", "08=04")),
        *((w, "reserved") for w in ("09=F8", "0B=7F", "0C=00", "FF=02")),
        *((w, "undefined") for w in ("00=6D", "03=05", "07=03", "0A=1E")),
        ("03=84", "exponential"),
        ("03=83 00=6B", "exponential"),
        ("07=02 00=6B", "PWM × I2C"),
        ("07=02 03=83", "PWM × I2C"),
        ("08=20", "08[7:5]"),
        ("07=20", "sample rate"),
    ],
)
def test_what_is_forbidden(writes, words):
    assert lit(f"04=00FF {writes}").violated(words)


def test_combinations_matter_only_while_lit():
    assert lit("04=00FF 03=84 08=20 03=83 08=00 07=C0")["violations"] == []


def test_the_pwm_s_limits():
    assert lit("07=00", hertz=21_000).violated("above 20 kHz")
    assert lit("07=00 00=68", 0.008, 20_000)["violations"] == []
    assert lit("07=00 00=68", 0.007, 20_000).violated("400 ns")


def test_full_duty_passes_the_board_s_limit():
    rig = lit("07=02 04=0555", 0.99, backlight={"max_current_ma": 7})
    assert rig["violations"] == []
    assert rig.inject("brown_out", value=0).wait(600)["violations"] == []
    assert lit("07=02 04=0555", 1, backlight={"max_current_ma": 7}).violated("limit")


def test_mtp_outlasts_en_a_brown_out_and_the_process(tmp_path):
    rig = tablet(tmp_path).write("02=50 FF=80 02=60 FF=01")
    assert (rig.read(0x02), rig.write("FF=00").read(0x02)) == (0x50, 0x60)
    assert rig.pins(enable=0).pins(enable=1).wait(5).read(0x02) == 0x50
    assert rig.write("02=60").inject("brown_out", value=0).read(0x02) == 0x50
    rig.pins(enable=0)
    later = tablet(tmp_path)
    assert (later.read(0x02), later["mtp_cycles"]) == (0x50, 1)


def test_mtp_needs_2_8_volts():
    rig = tablet().inject("battery_v", value=2.7).write("02=50 FF=80 FF=01")
    assert (rig.i2c.read(0, 12).hex(" "), rig["mtp_cycles"]) == (FACTORY, 0)
