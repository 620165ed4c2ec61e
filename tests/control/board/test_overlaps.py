"""Trouble that comes in pairs: an outage, a reset or a reload in the middle of something else."""

import asyncio
import contextlib

import pytest
from pytest import approx

from bld.protocol.errors import RequestError
from tests.control.boards import PANEL, STROBED, cover, led, light, pmic, rails
from tests.harness import Bench, virtual

P = {"device": "pmic"}
C = {"device": "cover"}


async def attempt(bench, method, **params):
    with contextlib.suppress(RequestError):
        return await bench.call(method, **params)


def budgeted(bus=1):
    return pmic(
        "draw_ma = 100",
        flash="draw_ma = 2000",
        rest=cover("draw_ma = 1000", bus) + "[power]\nbattery_ma = 2200",
    )


def draw(bench):
    return led(bench) * 2 + light(bench) * 5 + light(bench, "cover") * 50


@pytest.mark.parametrize("method", ["bias.on", "bias.off"])
@virtual
async def test_a_lost_acknowledgement_leaves_no_lone_rail(method):
    lone = []
    for after in range(10):
        async with Bench(
            pmic(bias="delay_ms = 8", device="keep_powered = true"), violations=True
        ) as bench:
            if method == "bias.off":
                await bench.call("bias.on")
            bench.inject("pmic", "lost_ack", after=after)
            await attempt(bench, method)
            await bench.wait(30_000)
            if [bool(v) for v in rails(bench)].count(True) == 1:
                lone.append((after, rails(bench)))
            bench.inject("pmic", "lost_ack", active=False)
    assert not lone


@pytest.mark.parametrize("pins", ['enable = "EN0"', STROBED], ids=["i2c", "strobe"])
@virtual
async def test_a_torch_ends_while_a_neighbours_probe_hangs(pins):
    bench = Bench(pmic(flash='txmask = "active-high"', pins=pins, rest=cover()))
    bench.inject("cover", "absent")
    async with bench:
        await bench.call("flash.torch", current_ma=200, lease_ms=500)
        bench.inject("cover", "bus_hang")
        t = bench.clock.now()
        while led(bench) and bench.clock.now() < t + 20:
            await bench.wait(50)
        lit_s = bench.clock.now() - t
        bench.inject("cover", "bus_hang", active=False)
    assert lit_s < 2.1


@virtual
async def test_a_panel_keeps_its_level_through_two_restarts(tmp_path):
    files = {"state": tmp_path / "levels.json", "runtime": tmp_path / "covered.json"}
    text = pmic(rest=PANEL)
    async with Bench(text, **files) as bench:
        await bench.call("panel.on")
        await bench.call("backlight.set", level=0.8)
        await bench.wait(100)
        before = light(bench)
    seen = []
    for _ in range(2):
        async with Bench(text, sim=bench.sim, **files) as bench:
            await bench.wait(1000)
            seen.append(light(bench))
    assert seen == approx([before, before], abs=0.02)


@virtual
async def test_suspend_outlasts_a_bus_error():
    async with Bench(pmic(rest=PANEL)) as bench:
        await bench.call("panel.on")
        bench.inject("pmic", "bus_error", count=3)
        await bench.call("system.suspend")
        await bench.wait(60_000)
        assert (light(bench), rails(bench)) == (0, (0, 0))


@virtual
async def test_a_stop_that_powers_down_outlasts_a_bus_error():
    async with Bench(pmic(rest=PANEL + '[daemon]\non_stop = "power-down"')) as bench:
        await bench.call("panel.on")
        bench.inject("pmic", "bus_error", count=3)
    await bench.wait(100)
    assert (light(bench), rails(bench)) == (0, (0, 0))


@virtual
async def test_a_removal_outlasts_a_short_outage():
    async with Bench(pmic(rest=PANEL + cover())) as bench:
        await bench.call("panel.on")
        bench.sim.remove = lambda name: None  # The chip stays soldered in.
        bench.inject("pmic", "bus_error", duration_ms=100)
        await bench.reload("version = 1" + cover())
        await bench.wait(10_000)
        assert (light(bench), rails(bench)) == (0, (0, 0))


@virtual
async def test_a_reload_leaves_a_panel_off():
    async with Bench(pmic(rest=PANEL)) as bench:
        await bench.call("panel.on")
        await bench.call("panel.off")
        bench.mark()
        bench.inject("pmic", "reset_peaks")
        await bench.reload(pmic("ovp_v = 29", rest=PANEL.replace("RESX", "RESET")))
        await bench.wait(1000)
        state = (await bench.call("panel.get"))["state"]
        assert (state, rails(bench), bench.twin("pmic")["peak_backlight_ma"]) == ("off", (0, 0), 0)


@virtual
async def test_resume_without_suspend_keeps_the_torchs_state_true():
    async with Bench(pmic()) as bench:
        await bench.call("flash.torch", current_ma=100)
        await bench.call("system.resume")
        await bench.wait(2000)
        assert ((await bench.call("flash.get"))["mode"] == "torch") == bool(led(bench))


@virtual
async def test_resume_without_suspend_keeps_a_pulses_outcome_true():
    async with Bench(pmic(device="keep_powered = true")) as bench:
        shot = bench.start("flash.fire", current_ma=800, duration_ms=500)
        await bench.wait(20)
        await bench.call("system.resume")
        shot, pulse = await shot, bench.twin("pmic")["last_pulse"]
        assert (shot["outcome"], shot["duration_ms"]) != ("fired", 500) or pulse["end"] - pulse[
            "start"
        ] > 0.49


@virtual
async def test_the_budget_holds_while_an_unreachable_pulse_burns():
    async with Bench(budgeted()) as bench:
        await bench.call("backlight.set", level=1, **C)
        await bench.call("backlight.set", level=0.5, **P)
        shot = bench.start("flash.fire", current_ma=1000, duration_ms=512)
        await bench.wait(50)
        bench.inject("pmic", "bus_error", duration_ms=2000)
        await attempt(bench, "backlight.set", level=0.1, **P)
        await bench.wait(100)
        assert draw(bench) <= 2200, (shot.done(), led(bench))


@virtual
async def test_flash_off_answers_only_when_the_pulse_is_dark():
    async with Bench(pmic()) as bench:
        bench.start("flash.fire", current_ma=1000, duration_ms=512)
        await bench.wait(50)
        bench.inject("pmic", "bus_error", duration_ms=2000)
        state = await attempt(bench, "flash.off")
        assert state is None or not led(bench), (
            state["mode"],
            state["last_shot"],
            bench.clock.now(),
        )


@virtual
async def test_the_budget_counts_a_write_that_may_have_landed():
    async with Bench(budgeted()) as bench:
        await bench.call("backlight.set", level=0.1, **C)
        await bench.wait(100)
        bench.inject("cover", "lost_ack")
        await attempt(bench, "backlight.set", level=1, **C)
        shot = bench.start("flash.fire", current_ma=1000, duration_ms=512)
        await bench.wait(100)
        found = draw(bench)
        await shot
        assert found <= 2200


@virtual
async def test_a_panel_is_adopted_when_its_chip_answers_late():
    text = pmic(rest='[panels.main]\non = [{ bias = "pmic" }, { backlight = "pmic", level = 0.5 }]')
    async with Bench(text) as bench:
        await bench.call("panel.on")
    bench.inject("pmic", "bus_error", count=3)
    async with Bench(text, sim=bench.sim) as bench:
        await bench.wait(1000)
        await bench.call("panel.off")
        await bench.wait(1000)
        assert (light(bench), rails(bench)) == (0, (0, 0))


@virtual
async def test_a_pulse_during_a_reload_keeps_the_new_limit():
    old = pmic(device="keep_powered = true")
    bad = []
    for turns in range(12):
        async with Bench(old, violations=True) as bench:
            reloading = asyncio.create_task(
                bench.reload(old.replace("max_flash_ma = 1000", "max_flash_ma = 300"))
            )
            for _ in range(turns):
                await asyncio.sleep(0)
            shot = asyncio.create_task(
                attempt(bench, "flash.fire", current_ma=1000, duration_ms=500)
            )
            await reloading
            await bench.wait(50)
            after = led(bench)
            await bench.call("backlight.set", level=0.5)
            await bench.call("backlight.set", level=0)
            await shot
            if after > 300:
                bad.append(
                    (turns, after, bench.twin("pmic")["pulses"], bench.twin("pmic")["violations"])
                )
    assert not bad


@virtual
async def test_an_arming_during_a_reload_keeps_the_new_budget():
    new = budgeted() + "\n" + PANEL.replace("RESX", "RESET")
    old = budgeted().replace("2200", "4000") + "\n" + PANEL
    async with Bench(old) as bench:
        await bench.call("backlight.set", level=1, **C)
        await bench.call("panel.on")
        reloading = asyncio.create_task(bench.reload(new))
        await bench.wait(20)
        await attempt(bench, "flash.arm", current_ma=1000, duration_ms=512)
        await reloading
        bench.inject("pmic", "strobe", duration_ms=600)
        await bench.wait(50)
        assert draw(bench) <= 2200


@virtual
async def test_a_failed_request_goes_back_to_a_stopped_fades_level():
    async with Bench(pmic()) as bench:
        await bench.call("backlight.set", level=1)
        fade = bench.start("backlight.set", level=0, fade_ms=10_000)
        await bench.start("backlight.stop")
        await fade
        bench.inject("pmic", "bus_error", count=3)
        assert await attempt(bench, "backlight.set", level=0.7) is None
        await bench.wait(1000)
        assert light(bench) > 19


@virtual
async def test_the_last_event_after_a_failed_fade_is_true():
    async with Bench(pmic()) as bench:
        await bench.call("backlight.set", level=0.3)
        await bench.wait(3)
        bench.inject("pmic", "bus_hang", duration_ms=1500)
        await bench.wait(1100)
        assert await attempt(bench, "backlight.set", level=0.9, fade_ms=500) is None
        await bench.wait(3000)
        await bench.wait(1000)
        assert (
            bench.happened("backlight.")[-1]["level"]
            == (await bench.call("backlight.get"))["level"]
        )


@virtual
async def test_a_reload_publishes_new_voltages():
    async with Bench(pmic()) as bench:
        await bench.call("bias.on")
        bench.mark()
        await bench.reload(pmic().replace("5.5", "5.0"))
        assert rails(bench) == (5, -5)
        assert bench.happened("bias.")


@virtual
async def test_a_stretched_pulse_reports_its_real_duration():
    async with Bench(pmic(flash='txmask = "active-high"', pins=STROBED, rest=cover())) as bench:
        await bench.call("backlight.set", level=0.5, **C)
        await bench.call("backlight.set", level=0.5, **P)
        shot = bench.start("flash.fire", current_ma=800, duration_ms=5)
        await bench.wait(1)
        bench.inject("cover", "bus_hang", duration_ms=100)
        await bench.call("backlight.set", level=0.6, **C)
        shot, pulse = await shot, bench.twin("pmic")["last_pulse"]
        assert shot["duration_ms"] == approx((pulse["end"] - pulse["start"]) * 1000, abs=2)


@virtual
async def test_rewiring_keeps_the_rails_and_a_blank():
    async with Bench(pmic()) as bench:
        await bench.call("bias.on")
        await bench.call("backlight.set", level=0.5)
        await bench.call("backlight.power", on=False)
        await bench.reload(pmic(pins='enable = "EN0", strobe = "STRB"'))
        await bench.wait(500)
        assert (rails(bench), light(bench)) == ((5.5, -5.5), 0)


@virtual
async def test_a_short_ends_a_power_up_at_once():
    async with Bench(
        pmic(device="poll_ms = 50", rest=PANEL.replace("wait_ms = 20", "wait_ms = 1000"))
    ) as bench:
        on = asyncio.create_task(attempt(bench, "panel.on"))
        await bench.wait(100)
        bench.inject("pmic", "negative_short")
        await bench.wait(600)
        assert bench.happened("fault.raised")
        seen = rails(bench)
        answer = await on
        assert (seen, answer, bench.twin("pmic")["peak_backlight_ma"]) == ((0, 0), None, 0)


@virtual
async def test_a_second_start_keeps_the_1_mhz_soft_start():
    async with Bench(pmic("switching_khz = 1000")) as bench:
        resuming = bench.start("system.resume")
        await bench.start("backlight.set", level=1)
        await resuming
        assert bench.twin("pmic")["registers"]["03"] >> 7 == 0
        await bench.wait(100)
        assert bench.twin("pmic")["registers"]["03"] >> 7 == 1


@virtual
async def test_a_removed_panel_frees_its_backlight_despite_a_brown_out():
    bad = []
    for at in range(0, 400, 20):
        async with Bench(pmic(rest=PANEL), violations=True) as bench:
            on = asyncio.create_task(attempt(bench, "panel.on"))
            reloading = asyncio.create_task(bench.reload(pmic()))
            await bench.wait(at)
            bench.inject("pmic", "brown_out", value=0)
            await reloading
            await on
            await bench.wait(3000)
            if (await bench.call("backlight.set", level=0.5))["reason"] != "user":
                bad.append(at)
    assert not bad


@virtual
async def test_flash_off_after_a_brown_out_raises_no_rail():
    pins = 'enable = "EN0", strobe = "STRB", enp = "P", enm = "M"'
    text = pmic(bias='control = "pins"', pins=pins).replace("5.5", "4.5")
    async with Bench(text, violations=True) as bench:
        await bench.call("bias.on")
        await bench.call("flash.torch", current_ma=100)
        bench.inject("pmic", "brown_out", value=0)
        await attempt(bench, "flash.off")
        await bench.wait(3)
        assert (rails(bench)[0] <= 4.5, bench.twin("pmic")["violations"]) == (True, []), rails(
            bench
        )


@virtual
async def test_waking_after_a_brown_out_raises_no_rail_at_reset_voltages():
    text = pmic(bias='power_saving = "asleep"', rest=PANEL).replace("5.5", "4.5")
    async with Bench(text, violations=True) as bench:
        await bench.call("panel.on")
        await bench.call("panel.sleep")
        bench.inject("pmic", "brown_out", value=0)
        on = asyncio.create_task(attempt(bench, "panel.on"))
        await bench.wait(3)
        seen = rails(bench), bench.twin("pmic")["violations"]
        await on
        assert (seen[0][0] <= 4.5, seen[1]) == (True, []), seen
