"""Panels and their sequences."""

import asyncio
import itertools

import pytest
from pytest import approx

from bld.protocol.errors import Busy, Fault, Invalid, Offline
from tests.control.boards import PANEL, cover, light, panel_lines, pmic, rails, samples
from tests.harness import Bench, virtual

BOARD = pmic(rest=PANEL + cover())
ON, OFF, HALF = (5.5, -5.5), (0, 0), approx(3.684, abs=0.001)
UP = [
    "line VDDIO = true",
    "wait 10 ms",
    "bias pmic on",
    "line RESX = true",
    "wait 20 ms",
    "backlight pmic on",
]
DOWN = [
    "backlight pmic off",
    "wait 20 ms",
    "line RESX = false",
    "bias pmic off",
    "wait 10 ms",
    "line VDDIO = false",
]
SIDE = """
[panels.side]
on = [{ line = "SIDE" }, { bias = "pmic" }, { backlight = "cover", level = 1.0 }]
"""


def steps(bench):
    return [event["step"] for event in bench.happened("panel.step")]


async def state(bench):
    return (await bench.call("panel.get", panel="main"))["state"]


@virtual
async def test_on_and_off_in_reverse_and_repeats_do_nothing():
    async with Bench(BOARD) as bench:
        await bench.call("backlight.set", device="pmic", level=0.5)
        assert light(bench) == 0
        for method, expected, outputs in (("on", UP, (ON, HALF)), ("off", DOWN, (OFF, 0))):
            bench.mark()
            await bench.call(f"panel.{method}")
            assert steps(bench) == expected
            assert (rails(bench), light(bench)) == outputs
            bench.mark()
            await bench.call(f"panel.{method}", device="main")
        assert bench.events == bench.writes("pmic") == panel_lines(bench) == []


@virtual
async def test_a_reset_pulse_and_a_list_of_its_own():
    panel = """
[panels.main]
on = [{ bias = "pmic" }, { line = "RESX" }, { line = "RESX", value = false }, { line = "RESX" }]
off = [{ bias = "pmic" }, { wait_ms = 5 }, { line = "RESX" }]
"""
    async with Bench(pmic(rest=panel)) as bench:
        await bench.call("panel.on")
        assert [level for _, level in panel_lines(bench)] == [0, 1, 0, 1]
        bench.mark()
        await bench.call("panel.off")
        assert steps(bench) == ["bias pmic off", "wait 5 ms", "line RESX = false"]


@virtual
async def test_opposite_requests_never_interleave_and_outlive_their_client():
    async with Bench(BOARD) as bench:
        calls = [bench.start(method) for method in ("panel.on", "panel.off", "panel.on")]
        await bench.wait(15)
        calls[0].cancel()
        await asyncio.gather(*calls[1:])
        assert steps(bench) == UP + DOWN + UP


@virtual
async def test_other_ramps_keep_running():
    async with Bench(BOARD) as bench:
        await bench.call("backlight.set", device="cover", level=0.5)
        await bench.call("backlight.set", device="cover", level=1, fade_ms=200)
        call = bench.start("panel.on")
        seen = await samples(bench, "cover", "backlight_ma", 8, 20)
        assert seen == sorted(set(seen))
        await call


@pytest.mark.parametrize(("hz", "bits"), [(20, 0b10), (33, 0b11)])
@virtual
async def test_sleep_uses_periodic_mode(hz, bits):
    async with Bench(pmic(bias=f"periodic_hz = {hz}\nsleep_delay_ms = 1", rest=PANEL)) as bench:
        with pytest.raises(Invalid):
            await bench.call("panel.sleep")
        await bench.call("panel.on")
        await bench.call("panel.sleep")
        await bench.wait(5000)
        assert (light(bench), bench.twin("pmic")["registers"]["08"] >> 6) == (0, bits)
        bench.mark()
        await bench.call("panel.on")
        assert steps(bench) == ["backlight pmic on"]
        assert (light(bench), bench.twin("pmic")["periodic"]) == (HALF, False)
        await bench.call("panel.sleep")
        await bench.call("panel.off")
        assert (rails(bench), bench.twin("pmic")["periodic"]) == (OFF, False)


@virtual
async def test_two_panels_share_a_bias():
    async with Bench(BOARD.replace("delay_ms = 5", "delay_ms = 1") + SIDE) as bench:
        await bench.call("panel.on", panel="main")
        await bench.call("panel.on", panel="side")
        with pytest.raises(Busy, match="main, side"):
            await bench.call("bias.off")
        await bench.call("panel.sleep", panel="main")
        assert not bench.twin("pmic")["periodic"]
        await bench.call("panel.off", panel="side")
        assert (rails(bench), bench.twin("pmic")["periodic"]) == (ON, True)
        await bench.call("panel.off", panel="main")
        assert rails(bench) == OFF


@virtual
async def test_a_failed_step_is_named_and_unwound():
    async with Bench(BOARD + SIDE) as bench:
        bench.inject("cover", "absent")
        with pytest.raises(Offline, match=r"step 3 of on \(backlight cover on\)"):
            await bench.call("panel.on", panel="side")
        assert steps(bench)[-2:] == ["bias pmic off", "line SIDE = false"]
        bench.inject("cover", "absent", active=False)
        await bench.wait(6000)
        assert (rails(bench), light(bench, "cover")) == (OFF, 0)


@virtual
async def fail_at(method, how, transfer):
    async with Bench(pmic(rest=PANEL.replace("fade_ms = 100", "fade_ms = 20"))) as bench:
        if method != "panel.on":
            await bench.call("panel.on")
        before = await state(bench)
        bench.inject("pmic", "bus_error", after=transfer, **how)
        try:
            await bench.call(method)
        except Offline as error:
            assert "panel main" in str(error) or method == "panel.sleep"
        else:
            return False
        await bench.wait(9000)
        on = before == "on"
        assert await state(bench) == before
        assert (rails(bench), light(bench)) == ((ON, HALF) if on else (OFF, 0))
        assert dict(panel_lines(bench)) == {"VDDIO": on, "RESX": on}
        assert not bench.twin("pmic")["periodic"]
        return True


@pytest.mark.parametrize("how", [{"count": 3}, {"duration_ms": 2000}])
@pytest.mark.parametrize("method", ["panel.on", "panel.off", "panel.sleep"])
def test_a_bus_failure_at_every_transfer_leaves_the_panel_as_it_was(method, how):
    transfer = 0
    while fail_at(method, how, transfer):
        transfer += 1
    assert transfer >= 4


@virtual
async def test_a_shorted_rail_takes_the_panel_down_until_it_is_cleared():
    async with Bench(BOARD) as bench:
        await bench.call("panel.on")
        bench.mark()
        bench.inject("pmic", "negative_short")
        await bench.wait(1200)
        assert (steps(bench), rails(bench), await state(bench)) == (DOWN, OFF, "off")
        bench.inject("pmic", "negative_short", active=False)
        with pytest.raises(Fault, match="negative_short"):
            await bench.call("panel.on")
        await bench.call("faults.clear")
        await bench.wait(100)
        assert rails(bench) == OFF
        await bench.call("panel.on")
        assert rails(bench) == ON


@pytest.mark.parametrize("reading", [None, "flags_held", "flags_stuck"])
@virtual
async def test_an_overheated_panel_returns_when_it_has_cooled(reading):
    async with Bench(BOARD) as bench:
        if reading:
            bench.inject("pmic", reading)
        await bench.call("panel.on")
        bench.mark()
        bench.inject("pmic", "over_temperature")
        await bench.wait(5000)
        assert steps(bench) == DOWN
        bench.inject("pmic", "over_temperature", active=False)
        await bench.wait(7000)
        assert (steps(bench), rails(bench), light(bench)) == (DOWN + UP, ON, HALF)


@virtual
async def test_after_a_brown_out_the_panel_gets_its_whole_sequence():
    async with Bench(BOARD) as bench:
        await bench.call("panel.on")
        bench.mark()
        bench.inject("pmic", "brown_out")
        for _ in range(1400):
            await bench.wait(1)
            assert not light(bench) or rails(bench) == ON
        assert (steps(bench), rails(bench), light(bench)) == (DOWN + UP, ON, HALF)


@virtual
async def test_on_at_start_waits_for_an_absent_chip():
    bench = Bench(pmic(rest=PANEL + "on_at_start = true"))
    bench.inject("pmic", "absent")
    async with bench:
        await bench.wait(500)
        bench.inject("pmic", "absent", active=False)
        await bench.wait(2000)
        assert (await state(bench), rails(bench), light(bench)) == ("on", ON, HALF)


@pytest.mark.parametrize("pins", ["", 'enable = "EN0"'])
@virtual
async def test_a_failed_start_takes_no_logic_supply_from_under_rails_that_rose(pins):
    for transfers in itertools.count():
        async with Bench(pmic(pins=pins, rest=PANEL)) as bench:
            bench.mark()
            bench.inject("pmic", "bus_error", after=transfers)
            with pytest.raises(Offline) as error:
                await bench.call("panel.on")
            if "bias pmic" not in str(error.value):
                break
            await bench.wait(100)
            assert rails(bench) == (0, 0) or ("VDDIO", 0) not in panel_lines(bench)
            bench.inject("pmic", "bus_error", active=False)
            await bench.wait(3000)
            assert (rails(bench), panel_lines(bench)[-1]) == ((0, 0), ("VDDIO", 0))
    assert transfers > 3
