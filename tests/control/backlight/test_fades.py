"""Levels, steps and fades."""

from itertools import pairwise

import pytest
from pytest import approx

from bld.protocol.errors import Invalid, Limit, UnknownDevice
from tests.control.boards import cover, light, pmic, samples
from tests.harness import Bench, cie, virtual

ALL = ["pmic", "tablet", "cover", "keypad", "monitor"]


def outcomes(bench):
    return [event["outcome"] for event in bench.happened("backlight.done")]


@virtual
async def test_half_is_18_percent_and_is_answered_after_the_write():
    async with Bench() as bench:
        state = await bench.call("backlight.set", device="pmic", level=0.5)
        assert state["code"] == 302  # 18.42 % of 20 mA, at 12.2 µA a code
        assert light(bench) == approx(3.684, abs=0.001)


@virtual
async def test_linear_curve():
    async with Bench(pmic(backlight='curve = "linear"')) as bench:
        await bench.call("backlight.set", level=0.5)
        assert light(bench) == approx(10, abs=0.0122)


@pytest.mark.parametrize("device", ALL)
@virtual
async def test_anything_above_zero_is_lit_and_zero_is_dark(device):
    async with Bench() as bench:
        await bench.call("backlight.set", device=device, level=5e-324)
        await bench.wait(100)
        assert light(bench, device) > 0
        await bench.call("backlight.set", device=device, level=0)
        assert light(bench, device) == 0


@pytest.mark.parametrize(
    ("params", "error"),
    [
        ({"code": 1640}, Limit),
        ({"current_ma": 20.1}, Limit),
        ({"level": 0.5, "fade_ms": 86_400_001}, Limit),
        ({"level": 1.01}, Invalid),
        ({"level": 0.5, "code": 3}, Invalid),
        ({}, Invalid),
        ({"level": 0.5, "easing": "bounce"}, Invalid),
        ({"level": 0.5, "device": "pmix"}, UnknownDevice),
    ],
)
@virtual
async def test_a_refusal_writes_nothing(params, error):
    async with Bench(pmic()) as bench:
        bench.mark()
        with pytest.raises(error):
            await bench.call("backlight.set", **params)
        assert bench.trace == bench.events == []


@virtual
async def test_the_limit_itself_goes_to_the_step_below():
    async with Bench(pmic()) as bench:
        state = await bench.call("backlight.set", current_ma=20)
        assert (state["code"], state["current_ma"]) == (1639, approx(19.9958))


@pytest.mark.parametrize(
    ("easing", "quarter"),
    [
        ("linear", 0.25),
        ("ease-in", 0.0625),
        ("ease-out", 0.4375),
        ("ease-in-out", 0.15625),
        ("sine", 0.14645),
    ],
)
@virtual
async def test_a_fade_follows_its_easing_and_ends_on_time(easing, quarter):
    async with Bench(pmic()) as bench:
        await bench.call("backlight.set", level=0.2)
        start = bench.clock.now()
        fade = bench.start("backlight.set", level=1, fade_ms=1000, easing=easing, wait=True)
        await bench.wait(251)
        assert light(bench) == approx(20 * cie(0.2 + 0.8 * quarter), abs=0.0122)
        assert (await fade)["outcome"] == "completed"
        assert bench.clock.now() - start == approx(1, abs=0.002)
        assert light(bench) == approx(1639 * 0.0122)


@pytest.mark.parametrize(("keys", "steps"), [("", 30), ("ramp_hz = 120", 60)])
@virtual
async def test_the_board_sets_the_rate_of_steps(keys, steps):
    async with Bench(pmic(backlight=keys)) as bench:
        await bench.call("backlight.set", level=0.5)
        bench.mark()
        await bench.call("backlight.set", level=1, fade_ms=500, wait=True)
        assert [register for register, _ in bench.writes("pmic")].count(0x05) == steps


@virtual
async def test_a_step_is_the_fewest_writes_and_no_read():
    async with Bench(pmic()) as bench:
        await bench.call("backlight.set", code=250)
        bench.mark()
        await bench.call("backlight.set", code=258, fade_ms=900, wait=True)
        low = [(0x05, code) for code in range(251, 256)]
        assert bench.writes("pmic") == [*low, (0x04, 1), (0x05, 0), (0x05, 1), (0x05, 2)]
        assert len(bench.trace) == 9


@virtual
async def test_a_new_target_continues_from_the_present_level():
    async with Bench(pmic(backlight='curve = "linear"')) as bench:
        await bench.call("backlight.set", level=0.01)
        first = bench.start("backlight.set", level=1, fade_ms=1000, wait=True)
        seen = await samples(bench, "pmic", "backlight_ma", 50, 10)
        await bench.call("backlight.set", level=0.1, fade_ms=500)
        seen += await samples(bench, "pmic", "backlight_ma", 60, 10)
        assert max(abs(b - a) for a, b in pairwise(seen)) < 0.35
        assert max(seen) == approx(10, abs=0.2)
        assert seen[-1] == approx(2, abs=0.0122)
        assert (await first)["outcome"] == "superseded"
        assert outcomes(bench) == ["superseded", "completed"]


@virtual
async def test_stop_makes_the_present_level_the_target():
    async with Bench(pmic()) as bench:
        await bench.call("backlight.set", level=1, fade_ms=1000)
        await bench.wait(400)
        state = await bench.call("backlight.stop")
        await bench.wait(1000)
        assert state["level"] == state["target"] == approx(0.4)
        assert light(bench) == approx(20 * cie(0.4), abs=0.0122)
        assert outcomes(bench) == ["stopped"]


@virtual
async def test_steps_count_from_the_target():
    async with Bench(pmic()) as bench:
        await bench.call("backlight.set", level=0.2)
        for _ in range(10):
            state = await bench.call("backlight.step", delta=0.05, fade_ms=300)
            await bench.wait(20)
        assert state["target"] == 0.7


@virtual
async def test_steps_always_move_a_code_and_stop_at_the_floor():
    async with Bench("version = 1" + cover()) as bench:
        await bench.call("backlight.set", code=3)
        codes = [
            (await bench.call("backlight.step", delta=d))["code"] for d in (1e-6, -1e-6, -1, -1)
        ]
        assert codes == [4, 3, 1, 1]


@virtual
async def test_a_group_starts_and_ends_together():
    async with Bench() as bench:
        await bench.call("backlight.set", device="all", level=0.5)
        bench.mark()
        state = await bench.call("backlight.set", device="all", level=1, fade_ms=300, wait=True)
        assert list(state["members"]) == ALL
        (start,) = {event["started_at"] for event in bench.happened("backlight.started")}
        last = {op["device"]: op["t"] for op in bench.trace}
        assert last == {name: approx(start + 0.3, abs=1e-5) for name in ALL}


@virtual
async def test_a_slow_bus_drops_steps_and_not_time():
    async with Bench(pmic()) as bench:
        await bench.call("backlight.set", level=0.1)
        bench.inject("pmic", "bus_khz", value=1)  # about 29 ms a write
        bench.mark()
        start = bench.clock.now()
        await bench.call("backlight.set", level=1, fade_ms=600, wait=True)
        assert bench.clock.now() - start < 0.6 + 4 * 0.03
        assert len(bench.writes("pmic")) < 25
        assert light(bench) == approx(19.9958)


@virtual
async def test_nothing_wakes_when_nothing_moves():
    async with Bench() as bench:
        await bench.call("backlight.set", device="monitor", level=0.5)
        await bench.wait(5000)
        bench.mark()
        before = bench.clock.wake_ups
        await bench.wait(3_600_000)
        assert bench.clock.wake_ups - before == 1
        assert bench.trace == []


@virtual
async def test_a_day_long_fade_wakes_only_for_its_codes():
    board = "version = 1" + cover().replace("i2c = {", "poll_ms = 60000\ni2c = {")
    async with Bench(board) as bench:
        await bench.call("backlight.set", code=1)
        before = bench.clock.wake_ups
        await bench.call("backlight.set", code=101, fade_ms=86_400_000, wait=True)
        assert bench.clock.wake_ups - before < 24 * 60 + 3 * 100
        assert light(bench, "cover") == approx(20 * 101 / 255)


@virtual
async def test_the_chips_smoothing_is_off_during_a_software_fade():
    async with Bench(pmic(backlight="ramp_ms = 250")) as bench:
        await bench.wait(1)
        await bench.call("backlight.set", code=100)
        assert bench.twin("pmic")["registers"]["03"] == 0b0_1010_001
        await bench.wait(300)
        await bench.call("backlight.set", code=1000, fade_ms=100, wait=True)
        assert light(bench) == approx(12.2)


@virtual
async def test_the_chips_engine_fades_with_one_write():
    async with Bench(pmic(backlight='ramp = "chip"')) as bench:
        await bench.call("backlight.set", code=10)
        bench.mark()
        await bench.call("backlight.set", code=210, fade_ms=950)
        await bench.wait(500)
        assert (await bench.call("backlight.get"))["code"] == 110
        assert light(bench) == approx(110 * 0.0122)
        await bench.wait(501)
        assert bench.writes("pmic") == [(0x03, 0b0_1100_001), (0x05, 210)]
        assert outcomes(bench) == ["completed"]


@virtual
async def test_a_chip_fade_stops_where_it_is_and_can_end_dark():
    async with Bench(pmic(backlight='ramp = "chip"')) as bench:
        await bench.call("backlight.set", code=10)
        await bench.call("backlight.set", code=210, fade_ms=1000)
        await bench.wait(250)
        await bench.call("backlight.stop")
        assert await samples(bench, "pmic", "backlight_ma", 2, 400) == approx([60 * 0.0122] * 2)
        await bench.call("backlight.set", level=0, fade_ms=100, wait=True)
        assert light(bench) == 0


@virtual
async def test_a_1_mhz_boost_starts_at_500_khz():
    async with Bench(pmic(backlight="switching_khz = 1000")) as bench:
        bench.mark()
        await bench.call("backlight.set", code=5)
        await bench.wait(100)
        assert bench.writes("pmic") == [(0x05, 5), (0x03, 0x01), (0x0A, 0x19), (0x03, 0x81)]
        assert bench.trace[-1]["t"] - bench.trace[-2]["t"] == approx(0.030)
