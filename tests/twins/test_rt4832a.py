"""The RT4832A twin's registers, flags and backlight."""

import pytest
from pytest import approx

from bld.plugin import HardwareError
from tests.twins.boards import pmic
from tests.twins.rig import WIRED

FLAGS = {
    0x0B: "over_temperature timeout short_circuit txmask_event input_voltage output_short"
    " over_voltage backlight_over_voltage",
    0x10: "backlight_over_current over_current negative_over_current positive_over_current"
    " boost_over_current negative_short positive_short",
}
EACH_FLAG = [(n, at, 1 << i) for at, names in FLAGS.items() for i, n in enumerate(names.split())]


def test_reset_values_are_the_register_map_s():
    assert pmic().i2c.read(1, 16).hex(" ") == "02 30 19 07 ff 3e 2f 0c 0a 00 00 24 28 5e 9c 00"


def test_it_answers_only_10_ms_after_en_and_has_lost_its_registers():
    rig = pmic().write("06=11").pins(enable=0)
    with pytest.raises(HardwareError):
        rig.read(1)
    assert rig["violations"] == []
    with pytest.raises(HardwareError):
        rig.pins(enable=1).wait(9.9).read(1)
    assert rig.violated("within 10 ms")
    assert rig.wait(0.1).read(0x06) == 0x3E


@pytest.mark.parametrize(
    ("writes", "words"),
    [
        *((write, "reserved") for write in ("02=31", "03=1B", "04=0F", "08=1C")),
        *((write, "undefined") for write in ("07=AF", "0D=2C", "0E=69", "0F=A9")),
        *((write, "cannot be written") for write in ("01=02", "0B=00", "10=00", "40=00")),
        ("04=01FF", "only one"),
        ("03=99 0A=19", "1 MHz"),
        ("0A=19 03=99", "1 MHz"),
    ],
)
def test_forbidden_writes(writes, words):
    assert pmic().write(writes).violated(words)


def test_the_boost_may_go_to_1_mhz_after_30_ms():
    assert pmic().write("0A=19").wait(30).write("03=99")["violations"] == []


@pytest.mark.parametrize(
    ("writes", "ma"),
    [
        ("04=04 05=00", 0.0122 * 1024),
        ("03=18 04=06 05=00", 0.0244 * 512),
        ("02=20", 25),
        ("02=20 03=18", 25),
        ("02=20 04=00 05=00", 0.0183),
        ("09=4A", 25 / 4),
        ("09=4A 02=38", 25 * 3 / 4),
        ("09=4A 02=20", 0.0183 * (25 / 0.0183) ** 0.25),
    ],
)
def test_the_laws_with_the_pwm_pin_at_a_quarter(writes, ma):
    rig = pmic(pwm=WIRED).pwm(0.25).write(writes).write("0A=19").wait(1)
    assert rig["backlight_ma"] == approx(ma, rel=0.002)
    assert rig["violations"] == []


@pytest.mark.parametrize(
    ("mode", "strings"), [("18", []), ("01", []), ("11", [1]), ("09", [2]), ("19", [1, 2])]
)
def test_table_5(mode, strings):
    rig = pmic().write(f"0A={mode}").wait(1)
    assert (rig["strings"], rig["backlight_ma"] > 0) == (strings, bool(strings))


def test_the_high_bits_wait_for_the_low_ones():
    rig = pmic().write("03=01 04=00 05=64 0A=19 04=01")
    assert rig["backlight_ma"] == approx(1.22)
    assert rig.write("05=00")["backlight_ma"] == approx(0.0122 * 256)


def test_a_ramp_takes_its_time_for_the_whole_change_and_off_is_immediate():
    rig = pmic().write("03=01 04=00 05=64 0A=19 03=49 05=C8")
    assert rig.wait(25)["backlight_ma"] == approx(0.0122 * 125)
    assert rig.wait(75)["backlight_ma"] == approx(0.0122 * 200)
    assert rig.write("0A=18")["backlight_ma"] == 0


def test_enabling_before_the_code_is_a_blip_even_if_no_time_passes():
    rig = pmic(backlight={"max_current_ma": 20}).write("0A=19 04=00 05=64").wait(5)
    assert (rig["backlight_ma"], rig["peak_backlight_ma"]) == approx((1.22, 24.97), abs=0.01)
    assert rig.violated("over the board's limit")
    assert rig.inject("reset_peaks")["peak_backlight_ma"] == approx(1.22)


@pytest.mark.parametrize("hertz", [399, 20_100])
def test_pwm_frequency(hertz):
    assert pmic(pwm=WIRED).pwm(0.5, 400).pwm(0.5, 20_000).pwm(0.5, hertz).violated("PWM at")


def test_an_unwired_pwm_pin_is_high_only_where_the_board_uses_it():
    assert pmic().write("09=4A 0A=19").wait(1)["backlight_ma"] == 0
    rig = pmic(backlight={"dimming": "pwm-x-i2c"}).write("09=4A 0A=19").wait(1)
    assert rig["backlight_ma"] == approx(24.97, abs=0.01)
    assert rig.inject("pwm_pin", value=0.5).wait(1)["backlight_ma"] == approx(12.49, abs=0.01)


@pytest.mark.parametrize(("name", "register", "bit"), EACH_FLAG)
def test_a_flag_stays_while_its_cause_does_and_then_clears_on_read(name, register, bit):
    rig = pmic().inject(name)
    assert [rig.read(register), rig.read(register), rig.read(0x0B + 0x10 - register)] == [
        bit,
        bit,
        0,
    ]
    rig.inject(name, active=False)
    assert [rig.read(register), rig.read(register)] == [bit, 0]


def test_held_flags_follow_their_cause():
    rig = pmic().inject("flags_held").inject("positive_short")
    assert rig.read(0x10) == 0x40
    assert rig.inject("positive_short", active=False).read(0x10) == 0


def test_stuck_flags_clear_only_at_a_reset():
    rig = pmic().inject("flags_stuck").inject("output_short").inject("output_short", active=False)
    assert [rig.read(0x0B), rig.read(0x0B), rig.write("09=80").read(0x0B)] == [0x20, 0x20, 0]


def test_thermal_shutdown_darkens_both_lights_until_it_ends():
    rig = pmic().write("04=00 05=64 0A=1B").inject("over_temperature").wait(5)
    assert (rig["backlight_ma"], rig["flash_ma"]) == (0, 0)
    rig.inject("over_temperature", active=False).wait(5)
    assert (rig["backlight_ma"], rig["flash_ma"]) == approx((1.22, 100))


@pytest.mark.parametrize(("mode", "lit"), [("19", True), ("39", False)])
def test_backlight_over_voltage_shuts_down_only_if_asked(mode, lit):
    rig = pmic().write(f"0A={mode}").inject("backlight_over_voltage").wait(1)
    assert (rig["backlight_ma"] > 0) == lit
