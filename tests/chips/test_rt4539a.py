"""The RT4539A's driver on its twin."""

import itertools

import pytest

from tests.chips.rig import EN, I2C, Rig, board, pwm, refusal

WIRED = I2C + EN + pwm(1000)
DEFAULTS = ["00=6C", "01=17", "02=82", "03=04", "07=01", "08=00", "09=78", "0A=1D"]


def tablet(wiring=I2C + EN, **keys):
    return board("rt4539a", wiring, **keys)


def test_from_cold_every_setting_is_written_with_the_backlight_off():
    rig = Rig(tablet())
    rig.start(0x333)
    assert rig.writes() == ["enable=1", "0B=7E", "0B=7E", *DEFAULTS, "06=00", "04=03 33", "0B=FE"]
    assert rig.ma(after_ms=0) == pytest.approx(4)


@pytest.mark.parametrize(("package", "byte"), [("wl-csp", 0xC6), ("wqfn", 0xCC)])
def test_the_packages_swap_two_strings(package, byte):
    rig = Rig(tablet(f'package = "{package}"\n{I2C}', strings=[1, 2, 6])).started(9)
    assert (rig.twin["registers"]["0B"], rig.twin["strings"]) == (byte, [1, 2, 6])
    assert rig.driver.registers.get(rig.driver.registers.fields["string_1"])


@pytest.mark.parametrize(
    ("keys", "code", "transfer"),
    [
        ({}, 0xABC, "04=0A BC"),
        ({"resolution_bits": 9}, 0x0BC, "04=00 BC"),
        ({"resolution_bits": 8}, 0xBC, "05=BC"),
        ({"dimming": "pwm-x-i2c"}, 0xABC, "04=0A BC"),
        ({"dimming": "pwm"}, 123_456, "duty=123456"),
    ],
)
@pytest.mark.parametrize("adopted", [False, True])
def test_a_step_is_one_transfer(keys, code, transfer, adopted):
    rig = Rig(tablet(WIRED, **keys)).started(code // 2)
    if adopted:
        rig.restart()
        rig.started(code // 2)
    rig.light.set(code, 0)
    assert rig.take() == [transfer]


def test_pwm_x_i2c_stays_below_full_duty_and_says_so():
    rig = Rig(tablet(WIRED, dimming="pwm-x-i2c"))
    rig.start(4095)
    assert rig.writes()[-3:] == ["duty=990000", "04=0F FF", "0B=FE"]
    assert rig.ma() == pytest.approx(19.8) == rig.light.scale.full_ma


@pytest.mark.parametrize(("hz", "floor_ns"), [(100, 2443), (1000, 400), (20_000, 400)])
def test_the_lowest_duty_is_a_step_and_the_least_on_time(hz, floor_ns):
    assert Rig(tablet(I2C + pwm(hz), dimming="pwm")).light.scale.min_code == floor_ns


def test_a_full_scale_between_two_steps_becomes_the_limit():
    rig = Rig(tablet(full_scale_ma=25))
    assert (rig.light.scale.full_ma, rig.light.settings.max_current_ma) == (25.04, 25)


@pytest.mark.parametrize("dimming", ["i2c", "pwm", "pwm-x-i2c"])
def test_a_channel_that_was_left_at_full_causes_no_blip(dimming):
    rig = Rig(tablet(WIRED, dimming=dimming))
    rig.ports.pwm(rig.config.settings.pwm).set(1_000_000)
    assert rig.start(0) == 0
    assert rig.ma() == rig.twin["peak_backlight_ma"] == 0


def test_a_slow_chip_gets_20_ms_more():
    rig = Rig(tablet())
    rig.inject("slow_start")
    rig.start(4095)
    assert rig.ma() == 20


def test_a_slope_takes_a_whole_change_and_smears_no_later_step():
    rig = Rig(tablet(ramp="chip", filter="medium")).started(819)
    assert rig.light.ramp_time(819, 4095, 300) == 288  # 256 ms, and an eighth for the filter.
    rig.light.set(4095, 288)
    assert rig.ma(after_ms=128) == pytest.approx(12, rel=0.01)
    rig.light.set(819, 0)
    assert rig.take() == ["06=A0", "04=0F FF", "06=00", "04=03 33"]
    assert rig.ma(after_ms=0) == pytest.approx(4)


def test_dark_is_at_once_and_en_outlasts_the_slope():
    rig = Rig(tablet(slope_ms=1024)).started(1)
    rig.light.set(4095, None)
    sloped_at = rig.clock.now()
    rig.light.set(0, None)
    assert rig.ma(after_ms=0) == 0
    rig.power_down()
    assert rig.records[-1]["t"] - sloped_at == pytest.approx(1.026, abs=0.001)
    assert rig.take() == ["06=38", "04=0F FF", "0B=7E", "06=00", "04=00 00", "enable=0"]


def test_a_brown_out_shows_in_one_read_even_after_a_step():
    rig = Rig(tablet()).started(100)
    assert rig.driver.intact()
    assert rig.take() == ["read 00"]
    rig.inject("brown_out", value=0)
    rig.light.set(200, 0)
    assert not rig.driver.intact()


def test_lighting_from_dark_trusts_no_register():
    rig = Rig(tablet(full_scale_ma=10.04, mapping="exponential")).started(0)
    rig.inject("brown_out", value=0)
    rig.light.set(2047, 0)
    assert rig.ma() == rig.twin["peak_backlight_ma"] == pytest.approx(10.04)
    assert rig.driver.intact()


def test_a_read_redirect_that_was_left_on_is_cleared():
    rig = Rig(tablet()).started(819)
    rig.driver.registers.i2c.write(0xFF, b"\x01")
    rig.restart()
    assert rig.start(819) == pytest.approx(0.2)
    assert rig.writes() == ["enable=1", "FF=00"]


LAWS = [
    {},
    {"resolution_bits": 8, "mode": "mixed"},
    {"full_scale_ma": 35},
    {"mapping": "exponential", "full_scale_ma": 10.04},
    {"mapping": "exponential", "resolution_bits": 9},
    {"dimming": "pwm", "mode": "pwm-26k", "output_pwm_khz": 13},
    {"dimming": "pwm", "mapping": "exponential", "full_scale_ma": 35},
    {"dimming": "pwm-x-i2c"},
    {"dimming": "pwm-x-i2c", "pwm_duty_percent": 50},
]


def code_for(rig, ma):
    return round(rig.light.scale.code(ma / rig.light.scale.full_ma))


@pytest.mark.parametrize(("was_ma", "new_ma"), [(6, 6), (9, 2)])
def test_a_lit_chip_is_taken_over_without_going_dark_or_a_blip(was_ma, new_ma):
    for old, new in itertools.product(LAWS, repeat=2):
        rig = Rig(tablet(WIRED, **old))
        rig.start(code_for(rig, was_ma))
        was = rig.ma()
        rig.restart(tablet(WIRED, **new))
        found = rig.start(code_for(rig, new_ma))
        assert found * rig.light.scale.full_ma == pytest.approx(was)
        assert rig.ma() == pytest.approx(new_ma, rel=0.02)
        assert 0 < min(rig.currents) <= max(rig.currents) <= max(was, rig.ma()) * 1.0001, (old, new)
        if old == new and was_ma == new_ma:
            assert rig.writes() == ["enable=1"]


def test_a_lit_chip_gets_only_the_settings_that_differ():
    rig = Rig(tablet(switching_khz=300)).started(819)
    rig.driver.registers.i2c.write(0x01, b"\x14")  # Another code for 300 kHz.
    rig.restart(tablet(switching_khz=300, ovp_v=30))
    rig.start(819)
    assert rig.writes() == ["enable=1", "0A=14"]
    assert rig.currents == pytest.approx([4] * len(rig.currents))


def test_a_chip_that_an_unseen_pwm_pin_lights_stays_lit():
    rig = Rig(tablet(I2C))
    rig.inject("pwm_pin", value=1)
    assert rig.ma(after_ms=600) == 20
    rig.start(819)
    assert min(rig.currents) == rig.ma() == pytest.approx(4)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (tablet(strings=[1, 2]), "package: strings needs it"),
        (tablet(f'package = "wqfn"\n{I2C}', strings=[]), "one string or more"),
        (tablet(mapping="exponential", mode="mixed"), 'needs mode = "dc"'),
        (tablet(mapping="exponential", resolution_bits=12), "must be 8 to 11"),
        (tablet(WIRED, dimming="pwm-x-i2c", mode="pwm"), 'mode: must be "dc"'),
        (tablet(WIRED, dimming="pwm-x-i2c", mapping="exponential"), 'must be "linear"'),
        (tablet(WIRED, dimming="pwm-x-i2c", pwm_duty_percent=100), "1 to 99"),
        (tablet(WIRED, dimming="pwm-x-i2c", max_current_ma=20), "to 19.8"),
        (tablet(dimming="pwm-x-i2c", max_current_ma=19), "full_scale_ma: gives 20 mA whenever"),
        (tablet(dimming="pwm-x-i2c", full_scale_ma=10), "the least is 10.04"),
        (tablet(dimming="pwm-x-i2c", pwm_duty_percent=50), "needs a `pwm` channel"),
        (tablet(WIRED, enable_to_pwm_ms=5), "needs dimming by a `pwm` channel"),
        (tablet(dimming="pwm"), 'pwm: dimming = "pwm" needs it'),
        (tablet(pwm_duty_percent=50), 'is for dimming = "pwm-x-i2c"'),
        (tablet(I2C + pwm(20_001), dimming="pwm"), "at most 20000"),
        (tablet(I2C + pwm(200), dimming="pwm", sample_rate_mhz=16), "must be 2, or 0"),
        (tablet(output_pwm_khz=13), "must be 26"),
        (tablet(WIRED, dimming="pwm", mode="pwm", ramp="chip"), "no ramp engine"),
        (tablet(ovp_v=40), "10 to 39"),
        (tablet(pfm_min_khz=20), "29.76 to 475.25 at 600 kHz"),
    ],
)
def test_what_the_chip_forbids_is_refused(text, words):
    assert words in refusal(text)
