"""An off or a hold that comes while an earlier request is still on its way to the chip."""

import asyncio

import pytest

from bld.protocol.errors import Busy
from tests.control.boards import led, pmic, strobe
from tests.harness import Bench, virtual

TORCH = "flash.torch", {"current_ma": 200}
CAPTURE = "camera.capture", {"current_ma": 1000, "duration_ms": 128}


@pytest.mark.parametrize("waiting", [[TORCH], [CAPTURE], [TORCH] * 3])
@virtual
async def test_off_ends_what_waits_to_take_over_a_torch(waiting):
    async with Bench(pmic()) as bench:
        await bench.call("flash.torch", current_ma=100)
        calls = [bench.start(method, **params) for method, params in waiting]
        assert (await bench.start("flash.off"))["mode"] == "off"
        for call in calls:
            with pytest.raises(Busy, match=r"by flash\.off"):
                await call
        await bench.wait(10)
        assert (led(bench), bench.twin("pmic")["peak_flash_ma"]) == (0, 100)


@virtual
async def test_a_torch_that_follows_an_off_lights():
    async with Bench(pmic()) as bench:
        await bench.call("flash.torch", current_ma=100)
        await asyncio.gather(bench.start("flash.off"), bench.start("flash.torch", current_ma=200))
        await bench.wait(10)
        assert led(bench) == 200


@pytest.mark.parametrize("after_ms", range(0, 30, 2))
@virtual
async def test_a_hold_lowers_an_arming_that_is_being_written(after_ms):
    async with Bench(pmic()) as bench:
        await bench.call("backlight.set", level=0.5)
        bench.inject("pmic", "bus_khz", value=10)
        arming = bench.start("flash.arm", current_ma=1000, duration_ms=64)
        await bench.wait(after_ms)
        await asyncio.gather(bench.call("flash.hold", max_current_ma=200), arming)
        await strobe(bench, 30)
        await bench.wait(100)
        assert bench.twin("pmic")["peak_flash_ma"] == 200


@virtual
async def test_a_capture_keeps_to_the_cap_under_which_the_budget_admitted_it():
    async with Bench(pmic(flash="budget_mas = 100")) as bench:
        await bench.call("backlight.set", level=1)
        bench.inject("pmic", "bus_khz", value=10)
        await bench.call("flash.hold", max_current_ma=100, lease_ms=1)
        shot = await bench.call("camera.capture", current_ma=1000, duration_ms=512, dim_to=0.1)
        assert (shot["current_ma"], shot["limited"]) == (100, True)
        assert bench.twin("pmic")["flash_mas"] <= 100
