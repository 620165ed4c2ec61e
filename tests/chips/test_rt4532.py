"""The RT4532's driver on its twin."""

import itertools

import pytest

from bld.plugin import HardwareError, Reaction
from tests.chips.rig import EN, I2C, Rig, board, pwm, refusal

WIRED = I2C + EN + pwm(10_000)
RAMPS_MS = (0.032, 4.096, 8.192, 16.384, 32.768, 65.536, 131.072, 262.144)
READINGS = pytest.mark.parametrize("replaces", [False, True], ids=["multiplies", "replaces"])


def cover(wiring=I2C + EN, **keys):
    return board("rt4532", wiring, **keys)


def test_8_ma_from_cold():
    rig = Rig(cover())
    rig.start(0x66)
    assert rig.writes() == ["enable=1", "02=C6", "03=40", "04=66", "02=87"]
    assert rig.ma() == pytest.approx(8)


def test_every_key_reaches_its_bits():
    keys = {"ovp_v": 16, "full_scale_ma": 40, "strings": [2], "switching_khz": 550}
    rig = Rig(cover(**keys, ramp_up_ms=4.096, ramp_down_ms=131.072)).started(10)
    rig.light.set(20, None)
    assert rig.take() == ["03=0E", "04=14"]
    assert rig.twin["registers"]["02"] == 0b0000_1011


@pytest.mark.parametrize(
    ("key", "value", "config", "timing"),
    [
        *(("ovp_v", 16, 0x07, 0x40), ("ovp_v", 24, 0x87, 0x40)),
        *(("full_scale_ma", 20, 0x87, 0x40), ("full_scale_ma", 40, 0x8F, 0x40)),
        *(("strings", [1], 0x85, 0x40), ("strings", [2], 0x83, 0x40)),
        *(("switching_khz", 550, 0x87, 0x00), ("switching_khz", 1100, 0x87, 0x40)),
        ("dimming", "pwm-x-i2c", 0xC7, 0x40),
    ],
)
def test_every_value_reaches_its_bits(key, value, config, timing):
    twin = Rig(cover(**{key: value})).started(10).twin
    assert (twin["registers"]["02"], twin["registers"]["03"]) == (config, timing)
    assert twin["settings"].get(key, value) == value


@pytest.mark.parametrize(("bits", "ms"), list(enumerate(RAMPS_MS)))
def test_every_ramp_time_reaches_its_bits_and_takes_that_long(bits, ms):
    for key, shift, start, end in (("ramp_up_ms", 3, 51, 255), ("ramp_down_ms", 0, 255, 51)):
        rig = Rig(cover(**{key: ms})).started(start)
        rig.light.set(end, None)
        assert rig.twin["registers"]["03"] == 0x40 | bits << shift
        if bits:  # The write itself took 0.1 ms.
            assert rig.ma(after_ms=ms / 2 - 0.1) == pytest.approx(12, rel=0.001)


def test_the_lag_is_the_fastest_ramp():
    assert Rig(cover()).light.lag_ms == 0.032


def test_the_id_registers_are_decoded():
    registers = Rig(cover(I2C)).driver.registers
    fields = (registers.fields[name] for name in ("device_id", "revision", "vendor"))
    assert [(f.register, f.mask) for f in fields] == [(0x00, 0xFF), (0x01, 0xFC), (0x01, 0x03)]


@READINGS
@pytest.mark.parametrize("polarity", ["active-high", "active-low"])
def test_a_pwm_from_outside_is_scaled_and_never_passes_the_limit(replaces, polarity):
    rig = Rig(cover(dimming="pwm-x-i2c", pwm_polarity=polarity, max_current_ma=20))
    rig.inject("pwm_replaces_code", active=replaces)
    rig.inject("pwm_pin", value=0.25 if polarity == "active-high" else 0.75)
    ma = 5 if replaces else 2
    assert rig.started(102).ma() == pytest.approx(ma)
    rig.restart()
    assert (rig.start(102), rig.writes()) == (0.4, ["enable=1"])
    assert rig.driver.intact()
    rig.inject("brown_out", value=0)
    assert not rig.driver.intact()
    assert rig.started(102).ma() == pytest.approx(ma)
    rig.light.set(0, 0)
    assert rig.ma(after_ms=0) == 0


def test_a_step_is_one_write_and_dark_clears_the_enable_bit():
    rig = Rig(cover()).started(1)
    for code in (2, 255, 0):
        rig.light.set(code, 0)
    assert rig.take() == ["04=02", "04=FF", "02=86"]
    assert rig.ma(after_ms=0) == 0


@READINGS
def test_pwm_dimming_writes_full_code(replaces):
    rig = Rig(cover(WIRED, dimming="pwm"))
    rig.inject("pwm_replaces_code", active=replaces)
    rig.start(25_000)
    assert rig.writes() == [
        *("duty=0", "enable=1", "02=C6"),
        *("02=C6", "03=40", "04=FF", "duty=25000", "02=C7"),
    ]
    assert rig.ma() == pytest.approx(5)


@READINGS
def test_inverted_pwm_is_dark_before_en_when_off_and_after_a_brown_out(replaces):
    rig = Rig(cover(WIRED, dimming="pwm", pwm_polarity="active-low"))
    rig.inject("pwm_replaces_code", active=replaces)
    rig.ports.pwm(rig.config.settings.pwm).set(100_000)
    rig.start(0)
    rig.inject("brown_out", value=0)
    assert rig.ma() == 0
    rig.take()
    rig.light.set(25_000, 0)
    assert rig.take() == ["02=E6", "03=40", "04=FF", "duty=75000", "02=E7"]
    assert rig.ma() == pytest.approx(5)
    rig.light.set(0, 0)
    assert rig.ma() == 0
    assert rig.twin["peak_backlight_ma"] == pytest.approx(5)


def test_the_ramp_engine_takes_a_whole_change_and_smears_no_later_step():
    rig = Rig(cover(ramp="chip")).started(55)
    assert rig.light.ramp_time(55, 255, 120) == 131.072
    rig.light.set(255, 131.072)
    assert rig.ma(after_ms=65.5) == pytest.approx(20 * 155 / 255, rel=0.01)
    rig.light.set(51, 0)
    assert rig.take() == ["03=76", "04=FF", "03=40", "04=33"]
    assert rig.ma(after_ms=1) == pytest.approx(4)


def test_a_full_scale_between_the_ranges_becomes_the_limit():
    rig = Rig(cover(full_scale_ma=30))
    assert (rig.light.scale.full_ma, rig.light.settings.max_current_ma) == (40, 30)


@pytest.mark.parametrize("dimming", ["i2c", "pwm"])
@pytest.mark.parametrize("code", [0, 200])
def test_a_brown_out_shows_in_one_read_even_after_a_step(dimming, code):
    rig = Rig(cover(WIRED, dimming=dimming))
    code *= rig.light.scale.min_code
    rig.started(code)
    assert rig.driver.intact()
    assert len(rig.take()) == 1
    rig.inject("brown_out", value=0)
    rig.light.set(code // 2, 0)
    assert not rig.driver.intact()


@pytest.mark.parametrize("flag", ["led1_short", "led2_short", "over_voltage", "over_temperature"])
def test_each_flag_has_its_name(flag):
    rig = Rig(cover()).started(100)
    rig.inject(flag)
    assert rig.driver.poll() == {flag}
    assert rig.driver.flags[flag] is Reaction.POWER_CYCLE


def test_a_power_cycle_frees_a_latched_short():
    rig = Rig(cover())
    rig.inject("slow_start")
    rig.started(51).inject("led1_short", duration_ms=5)
    assert rig.ma() == 0
    rig.power_down()
    rig.start(51)
    assert rig.ma() == pytest.approx(4)
    assert rig.driver.poll() == set()
    assert not [record for record in rig.records if "error" in record]


def test_with_en_tied_high_only_a_fault_gets_the_reset_bit():
    rig = Rig(cover(I2C)).started(0)
    rig.power_down()
    assert rig.writes() == []
    rig.inject("over_voltage")
    rig.driver.poll()
    rig.power_down()
    assert rig.writes() == ["03=C0", "02=C6"]


def test_another_vendors_chip_is_not_written_to():
    rig = Rig(cover(I2C))
    other = Rig(board("rt4832a", I2C))
    rig.sim = other.sim
    rig.restart()
    with pytest.raises(HardwareError, match="vendor ID is 2, not 3"):
        rig.start(10)
    assert rig.writes() == []


LAWS = [
    {"full_scale_ma": ma, **source}
    for ma in (20, 40)
    for source in ({}, {"dimming": "pwm"}, {"dimming": "pwm", "pwm_polarity": "active-low"})
]


def code_for(rig, ma):
    return round(rig.light.scale.max_code * ma / rig.light.scale.full_ma)


@READINGS
def test_a_lit_chip_is_taken_over_without_going_dark_or_a_blip(replaces):
    for old, new in itertools.product(LAWS, repeat=2):
        rig = Rig(cover(WIRED, **old))
        rig.inject("pwm_replaces_code", active=replaces)
        rig.start(code_for(rig, 8))
        rig.ma()
        rig.restart(cover(WIRED, **new))
        found = rig.start(code_for(rig, 8))
        assert found * new["full_scale_ma"] == pytest.approx(8)
        assert rig.ma() == pytest.approx(8)
        assert 0 < min(rig.currents) <= max(rig.currents) < 8.01, (old, new)
        if old == new:
            assert rig.writes() == ["enable=1"]


def test_a_chip_fresh_from_reset_is_found_dark():
    rig = Rig(cover(I2C, ovp_v=16, strings=[1]))
    assert rig.start(51) == 0
    assert rig.writes() == ["03=40", "02=45", "04=33", "02=05"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (cover(dimming="pwm"), "pwm: PWM dimming needs it"),
        (cover(I2C + pwm(399), dimming="pwm"), "400 to 20000"),
        (cover(I2C + pwm(20_001), dimming="pwm"), "400 to 20000"),
        (cover(WIRED, dimming="pwm-x-i2c"), '"i2c", "pwm"'),
        (cover(WIRED, dimming="pwm", ramp="chip"), "no ramp engine"),
        (cover(pwm_polarity="active-low"), 'dimming = "pwm"'),
        (cover(dimming="pwm-x-i2c", max_current_ma=15), "reach 20 mA"),
        (cover(dimming="pwm-x-i2c", full_scale_ma=30), "reach 40 mA"),
        (cover(WIRED, pwm_to_enable_ms=5), "needs dimming by a `pwm` channel"),
        (cover(strings=[]), "[1], [2] or [1, 2]"),
        (cover(max_current_ma=25), "above the full scale"),
    ],
)
def test_what_the_chip_cannot_do_is_refused(text, words):
    assert words in refusal(text)
