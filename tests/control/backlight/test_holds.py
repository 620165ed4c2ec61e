"""Holds on a backlight."""

import pytest
from pytest import approx

from bld.protocol.errors import Expired, Invalid, Limit
from tests.control.boards import light, pmic, samples
from tests.harness import Bench, virtual

LINEAR = pmic(backlight='curve = "linear"')


def near(milliamps):
    return approx(milliamps, abs=0.0122)


@virtual
async def test_blanking_keeps_the_level():
    async with Bench(LINEAR) as bench:
        await bench.call("backlight.set", level=0.5)
        await bench.call("backlight.power", on=False)
        state = await bench.call("backlight.set", level=0.25)
        assert (light(bench), state["on"], state["reason"]) == (0, False, "blanked")
        await bench.wait(10_000)
        await bench.call("backlight.power", on=True)
        assert light(bench) == near(5)


@virtual
async def test_holds_stack_by_priority_over_the_users_level():
    async with Bench(LINEAR) as bench:
        await bench.call("backlight.set", level=0.5)
        high = await bench.call("backlight.hold", max_level=0.6, priority=5)
        assert (await bench.call("backlight.get"))["reason"] == "user"
        low = await bench.call("backlight.hold", level=0.9, priority=1)
        assert light(bench) == near(12)
        state = await bench.call("backlight.set", level=0.1)
        assert (light(bench), state["reason"], state["user_level"]) == (near(12), "hold", 0.1)
        await bench.call("lease.release", lease=high["lease"])
        assert light(bench) == near(18)
        await bench.call("lease.release", lease=low["lease"])
        assert light(bench) == near(2)


@virtual
async def test_a_hold_expires_unless_it_is_renewed():
    async with Bench(LINEAR) as bench:
        hold = await bench.call("backlight.hold", level=1, lease_ms=100)
        await bench.wait(90)
        await bench.call("lease.renew", lease=hold["lease"])
        assert await samples(bench, "pmic", "backlight_ma", 2, 90) == [near(20), 0]
        assert bench.happened("backlight.changed")[-1]["cause"] == "expired"
        with pytest.raises(Expired):
            await bench.call("lease.renew", lease=hold["lease"])


@virtual
async def test_a_hold_fades_in_and_out_and_rejoins_a_running_fade():
    async with Bench(LINEAR) as bench:
        await bench.call("backlight.set", level=1)
        await bench.call("backlight.hold", level=0.2, fade_ms=200, lease_ms=400)
        await bench.call("backlight.set", level=0, fade_ms=1000)
        seen = await samples(bench, "pmic", "backlight_ma", 7, 100.001)
        # Half of each at 100 and 500 ms; the user's own fade is then at 90 % and 50 %.
        assert seen == approx([11, 4, 4, 4, 7, 8, 6], abs=0.02)


@virtual
async def test_leases_are_bounded_for_each_kind():
    async with Bench(LINEAR) as bench:
        with pytest.raises(Invalid):
            await bench.call("backlight.hold", level=0.5, max_level=0.5)
        with pytest.raises(Limit, match="lease_ms"):
            await bench.call("backlight.hold", level=0.5, lease_ms=1e12)
        for _ in range(256):
            await bench.call("camera.close", lease=(await bench.call("camera.open"))["lease"])
            await bench.call("backlight.hold", max_level=1)
        with pytest.raises(Limit, match="256"):
            await bench.call("backlight.hold", max_level=1)
        assert (await bench.call("flash.torch", current_ma=50))["current_ma"] == 50
