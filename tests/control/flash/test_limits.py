"""Holds on the flash, the rests of pre-flashes, and currents below the lowest step."""

import pytest
from pytest import approx

from bld.protocol.errors import Limit
from tests.control.boards import last_pulse, led, pmic, strobe
from tests.control.flash.test_ending import BY_I2C, both_triggers
from tests.harness import Bench, virtual

SHOT = {"current_ma": 800, "duration_ms": 64}


@virtual
async def test_the_lowest_hold_caps_a_shot_until_it_ends():
    async with Bench(BY_I2C) as bench:
        await bench.call("flash.hold", max_current_ma=600, lease_ms=1000)
        await bench.call("flash.hold", max_current_ma=390, lease_ms=300, label="hot")
        state = await bench.call("flash.get")
        assert (state["max_current_ma"], state["label"], state["ready"]) == (390, "hot", True)
        for current in (300, 600, 800):
            shot = await bench.call("flash.fire", **SHOT)
            assert (shot["current_ma"], shot["limited"]) == (current, current < 800)
            assert last_pulse(bench) == (current, 64)
            await bench.wait(600)


@pytest.mark.parametrize(
    ("cap", "method", "params"),
    [
        (0, "flash.torch", {}),
        (24, "flash.torch", {}),
        (99, "flash.fire", SHOT),
        (0, "flash.arm", SHOT),
        (0, "camera.capture", SHOT),
    ],
)
@virtual
async def test_a_forbidden_light_is_refused_with_the_label(cap, method, params):
    async with Bench(BY_I2C) as bench:
        await bench.call("flash.hold", max_current_ma=cap, label="the battery is at 3 %")
        bench.mark()
        with pytest.raises(Limit, match=r"flash\.hold .*the battery is at 3 %"):
            await bench.call(method, **params)
        assert (bench.trace, (await bench.call("flash.get"))["ready"]) == ([], False)


@both_triggers
@virtual
async def test_a_torch_follows_its_caps(board):
    async with Bench(board) as bench:
        await bench.call("flash.torch", current_ma=200)
        await bench.wait(500)
        hold = await bench.call("flash.hold", max_current_ma=60)
        assert led(bench) == (await bench.call("flash.get"))["current_ma"] == 50
        await bench.wait(1000)
        await bench.call("lease.release", lease=hold["lease"])
        assert led(bench) == 200
        await bench.wait(500)
        await bench.call("flash.hold", max_current_ma=0)
        assert (led(bench), bench.happened("flash.off")[0]["cause"]) == (0, "flash.hold")
        assert (await bench.call("flash.get"))["budget_left_mas"] == approx(6000 - 250, abs=0.5)


@both_triggers
@virtual
async def test_a_new_cap_binds_an_arming(board):
    async with Bench(board) as bench:
        await bench.call("flash.arm", **SHOT)
        await bench.call("flash.hold", max_current_ma=300)
        await strobe(bench, 100)
        (shot,) = bench.happened("flash.fired")
        assert (last_pulse(bench), shot["current_ma"], shot["limited"]) == ((300, 64), 300, True)


@both_triggers
@pytest.mark.parametrize("at_ms", [10, 250, 299])
@virtual
async def test_a_new_cap_binds_a_pulse_that_waits(board, at_ms):
    async with Bench(board) as bench:
        shot = bench.start("flash.fire", start_at=bench.clock.now() + 0.3, **SHOT)
        await bench.wait(at_ms)
        await bench.call("flash.hold", max_current_ma=300)
        assert ((await shot)["limited"], last_pulse(bench)) == (True, (300, 64))


@virtual
async def test_a_hold_outlasts_a_change_of_limits():
    async with Bench(BY_I2C) as bench:
        await bench.call("flash.hold", max_current_ma=300)
        await bench.reload(pmic(flash="cooldown_ms = 100"))
        assert (await bench.call("flash.fire", **SHOT))["current_ma"] == 300


@pytest.mark.parametrize(
    ("current_ma", "duration_ms", "gap_ms", "rest_ms"),
    [(1000, 512, 0, 500), (500, 256, 100, 125), (200, 32, 100, 100), (200, 32, 0, 6.25)],
)
@virtual
async def test_a_pre_flash_rests_for_its_share_of_the_cool_down(
    current_ma, duration_ms, gap_ms, rest_ms
):
    async with Bench(BY_I2C) as bench:
        pre = {"pre_current_ma": current_ma, "pre_duration_ms": duration_ms, "pre_gap_ms": gap_ms}
        shot = await bench.call("camera.capture", pre_flashes=2, **pre, **SHOT)
        first, second = shot["pre_flashes"]
        gaps = second["started_at"] - first["ended_at"], shot["started_at"] - second["ended_at"]
        assert gaps == approx((rest_ms / 1000,) * 2)


@pytest.mark.parametrize(
    ("method", "asked", "given", "raised"),
    [
        ("flash.fire", 10, 100, True),
        ("flash.fire", 160, 200, False),
        ("camera.capture", 99, 100, True),
        ("flash.arm", 10, 100, True),
        ("flash.torch", 10, 25, True),
        ("flash.torch", 25, 25, False),
    ],
)
@virtual
async def test_a_result_says_that_a_current_was_raised(method, asked, given, raised):
    async with Bench(BY_I2C) as bench:
        more = {} if method == "flash.torch" else {"duration_ms": 32}
        result = await bench.call(method, current_ma=asked, **more)
        assert (result["current_ma"], result["raised"]) == (given, raised)
