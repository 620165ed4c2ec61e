"""The RT4539A's output: its own ramps, its pulses, and a PWM from outside."""

import pytest

from bld.config import parse_board
from tests.chips.rig import EN, I2C, Rig
from tests.chips.test_rt4539a import WIRED, tablet
from tests.harness import Bench, cie, virtual


@pytest.mark.parametrize(
    ("keys", "takes_ms"),
    [
        ({"fade_step_us": 64}, 262),
        ({"fade_step_us": 64, "resolution_bits": 10}, 65),
        ({"soft_start_step_us": 512}, 2096),
        ({"soft_start_step_us": 128, "resolution_bits": 8}, 32),
        ({"slope_ms": 512, "filter": "light"}, 544),
        ({"slope_ms": 512, "filter": "medium"}, 576),
        ({"slope_ms": 512, "filter": "heavy"}, 640),
    ],
)
def test_en_outlasts_the_fade_the_soft_start_and_the_filter(keys, takes_ms):
    watched, dropped = (Rig(tablet(**keys)).started(0) for _ in range(2))
    for rig in (watched, dropped):
        rig.light.set(rig.light.scale.max_code, None)
    assert watched.ma(after_ms=takes_ms - 1) < 20 == watched.ma(after_ms=2)
    dropped.power_down()
    assert (dropped.ma(), dropped.twin["peak_backlight_ma"]) == (0, 20)


@pytest.mark.parametrize(
    ("keys", "fade_ms"),
    [({"soft_start_step_us": 512}, 0), ({"soft_start_step_us": 512}, 300)]
    + [({"ramp": "chip", "filter": name}, 500) for name in ("light", "medium", "heavy")],
)
@virtual
async def test_a_change_is_reported_done_when_the_light_has_arrived(keys, fade_ms):
    async with Bench(tablet(**keys)) as bench:
        await bench.call("backlight.set", level=1, fade_ms=fade_ms, wait=True)
        assert bench.twin("light")["backlight_ma"] == 20


def test_the_lag_covers_the_fastest_fade_and_two_cycles_of_the_pwm():
    assert Rig(tablet(WIRED, dimming="pwm")).light.lag_ms == pytest.approx(4095 * 0.0005 + 2)


def test_en_stays_low_for_2_ms():
    rig = Rig(tablet(I2C + EN)).started(0)
    rig.power_down()
    assert rig.clock.now() - rig.records[-1]["t"] == pytest.approx(0.002, abs=1e-6)


def test_a_chip_without_en_gets_time_to_start_after_its_supply():
    rig = Rig(tablet(I2C))
    rig.inject("brown_out", value=20)
    assert rig.started(4095).ma() == 20


@pytest.mark.parametrize(
    ("keys", "lowest"),
    [
        ({"mode": "pwm-26k"}, 43),
        ({"mode": "pwm-26k", "resolution_bits": 8}, 3),
        ({"mode": "mixed-26k"}, 11),
        ({"mode": "mixed-26k", "mixed_threshold_percent": 12.5}, 6),
        ({"mode": "pwm-26k", "dimming": "pwm"}, 10_400),
        ({"mode": "pwm-26k", "dimming": "pwm", "output_pwm_khz": 3.25}, 1300),
    ],
)
def test_the_26_khz_modes_keep_their_pulses_to_400_ns(keys, lowest):
    rig = Rig(tablet(WIRED, **keys)).started(lowest)
    assert rig.light.scale.min_code == lowest
    rig.light.set(lowest - 1, 0)
    rig.clock.sleep(0.1)
    assert rig.twin["violations"] == ["the output's pulses are shorter than 400 ns"]


@pytest.mark.parametrize(
    ("keys", "pulse_ma"),
    [
        ({"mode": "pwm"}, 20),
        ({"mode": "pwm-26k"}, 20),
        ({"mode": "mixed"}, 5),
        ({"mode": "mixed-26k", "mixed_threshold_percent": 12.5}, 2.5),
        ({"mode": "dc"}, 20 * 100 / 4095),
    ],
)
@pytest.mark.parametrize("limit_ma", [2, 4, 10, 20])
def test_pulses_over_the_limit_are_warned_of(keys, pulse_ma, limit_ma):
    text = tablet(max_current_ma=limit_ma, **keys)
    assert Rig(text).started(100).twin["pulse_ma"] == pytest.approx(pulse_ma)
    warnings = map(str, parse_board(text).warnings)
    named = ["full_scale_ma" in warning for warning in warnings if "min_percent" not in warning]
    assert named == [True] * (pulse_ma > limit_ma)


@pytest.mark.parametrize(("asked_ma", "full_ma"), [(23, 23), (25, 24.92)])
@virtual
async def test_a_pwm_from_outside_is_scaled_and_never_passes_the_limit(asked_ma, full_ma):
    text = tablet(dimming="pwm-x-i2c", full_scale_ma=asked_ma)
    first = Bench(text)
    first.inject("light", "pwm_pin", value=0.5)
    async with first:
        await first.call("backlight.set", level=0.6)
        ma = first.twin("light")["backlight_ma"]
        assert ma == pytest.approx(full_ma * cie(0.6) / 2, rel=0.001)
    async with Bench(text, sim=first.sim) as bench:
        assert (await bench.call("backlight.get"))["level"] == pytest.approx(0.6, abs=0.001)
        assert bench.writes("light") == [("enable", 1)]
        bench.inject("light", "pwm_pin", value=1)
        assert bench.twin("light")["backlight_ma"] == full_ma
        await bench.call("backlight.set", level=0)
        assert bench.twin("light")["backlight_ma"] == 0


def test_a_chip_that_the_panels_pwm_lights_is_taken_over_as_it_is():
    rig = Rig(tablet(I2C, dimming="pwm-x-i2c"))
    rig.inject("pwm_pin", value=0.5)
    assert rig.ma(after_ms=600) == 10
    assert rig.start(4095) == 1
    assert set(rig.currents) == {10}
