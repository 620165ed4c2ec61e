"""Supplies, least off times, signals from the display stack, and groups in a panel's steps."""

import asyncio

import pytest
from pytest import approx

from bld.config import BoardError, parse_board
from bld.plugin import HardwareError
from bld.protocol.errors import Busy, Expired, Invalid, Offline
from bld.sim import Simulator
from tests.control.boards import PANEL, cover, led, light, panel_lines, pmic, rails
from tests.harness import Bench, cie, virtual

HALVES = """
[supplies.lcd]
line = "LCD_VDD"
settle_ms = 15
min_off_ms = 300

[devices.left]
chip = "rt4539a"
supply = "lcd"
i2c = { bus = 1 }
backlight = { full_scale_ma = 20 }

[devices.right]
chip = "rt4539a"
supply = "lcd"
i2c = { bus = 2 }
backlight = { full_scale_ma = 20 }

[groups]
both = ["left", "right"]
"""
SCREEN = """
[panels.main]
on = [
    { supply = "lcd" },
    { line = "RESX" },
    { wait_for = "display", timeout_ms = 2000 },
    { backlight = "both", fade_ms = 300, level = 0.5 },
]
"""
UNATTENDED = HALVES + SCREEN.replace('{ wait_for = "display", timeout_ms = 2000 },', "")
HALF = approx(20 * cie(0.5), rel=0.01)


def edges(bench, owner="supply:lcd", pin=None):
    ops = [op for op in bench.trace if op["device"] == owner and pin in (None, op["pin"])]
    return [(op["value"], op["t"]) for op in ops]


def both(bench):
    return light(bench, "left"), light(bench, "right")


async def state(bench):
    return (await bench.call("panel.get"))["state"]


@virtual
async def test_chips_behind_a_supply_that_is_off_are_left_alone():
    async with Bench(UNATTENDED) as bench:
        await bench.wait(20_000)
        assert [op for op in bench.trace if op["bus"] != "gpio" or op["value"]] == []
        status = await bench.call("status")
        assert status["supplies"] == {"lcd": False}
        assert [device["online"] for device in status["devices"].values()] == [True, True]


@virtual
async def test_a_panel_behind_a_supply_comes_on_again_and_again():
    async with Bench(UNATTENDED) as bench:
        bench.mark()
        for _ in range(3):
            await bench.call("panel.on")
            assert both(bench) == (HALF, HALF)
            await bench.call("panel.off")
            assert edges(bench)[-1][0] == 0
        (_, up), (_, down), (_, again) = edges(bench)[:3]
        assert again - down == approx(0.3, abs=0.002)
        assert min(op["t"] for op in bench.trace if op["bus"] == "i2c") >= up + 0.015
        assert not bench.happened("device.offline")


@virtual
async def test_a_group_in_a_step_fades_as_one():
    async with Bench(UNATTENDED) as bench:
        await bench.call("panel.on")
        left, right = bench.happened("backlight.started")
        assert (left["started_at"], left["fade_ms"]) == (right["started_at"], 300)


@virtual
async def test_a_supply_stays_on_for_its_last_user_and_starts_every_chip():
    async with Bench(HALVES) as bench:
        await bench.call("backlight.set", device="left", level=0.5)
        await bench.wait(50)
        assert both(bench) == (HALF, 0)
        await bench.call("backlight.set", device="right", level=0.5)
        await bench.call("backlight.set", device="left", level=0)
        await bench.wait(5000)
        assert both(bench) == (0, HALF)
        await bench.call("backlight.set", device="right", level=0)
        await bench.wait(5000)
        assert [level for level, _ in edges(bench)] == [0, 1, 0]
        bench.mark()
        await bench.wait(20_000)
        assert bench.trace == []


@virtual
async def test_a_chip_that_never_answers_does_not_keep_the_supply_on():
    async with Bench(UNATTENDED) as bench:
        bench.inject("right", "bus_error")
        with pytest.raises(Offline):
            await bench.call("panel.on")
        assert (both(bench), edges(bench)[-1][0]) == ((0, 0), 0)
        bench.inject("right", "bus_error", active=False)
        await bench.call("panel.on")
        assert both(bench) == (HALF, HALF)


@virtual
async def test_a_supply_survives_restart_reload_and_suspend(tmp_path):
    async with Bench(UNATTENDED, runtime=tmp_path) as first:
        await first.call("panel.on")
    async with Bench(UNATTENDED, sim=first.sim, runtime=tmp_path) as bench:
        await bench.reload(UNATTENDED.replace("settle_ms = 15", "settle_ms = 20"))
        await bench.wait(5000)
        assert ([level for level, _ in edges(bench)], both(bench)) == ([1], (HALF, HALF))
        await bench.call("system.suspend")
        assert edges(bench)[-1][0] == 0
        await bench.call("system.resume")
        await bench.reload(UNATTENDED.replace("LCD_VDD", "LCD_3V3"))
        assert both(bench) == (HALF, HALF)
        assert bench.writes("supply:lcd")[-1] == ("LCD_3V3", 1)


@virtual
async def test_the_supply_is_the_last_resort_of_a_chip_without_an_enable_line():
    text = pmic(pins="", device='supply = "v"', rest='[supplies.v]\nline = "V"')
    async with Bench(text, violations=True) as bench:
        await bench.call("flash.torch", lease_ms=100)
        bench.inject("pmic", "bus_error")
        await bench.wait(1000)
        assert led(bench) == 0


@pytest.mark.parametrize("way", ["request", "failure", "brown_out", "reload", "restart", "sleep"])
@virtual
async def test_the_least_off_time_holds_on_every_path(tmp_path, way):
    text = pmic(rest=PANEL + "min_off_ms = 700")
    async with Bench(text, runtime=tmp_path) as bench:
        bench.mark()
        if way == "failure":
            bench.inject("pmic", "positive_short", duration_ms=30)
            await bench.send(b'{"jsonrpc": "2.0", "id": 1, "method": "panel.on"}')
            await bench.call("faults.clear")
        await bench.call("panel.on")
        if way in ("request", "restart"):
            await bench.call("panel.off")
        elif way == "brown_out":
            bench.inject("pmic", "brown_out", value=0)
        elif way == "reload":
            await bench.reload(text.replace("EN0", "EN9"))
        elif way == "sleep":
            await bench.call("system.suspend")
            await bench.call("system.resume")
        if way != "restart":
            await bench.call("panel.on")
        seen = edges(bench, "panel:main", "VDDIO")
    if way == "restart":
        async with Bench(text, sim=bench.sim, runtime=tmp_path) as bench:
            await bench.call("panel.on")
            seen += edges(bench, "panel:main", "VDDIO")
    down = next(t for level, t in seen if not level)
    assert seen[-1] == (1, approx(down + 0.7, abs=0.002))


@virtual
async def test_the_backlight_waits_for_the_display_stack():
    async with Bench(HALVES + SCREEN) as bench:
        with pytest.raises(Invalid, match="is not waiting"):
            await bench.call("panel.signal", name="display")
        on = bench.start("panel.on")
        await bench.wait(1000)
        assert [event["name"] for event in bench.happened("panel.waiting")] == ["display"]
        assert ((await bench.call("panel.get"))["waiting_for"], both(bench)) == ("display", (0, 0))
        with pytest.raises(Invalid, match="waiting for 'display'"):
            await bench.call("panel.signal", name="touch")
        await bench.call("panel.signal", panel="main", name="display")
        assert ((await on)["state"], both(bench)) == ("on", (HALF, HALF))
        await bench.call("panel.off")
        assert len(bench.happened("panel.waiting")) == 1


@virtual
async def test_a_signal_that_never_comes_unwinds():
    async with Bench(HALVES + SCREEN) as bench:
        bench.mark()
        with pytest.raises(Expired, match="wait for display"):
            await bench.call("panel.on")
        assert panel_lines(bench) == [("RESX", 1), ("RESX", 0)]
        assert (await state(bench), edges(bench)[-1][0]) == ("off", 0)


@pytest.mark.parametrize("method", ["panel.off", "system.suspend", None])
@virtual
async def test_going_down_waits_for_no_signal(method):
    async with Bench(HALVES + SCREEN) as bench:
        on = bench.start("panel.on")
        await bench.wait(100)
        began = bench.clock.now()
        if method is not None:
            await bench.call(method)
    assert bench.clock.now() - began < 0.1
    assert edges(bench)[-1][0] == 0
    with pytest.raises(Busy):
        await on


@virtual
async def test_a_panel_that_starts_with_the_daemon_can_be_signalled_even_late():
    async with Bench(HALVES + SCREEN + "on_at_start = true") as bench:
        assert (await bench.call("panel.get"))["waiting_for"] == "display"
        await bench.wait(3000)
        assert await state(bench) == "off"
        await bench.wait(5000)
        await bench.call("panel.signal", name="display")
        await bench.wait(400)
        assert both(bench) == (HALF, HALF)


@virtual
async def test_undoing_a_reset_pulse_drops_the_line_once():
    pulse = '{ line = "RESX" }, { line = "RESX", value = false }, { line = "RESX" }'
    async with Bench(pmic(rest=PANEL.replace('{ line = "RESX" }', pulse))) as bench:
        await bench.call("panel.on")
        bench.mark()
        await bench.call("panel.off")
        assert (panel_lines(bench), rails(bench)) == ([("RESX", 0), ("VDDIO", 0)], (0, 0))


def test_a_backlight_before_its_bias_is_a_warning():
    text = pmic(rest='[panels.main]\non = [{ backlight = "pmic" }, { bias = "pmic" }]')
    assert [w for w in parse_board(text).warnings if "on[0].backlight: comes before the bias" in w]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HALVES.replace("supplies.lcd", "supplies.lcb"), '"lcd" is not a supply'),
        (UNATTENDED.replace('"RESX"', '"LCD_VDD"'), "already used by supplies.lcd.line"),
        (UNATTENDED + 'off = [{ backlight = "both" }]', 'add { supply = "lcd" }'),
        (UNATTENDED + 'off = [{ backlight = "left" }, { supply = "lcd" }]', '= "right" }'),
        (cover() + '[panels.p]\non = [{ line = "A" }]\noff = [{ wait_for = "x" }]', "belongs in"),
        (cover() + '[panels.p]\non = [{ line = "A", timeout_ms = 5 }]', "to a wait_for step"),
        (UNATTENDED + '[panels.other]\non = [{ backlight = "left" }]', "to the panel main"),
    ],
)
def test_a_mistake_is_named(text, message):
    with pytest.raises(BoardError) as error:
        parse_board(text)
    assert message in str(error.value)


@virtual
async def test_a_chip_that_missed_a_start_comes_back_while_another_keeps_the_supply_on():
    async with Bench(HALVES) as bench:
        await bench.wait(5000)
        bench.inject("right", "bus_error", duration_ms=3000)
        await bench.call("backlight.set", device="left", level=0.5)
        await bench.wait(9000)
        await bench.call("backlight.set", device="right", level=0.5)
        await bench.wait(50)
        assert both(bench) == (HALF, HALF)


@virtual
async def test_chips_that_never_answer_do_not_keep_the_supply_on_for_each_other():
    async with Bench(HALVES) as bench:
        bench.inject("right", "bus_error")
        await bench.call("backlight.set", device="left", level=0.5)
        await bench.wait(700)
        await bench.call("backlight.set", device="left", level=0)
        bench.inject("left", "bus_error")
        await bench.wait(20_000)
        assert [level for level, _ in edges(bench)] == [0, 1, 0]


@virtual
async def test_a_panels_off_time_counts_from_when_its_supply_really_fell():
    panel = '[panels.main]\nmin_off_ms = 700\non = [{ supply = "lcd" }, { backlight = "left" }]'
    async with Bench(HALVES + panel) as bench:
        await bench.call("backlight.set", device="right", level=0.5)
        await bench.call("panel.on")
        await bench.call("panel.off")
        await bench.call("backlight.set", device="right", level=0)
        await bench.wait(2100)
        await bench.call("panel.on")
        (_, down), (_, up) = edges(bench)[-2:]
        assert up - down == approx(0.7, abs=0.002)


LOGIC = PANEL.replace('line = "VDDIO"', 'supply = "lcd"') + '[supplies.lcd]\nline = "LCD_VDD"\n'


@pytest.mark.parametrize("rest", ["", LOGIC.replace("RESX", "RESX2")], ids=["removed", "rewired"])
@virtual
async def test_a_reload_takes_no_supply_from_under_rails_that_it_cannot_reach(rest):
    async with Bench(pmic(rest=LOGIC)) as bench:
        await bench.call("panel.on")
        bench.mark()
        bench.inject("pmic", "bus_error")
        assert (await bench.reload(pmic(rest=rest)))["warnings"]
        assert rails(bench) == (5.5, -5.5) and all(level for level, _ in edges(bench))
        bench.inject("pmic", "bus_error", active=False)
        await bench.wait(6000)
        if rest:
            await bench.call("panel.off")
            assert edges(bench)[-1][0] == 0
        assert rails(bench) == (0, 0)


@virtual
async def test_a_torch_ends_before_its_supply_is_rewired():
    text = pmic(device='supply = "v"', rest='[supplies.v]\nline = "V"')
    async with Bench(text) as bench:
        await bench.call("flash.torch")
        bench.mark()
        assert not (await bench.reload(text.replace('"V"', '"V2"')))["warnings"]
        assert (led(bench), bench.writes("pmic")[-1]) == (0, ("enable", 0))


INVERTED = """
[devices.strip]
chip = "pwm-backlight"
supply = "lcd"
pwm = { chip = 0, channel = 1, frequency_hz = 1000, active_low = true }
backlight = {}
"""


@virtual
async def test_a_light_that_comes_with_the_supply_is_not_taken_for_the_users():
    async with Bench(HALVES + INVERTED) as bench:
        await bench.call("backlight.set", device="left", level=0.5)
        await bench.wait(50)
        state = await bench.call("backlight.get", device="strip")
        assert (state["user_level"], light(bench, "strip")) == (0, 0)


@virtual
async def test_a_light_that_comes_with_the_supply_waits_for_its_step():
    async with Bench(HALVES + INVERTED + SCREEN.replace('= "both"', '= "strip"')) as bench:
        on = bench.start("panel.on")
        await bench.wait(100)
        assert light(bench, "strip") == 0
        await bench.call("panel.signal", name="display")
        await on
        assert light(bench, "strip") == HALF


@virtual
async def test_a_panel_whose_chip_is_dead_is_not_power_cycled_without_a_pause():
    async with Bench(UNATTENDED) as bench:
        await bench.call("panel.on")
        await bench.call("system.suspend")
        bench.inject("right", "bus_error")
        bench.mark()
        with pytest.raises(Offline):
            await bench.call("system.resume")
        await bench.wait(30_000)
        assert len(bench.happened("panel.starting")) == 3  # At once, then after 5 s and 10 s more.
        bench.inject("right", "bus_error", active=False)
        await bench.wait(10_000)
        assert both(bench) == (HALF, HALF)


@virtual
async def test_a_transfer_that_fails_after_the_supply_fell_leaves_no_chip_offline():
    async with Bench(HALVES + SCREEN) as bench:
        on = bench.start("panel.on")
        await bench.wait(100)
        bench.inject("left", "bus_hang", count=1, duration_ms=1800)
        await bench.call("panel.signal", name="display")
        with pytest.raises(Offline):
            await on
        await bench.wait(10_000)
        assert (await bench.call("status"))["devices"]["left"]["online"]


class LateExpander(Simulator):
    there = False

    def line(self, owner, pin, address):
        line = super().line(owner, pin, address)
        if owner == "supply:lcd":
            drive = line.set
            line.set = lambda level: drive(level) if self.there else self.refuse()
        return line

    def refuse(self):
        raise HardwareError("no such GPIO controller")


@virtual
async def test_a_supply_whose_line_comes_late_is_used_then():
    async with Bench(HALVES, sim=LateExpander(asyncio.get_running_loop().clock)) as bench:
        with pytest.raises(Offline, match="the supply lcd cannot be switched"):
            await bench.call("backlight.set", device="left", level=0.5)
        await bench.wait(10_000)
        bench.sim.there = True
        await bench.wait(6000)
        await bench.call("backlight.set", device="left", level=0.5)
        await bench.wait(50)
        assert both(bench) == (HALF, 0)


@pytest.mark.parametrize("pins", ["", 'pins = { enable = "EN" }'])
@pytest.mark.parametrize("at_start", [False, True])
@virtual
async def test_the_first_power_up_lights_a_chip_that_has_never_been_started(pins, at_start):
    text = cover().replace('pins = { enable = "EN2" }', f'supply = "v"\n{pins}')
    text += '[supplies.v]\nline = "V"\n[panels.main]\n'
    text += 'on = [{ supply = "v" }, { backlight = "cover", level = 0.5 }]\n'
    async with Bench(text + "on_at_start = true" * at_start) as bench:
        if not at_start:
            await bench.call("panel.on")
        await bench.wait(100)
        assert light(bench, "cover") == HALF
