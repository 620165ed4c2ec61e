"""Captures: dimming, firing and restoring."""

import pytest
from pytest import approx

from bld.protocol.errors import Busy, Expired, Invalid, Limit
from tests.control.boards import cover, last_pulse, led, light, pmic, strobe
from tests.harness import Bench, cie, virtual

SHOT = {"current_ma": 800, "duration_ms": 64}


@virtual
async def test_a_session_takes_over_a_torch_and_keeps_others_out():
    async with Bench() as bench:
        torch = await bench.call("flash.torch", client="torch app", current_ma=100)
        session = (await bench.call("camera.open"))["lease"]
        assert (led(bench), bench.happened("flash.off")[0]["cause"]) == (0, "camera")
        with pytest.raises(Expired):
            await bench.call("lease.renew", lease=torch["lease"])
        for method, params in [("flash.torch", {}), ("camera.open", {}), ("camera.capture", SHOT)]:
            with pytest.raises(Busy):
                await bench.call(method, client="torch app", **params)
        await bench.call("flash.torch", current_ma=50, lease=session)
        assert (await bench.call("camera.capture", lease=session, **SHOT))["outcome"] == "fired"
        await bench.call("flash.torch", current_ma=50, lease=session)
        await bench.call("camera.close", lease=session)
        assert led(bench) == 0
        await bench.call("flash.torch", client="torch app")


@virtual
async def test_a_session_that_expires_takes_its_torch_with_it():
    async with Bench() as bench:
        session = (await bench.call("camera.open", lease_ms=100))["lease"]
        await bench.call("flash.torch", lease=session, lease_ms=60_000)
        await bench.wait(101)
        assert (led(bench), (await bench.call("flash.get"))["reserved"]) == (0, False)


@virtual
async def test_every_backlight_is_under_dim_to_for_as_long_as_the_led_is_lit():
    async with Bench() as bench:
        await bench.call("backlight.set", device="all", level=1)
        await bench.wait(100)
        shot = bench.start("camera.capture", dim_to=0.5, red_eye=True, **SHOT)
        lit = 0
        while not shot.done():
            await bench.wait(0.5)
            if led(bench):
                lit += 1
                assert max(light(bench, name) for name in bench.board.devices) <= 20 * cie(0.5)
        assert lit == approx(2 * (3 * 32 + 64), abs=4)
        pre = [(each["current_ma"], each["outcome"]) for each in shot.result()["pre_flashes"]]
        assert (pre, last_pulse(bench)) == ([(200, "fired")] * 3, (800, 64))
        await bench.wait(100)
        assert [light(bench, name) for name in bench.board.devices] == approx([20] * 5, abs=0.01)


@virtual
async def test_the_restore_shows_a_fade_asked_for_meanwhile():
    async with Bench(pmic(backlight='curve = "linear"')) as bench:
        await bench.call("backlight.set", level=1)
        shot = bench.start("camera.capture", dim_to=0.1, current_ma=800, duration_ms=500)
        await bench.wait(100)
        state = await bench.call("backlight.set", level=0.5, fade_ms=800)
        assert (state["reason"], light(bench)) == ("camera", approx(2, abs=0.0122))
        await shot
        assert light(bench) == approx(15, abs=0.05)


@pytest.mark.parametrize("at_ms", [10, 60, 150])
@pytest.mark.parametrize(("trouble", "outcome"), [("off", "aborted"), ("absent", "fault")])
@virtual
async def test_the_restore_happens_on_every_path(trouble, outcome, at_ms):
    async with Bench(pmic(rest=cover())) as bench:
        await bench.call("backlight.set", device="cover", level=1)
        shot = bench.start("camera.capture", dim_to=0, pre_flashes=1, **SHOT)
        await bench.wait(at_ms)
        assert light(bench, "cover") == 0
        if trouble == "off":
            await bench.call("flash.off")
        else:
            bench.inject("pmic", "absent")
        assert (await shot)["outcome"] == outcome
        await bench.wait(1)
        assert light(bench, "cover") == 20
        assert bench.twin("pmic")["pulses"] == (2 if at_ms > 132 else 1)


@pytest.mark.parametrize("fires", [True, False])
@virtual
async def test_a_capture_can_wait_for_the_sensor(fires):
    async with Bench(pmic()) as bench:
        await bench.call("backlight.set", level=1)
        shot = bench.start("camera.capture", dim_to=0.1, armed=True, lease_ms=300, **SHOT)
        await bench.wait(100)
        assert bench.happened("flash.armed")
        if fires:
            await strobe(bench, 70)
        assert (await shot)["outcome"] == ("fired" if fires else "aborted")
        assert (bench.twin("pmic")["pulses"], light(bench)) == (fires, approx(20, abs=0.01))


@virtual
async def test_a_screen_flash_needs_no_flash_chip():
    async with Bench("version = 1" + cover()) as bench:
        await bench.call("backlight.set", code=51)
        with pytest.raises(Invalid):
            await bench.call("camera.capture", screen="cover", **SHOT)
        shot = bench.start("camera.capture", screen="cover", duration_ms=200)
        await bench.wait(199)
        assert light(bench, "cover") == 20
        assert (await shot)["outcome"] == "fired"
        await bench.wait(1)
        assert light(bench, "cover") == 4
        await bench.call("backlight.power", on=False)
        with pytest.raises(Busy):
            await bench.call("camera.capture", screen="cover", duration_ms=200)


def budgeted(battery_ma):
    """Two backlights of 300 and 100 mA at full, and 2.5 mA from the battery for each of flash."""
    rest = cover("draw_ma = 100") + f"[power]\nbattery_ma = {battery_ma}"
    return pmic(backlight="draw_ma = 300", flash="draw_ma = 2500", rest=rest)


def draw(bench):
    return light(bench) * 15 + light(bench, "cover") * 5 + led(bench) * 2.5


@pytest.mark.parametrize(
    ("battery_ma", "flash_ma", "backlights_ma"),
    [(2400, 800, 400), (2200, 800, 200), (1700, 600, 200)],
)
@virtual
async def test_the_budget_dims_just_enough_and_then_lowers_the_current(
    battery_ma, flash_ma, backlights_ma
):
    async with Bench(budgeted(battery_ma)) as bench:
        for name in ("pmic", "cover"):
            await bench.call("backlight.set", device=name, level=1)
        shot = bench.start("flash.fire", **SHOT)
        await bench.wait(30)
        assert led(bench) == flash_ma
        assert flash_ma * 2.5 + backlights_ma - 1 < draw(bench) <= battery_ma
        assert ((await shot)["current_ma"], (await shot)["limited"]) == (flash_ma, flash_ma < 800)
        await bench.wait(1)
        assert draw(bench) == approx(400, abs=0.1)


@virtual
async def test_no_request_overdraws_while_the_flash_is_armed():
    async with Bench(budgeted(2100)) as bench:
        await bench.call("flash.arm", **SHOT)
        await bench.call("backlight.set", device="pmic", level=1)
        await bench.call("backlight.hold", device="cover", level=1, priority=1000)
        await bench.wait(1)
        bench.inject("pmic", "strobe")
        assert 2095 < draw(bench) <= 2100
        assert (await bench.call("backlight.get", device="pmic"))["reason"] == "power_budget"


@virtual
async def test_a_budget_with_no_room_refuses():
    async with Bench(budgeted(400).replace("2500", "5000")) as bench:
        with pytest.raises(Limit, match="power budget"):
            await bench.call("flash.fire", **SHOT)
        assert (await bench.call("flash.get"))["mode"] == "off"
