"""Sensor-fired pulses timed by the strobe line's edges, and the transfers before a pulse."""

import pytest
from pytest import approx

from tests.control.boards import last_pulse, strobe
from tests.control.flash.test_ending import BY_STROBE, both_triggers, stall
from tests.harness import Bench, virtual

SHOT = {"current_ma": 800, "duration_ms": 64}


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize(("high_ms", "lit_ms"), [(1.3, 1.3), (30.7, 30.7), (200, 64)])
@virtual
async def test_a_pulse_has_the_times_of_its_edges(high_ms, lit_ms, timed):
    async with Bench(BY_STROBE) as bench:
        await bench.call("flash.arm", **SHOT)
        bench.mark()
        await bench.wait(301.1)
        assert bench.trace == [], "nothing is polled meanwhile"
        start = bench.clock.now()
        if timed:
            bench.inject("pmic", "strobe", duration_ms=high_ms)
            await bench.wait(high_ms)
        else:
            await strobe(bench, high_ms)
        await bench.wait(1)
        (shot,) = bench.happened("flash.fired")
        times = shot["started_at"] - start, shot["ended_at"] - start
        assert (shot["outcome"], times) == ("fired", approx((0, lit_ms / 1000), abs=1e-6))


@virtual
async def test_a_line_that_is_high_at_the_arming_is_no_pulse():
    async with Bench(BY_STROBE) as bench:
        bench.inject("pmic", "strobe")
        await bench.call("flash.arm", **SHOT)
        await strobe(bench, 100)
        await bench.wait(10)
        assert (bench.happened("flash.fired"), bench.twin("pmic")["pulses"]) == ([], 0)
        await strobe(bench, 100)
        assert (len(bench.happened("flash.fired")), last_pulse(bench)) == (1, (800, 64))


@pytest.mark.parametrize("edges", [True, False])
@virtual
async def test_an_arming_is_for_one_pulse_while_the_loop_is_stalled(edges):
    async with Bench(BY_STROBE) as bench:
        bench.inject("pmic", "no_edges", active=not edges)
        await bench.call("flash.arm", **SHOT)
        start = bench.clock.now()
        for _ in range(3):
            bench.inject("pmic", "strobe", duration_ms=20)
            stall(bench, 33)
        await bench.wait(1)
        assert bench.twin("pmic")["pulses"] == 1
        assert bench.happened("flash.fired")[0]["started_at"] == approx(start, abs=0.0041)


async def second_shot(bench, meanwhile=lambda: None):
    lease = (await bench.call("camera.open"))["lease"]
    await bench.call("flash.fire", lease=lease, **SHOT)
    await bench.wait(510)
    meanwhile()
    bench.mark()
    return await bench.call("flash.fire", lease=lease, **SHOT)


@both_triggers
@pytest.mark.parametrize("level", [0, 0.5])
@virtual
async def test_the_same_shot_again_takes_four_transfers(board, level):
    async with Bench(board) as bench:
        await bench.call("backlight.set", level=level)
        bench.inject("pmic", "bus_khz", value=400)
        shot = await second_shot(bench)
        before = [
            x for x in bench.trace if x["bus"] == "i2c" and x["t"] < shot["started_at"] + 1e-6
        ]
        expected = [("read", 0x0B), ("read", 0x06), ("read", 0x07), ("write", 0x0A)]
        assert [(x["op"], x["reg"]) for x in before] == expected


@both_triggers
@pytest.mark.parametrize("change", ["brown_out", "current", "timeout", "short"])
@virtual
async def test_the_short_way_misses_no_change_in_the_chip(board, change):
    async with Bench(board) as bench:

        def meanwhile():
            if change == "brown_out":
                bench.inject("pmic", "brown_out", value=0)
            elif change == "short":
                bench.inject("pmic", "short_circuit")
                bench.inject("pmic", "short_circuit", active=False)  # Only its flag is left.
            else:
                register, value = (0x06, b"\x3e") if change == "current" else (0x07, b"\x3f")
                bench.sim.i2c("pmic", None).write(register, value)

        shot = await second_shot(bench, meanwhile)
        expected = ("fault", 1) if change == "short" else ("fired", 2)
        assert (shot["outcome"], bench.twin("pmic")["pulses"]) == expected
        assert bench.twin("pmic")["peak_flash_ma"] == 800
