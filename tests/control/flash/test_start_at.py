"""Pulses, armings and screen flashes at a chosen moment."""

import pytest
from pytest import approx

from bld.protocol.errors import Cooldown, Expired, Limit
from tests.control.boards import STROBED, cover, last_pulse, led, light, pmic, strobe
from tests.control.flash.test_ending import BY_I2C, BY_STROBE, both_triggers, occupy_bus, stall
from tests.harness import Bench, virtual

SHOT = {"current_ma": 800, "duration_ms": 64}
both_methods = pytest.mark.parametrize("method", ["flash.fire", "camera.capture"])


def schedule(bench, ahead_ms, method="flash.fire", **more):
    at = bench.clock.now() + ahead_ms / 1000
    return at, bench.start(method, start_at=at, **SHOT | more)


@both_methods
@pytest.mark.parametrize("ahead_ms", [0, 2, 50, 5000])
@pytest.mark.parametrize(("board", "edge"), [(BY_I2C, (0x0A, 0x1F)), (BY_STROBE, ("strobe", 1))])
@virtual
async def test_only_the_edge_is_left_for_the_moment(board, edge, ahead_ms, method):
    async with Bench(board) as bench:
        at, shot = schedule(bench, ahead_ms, method, deadline=bench.clock.now() + 0.001)
        if ahead_ms > 2:
            await bench.wait(ahead_ms - 1)
            bench.mark()
            await bench.wait(2)
            assert bench.writes("pmic") == [edge]
        assert ((await shot)["outcome"], last_pulse(bench)) == ("fired", (800, 64))
        assert bench.twin("pmic")["last_pulse"]["start"] == approx(at, abs=1e-6)
        assert (await shot)["started_at"] == approx(at, abs=1e-6)


@pytest.mark.parametrize("phase_us", range(0, 8400, 700))
@virtual
async def test_ramps_keep_off_the_bus_around_the_moment(phase_us):
    async with Bench(pmic(pins='enable = "EN0"', rest=cover())) as bench:
        for name in ("pmic", "cover"):
            bench.inject(name, "bus_khz", value=100)
            await bench.call("backlight.set", device=name, level=0.5)
        for name in ("pmic", "cover"):
            await bench.call("backlight.set", device=name, level=1, fade_ms=400)
        at, shot = schedule(bench, 200 + phase_us / 1000)
        await shot
        # One write of 29 clocks.
        assert bench.twin("pmic")["last_pulse"]["start"] - at == approx(0.00029, abs=1e-6)


@both_triggers
@virtual
async def test_the_edge_needs_no_event_loop(board):
    async with Bench(board) as bench:
        at, shot = schedule(bench, 300)
        await bench.wait(250)
        stall(bench, 500)
        assert ((await shot)["started_at"], last_pulse(bench)) == (approx(at, abs=1e-6), (800, 64))


@both_methods
@pytest.mark.parametrize(("ahead_ms", "error"), [(-5, Expired), (5001, Limit)])
@virtual
async def test_a_moment_out_of_range_is_refused(method, ahead_ms, error):
    async with Bench(BY_I2C) as bench:
        limits = (await bench.call("describe"))["limits"]
        assert (limits["start_ahead_ms"], limits["start_tolerance_ms"]) == (5000, 4)
        bench.mark()
        with pytest.raises(error):
            await schedule(bench, ahead_ms, method)[1]
        assert bench.trace == []


@both_triggers
@pytest.mark.parametrize("from_ms", [150, 280, 299])
@pytest.mark.parametrize("until_ms", [310, 600])
@virtual
async def test_a_missed_moment_lights_nothing(board, from_ms, until_ms):
    async with Bench(board + cover()) as bench:
        await bench.call("backlight.set", device="cover", level=1)
        _, shot = schedule(bench, 300, "camera.capture", dim_to=0.5)
        await bench.wait(from_ms)
        bench.inject("cover", "bus_hang", duration_ms=until_ms - from_ms)
        occupy_bus(bench, "cover")
        with pytest.raises(Expired):
            await shot
        await bench.wait(1000)
        twin = bench.twin("pmic")
        assert (twin["pulses"], twin["registers"]["0A"] & 0x02, light(bench, "cover")) == (0, 0, 20)


@both_triggers
@pytest.mark.parametrize("at_ms", [10, 250, 299.9])
@pytest.mark.parametrize("by", ["flash.off", "system.suspend", "close", "expiry", "hold"])
@virtual
async def test_a_waiting_pulse_can_be_stopped(board, by, at_ms):
    async with Bench(board) as bench:
        lease = (await bench.call("camera.open", lease_ms=at_ms if by == "expiry" else 900))[
            "lease"
        ]
        _, shot = schedule(bench, 300, lease=lease)
        await bench.wait(at_ms)
        if by == "close":
            await bench.call("camera.close", lease=lease)
        elif by == "hold":
            await bench.call("flash.hold", max_current_ma=0)
        elif by != "expiry":
            await bench.call(by)
        assert ((await shot)["outcome"], (await shot)["started_at"]) == ("aborted", None)
        await bench.wait(1000)
        assert bench.twin("pmic")["pulses"] == 0


@both_triggers
@pytest.mark.parametrize("fault", ["short_circuit", "brown_out"])
@virtual
async def test_the_chip_is_checked_again_just_before(board, fault):
    async with Bench(board) as bench:
        _, shot = schedule(bench, 300)
        await bench.wait(285)
        bench.inject("pmic", fault)
        assert ((await shot)["outcome"], bench.twin("pmic")["pulses"]) == ("fault", 0)


@virtual
async def test_the_cool_down_must_be_over_by_the_moment():
    async with Bench(BY_I2C) as bench:
        await bench.call("flash.fire", **SHOT)
        with pytest.raises(Cooldown):
            await schedule(bench, 499)[1]
        assert (await schedule(bench, 501)[1])["outcome"] == "fired"


@virtual
async def test_pre_flashes_come_first_or_not_at_all():
    async with Bench(BY_I2C) as bench:
        with pytest.raises(Expired, match="pre-flashes"):
            await schedule(bench, 390, "camera.capture", red_eye=True)[1]
        assert bench.twin("pmic")["pulses"] == 0
        at, shot = schedule(bench, 420, "camera.capture", red_eye=True)
        assert ((await shot)["started_at"], bench.twin("pmic")["pulses"]) == (approx(at), 4)


@pytest.mark.parametrize("pins", ['enable = "EN0"', STROBED])
@virtual
async def test_an_armed_capture_is_armed_from_that_moment(pins):
    async with Bench(pmic(pins=pins, flash='txmask = "active-high"')) as bench:
        at, shot = schedule(bench, 300, "camera.capture", armed=True, lease_ms=200)
        await bench.wait(250)
        await strobe(bench, 20)
        assert bench.twin("pmic")["pulses"] == 0
        await bench.wait(100)
        await strobe(bench, 70)
        assert (await shot)["started_at"] == approx(at + 0.07, abs=0.005)
        assert ((await shot)["outcome"], led(bench)) == ("fired", 0)


@virtual
async def test_a_screen_is_at_its_maximum_from_that_moment():
    async with Bench("version = 1" + cover()) as bench:
        await bench.call("backlight.set", code=51)
        with pytest.raises(Expired):
            await bench.call("camera.capture", screen="cover", duration_ms=50, start_at=1)
        at, shot = schedule(bench, 300, "camera.capture", screen="cover", current_ma=None)
        await bench.wait(200)
        assert light(bench, "cover") == 4
        await bench.wait(100)
        assert light(bench, "cover") == 20
        times = (await shot)["started_at"] - at, (await shot)["ended_at"] - at
        assert times == approx((0, 0.064), abs=0.001)


@virtual
async def test_off_voids_a_screen_flash_that_waits():
    async with Bench(pmic(rest=cover())) as bench:
        await bench.call("backlight.set", device="cover", code=51)
        _, shot = schedule(bench, 300, "camera.capture", screen="cover", current_ma=None)
        await bench.wait(100)
        await bench.call("flash.off")
        assert (await shot)["outcome"] == "aborted"
        await bench.wait(1000)
        assert bench.twin("cover")["peak_backlight_ma"] == 4
