"""One-wire without read-back: staying dark, delays, brown-outs and the chip's own fades."""

import pytest

from bld.config import parse_board
from bld.plugin import HardwareError
from tests.chips.rig import EN, UART, Rig
from tests.chips.test_rt4531 import DETECTION, GATES, JitteryClock, calm, one_wire
from tests.harness import Bench, cie, virtual


@pytest.mark.parametrize("gate", ["", *GATES])
@pytest.mark.parametrize("no_break", [False, True])
@pytest.mark.parametrize("stopped", [False, True], ids=["crash", "stop"])
def test_a_dark_chip_stays_dark_once_tx_idles_high(gate, no_break, stopped):
    rig = Rig(one_wire(UART + gate))
    rig.inject("no_break", active=no_break)
    rig.started(512).light.set(0, 0)
    assert rig.ma(after_ms=0) == 0
    if stopped:
        rig.power_down()
    rig.sim.line("light", "enable", None).set(True)  # As Linux leaves a port that is closed.
    assert rig.ma() == 0


@pytest.mark.parametrize("gate", ["", *GATES])
@pytest.mark.parametrize("stall_ms", [2, 5, 7, 9, 12, 100])
@pytest.mark.parametrize("code", [10, 0], ids=["lighting", "going dark"])
def test_a_delay_between_two_system_calls_never_flashes_the_light(gate, stall_ms, code):
    rig = Rig(one_wire(UART + gate), JitteryClock())
    rig.inject("no_break")
    rig.started(0)
    for moment in range(30):
        rig.light.set(10 - code, 0)
        calm(rig)
        rig.clock.stalls_us = iter([0] * moment + [stall_ms * 1000])
        rig.light.set(code, 0)
        twin = calm(rig)
        assert (twin["backlight_ma"], twin["violations"]) == (20 * code / 1024, []), moment
        assert twin["peak_backlight_ma"] == 20 * 10 / 1024, moment


@pytest.mark.parametrize("hang_ms", [3, 7.4, 7.8, 8.1, 8.5, 10, 50])
def test_a_hang_in_any_system_call_never_flashes_the_light(hang_ms):
    rig = Rig(one_wire(UART + GATES[1], max_current_ma=1)).started(0)
    for after in range(6):
        rig.inject("bus_hang", after=after, duration_ms=hang_ms)
        rig.light.set(10, 0)
        assert rig.ma() == rig.twin["peak_backlight_ma"] == 20 * 10 / 1024, after
        rig.light.set(0, 0)
        assert rig.ma() == 0


def test_a_pwm_pin_that_rose_too_late_stays_low_until_the_chip_is_down():
    rig = Rig(one_wire(UART + GATES[1])).started(0)
    rig.inject("bus_hang", after=2, duration_ms=50)  # After a read and the queued bytes.
    rig.light.set(10, 0)
    late, lowered, raised = (op for op in rig.records if op["bus"] == "pwm" and "duty_ns" in op)
    assert [op["duty_ns"] for op in (late, lowered, raised)] == [40_000, 0, 40_000]
    assert raised["t"] - lowered["t"] >= 0.020 - 1e-6


def test_a_pwm_pin_that_cannot_be_raised_in_time_is_left_low():
    rig = Rig(one_wire(UART + GATES[0]), JitteryClock()).started(0)
    rig.clock.stalls_us = iter(lambda: 300_000, None)
    with pytest.raises(HardwareError, match="could not be raised in time"):
        rig.light.set(10, 0)
    assert calm(rig)["peak_backlight_ma"] == 0


@pytest.mark.parametrize("wiring", [UART, UART + GATES[0], EN])
@pytest.mark.parametrize("ramp_ms", [0, None])
def test_the_first_change_after_a_pause_mends_a_brown_out(wiring, ramp_ms):
    rig = Rig(one_wire(wiring)).started(256)
    rig.inject("brown_out")
    assert rig.ma(after_ms=1000) == 20
    rig.light.set(128, ramp_ms)
    assert rig.ma(after_ms=1) == 2.5


def test_the_steps_of_a_very_slow_fade_have_no_gap():
    rig = Rig(one_wire()).started(256)
    rig.ma(after_ms=5000)
    rig.light.set(257, 0)
    assert DETECTION not in rig.take()


def test_a_slow_ramp_after_a_pause_starts_from_where_the_light_was():
    rig = Rig(one_wire(ramp_up_us=4096, ramp_down_us=1024)).started(1000)
    rig.ma(after_ms=5000)
    began = rig.clock.now()
    rig.light.set(500, None)
    half_way_ms = 256 - (rig.clock.now() - began) * 1000
    assert rig.ma(after_ms=half_way_ms) == pytest.approx(20 * 750 / 1024, rel=0.01)


@pytest.mark.parametrize("pause_ms", [200, 2000])
@pytest.mark.parametrize("second", [0.2, 0.29, 0.6, 1])
@virtual
async def test_a_chip_fade_that_replaces_another_takes_the_announced_time(pause_ms, second):
    async with Bench(one_wire(ramp="chip")) as bench:
        await bench.call("backlight.set", level=1)
        await bench.wait(pause_ms)
        await bench.call("backlight.set", level=0.3, fade_ms=1000)
        await bench.wait(400)
        await bench.call("backlight.set", level=second, fade_ms=500)
        fade_ms, ma = bench.happened("backlight.started")[-1]["fade_ms"], 20 * cie(second)
        await bench.wait(fade_ms * 0.8)
        assert bench.twin("light")["backlight_ma"] != pytest.approx(ma, abs=0.5)
        await bench.wait(fade_ms * 0.2 + 15)
        assert bench.twin("light")["backlight_ma"] == pytest.approx(ma, abs=0.03)


def test_a_chip_fade_is_not_late_when_the_boards_own_ramp_was_still_running():
    rig = Rig(one_wire(ramp_up_us=4096)).started(1)
    rig.light.set(700, None)
    rig.light.set(1000, rig.light.ramp_time(700, 1000, 600))  # 614 ms, but for 999 codes.
    assert rig.ma(after_ms=614) == 20 * 1000 / 1024


def test_a_limit_that_a_brown_out_would_pass_is_warned_of():
    (warning,) = parse_board(one_wire(UART, max_current_ma=5)).warnings
    assert all(word in str(warning) for word in ("20 mA", "iset_ohms", "repeat_pattern"))
    assert parse_board(one_wire(UART, max_current_ma=20)).warnings == ()


@pytest.mark.parametrize("wiring", [EN, 'pins = { enable = "EN", pwm = "GATE" }\n'])
def test_a_pattern_that_software_times_is_warned_of_whatever_the_limit(wiring):
    (warning,) = parse_board(one_wire(wiring)).warnings
    assert all(word in str(warning) for word in ("pins.enable", "20 mA", "`uart`"))


def test_a_shutdown_straight_after_a_frame_leaves_it_its_last_high():
    rig = Rig(one_wire(EN)).started(0)
    rig.light.set(512, 0)
    rig.light.set(0, 0)
    assert (rig.ma(), rig.twin["violations"]) == (0, [])
