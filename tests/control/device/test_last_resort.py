"""A torch or a lone rail that a killed daemon left, met by the next daemon on a dead bus."""

import shutil

import pytest

from bld.sim import Simulator
from tests.control.boards import PANEL, led, light, pmic, rails
from tests.harness import Bench, virtual

EN_ONLY = 'enable = "EN0"'
STROBED = 'enable = "EN0", strobe = "STRB"'


def heir(first, text, folder, fault):
    """A bench on what SIGKILL would leave now, whose chip has this fault."""
    copy = shutil.copytree(folder, folder.with_name("killed"))
    bench = Bench(
        text, sim=Simulator(first.clock, str(copy / "twins")), runtime=copy, violations=True
    )
    bench.inject("pmic", fault, duration_ms=20_000)
    return bench


def doomed(text, folder):
    clock = Bench(text).clock
    return Bench(text, sim=Simulator(clock, str(folder / "twins")), runtime=folder)


def dropped(bench, pin):
    """When the line was first driven low."""
    return next((op["t"] for op in bench.trace if op.get("pin") == pin and not op["value"]), None)


@pytest.mark.parametrize("fault", ["bus_error", "bus_hang"])
@pytest.mark.parametrize("pins", [STROBED, EN_ONLY])
@virtual
async def test_a_torch_is_out_within_2_s_and_the_panel_is_spared_if_it_can_be(
    tmp_path, pins, fault
):
    text = pmic(pins=pins, rest=PANEL)
    async with doomed(text, tmp_path / "run") as first:
        await first.call("panel.on")
        await first.call("flash.torch")
        bench = heir(first, text, tmp_path / "run", fault)
    began = bench.clock.now()
    assert led(bench) == 100
    async with bench:
        await bench.wait(2000)
        assert dropped(bench, "strobe" if pins == STROBED else "enable") - began < 2
        assert (led(bench), light(bench) > 0) == (0, pins == STROBED)
        await bench.wait(30_000)
        assert (led(bench), rails(bench), light(bench) > 0) == (0, (5.5, -5.5), True)


@virtual
async def test_a_dead_bus_alone_blanks_no_panel(tmp_path):
    text = pmic(rest=PANEL)
    async with doomed(text, tmp_path / "run") as first:
        await first.call("panel.on")
        await first.call("flash.torch")
        await first.call("flash.off")
        bench = heir(first, text, tmp_path / "run", "bus_error")
    async with bench:
        await bench.wait(30_000)
        assert (dropped(bench, "enable"), bench.happened("panel.stopping")) == (None, [])
        assert light(bench) > 0


@virtual
async def test_a_lone_rail_goes_down_without_the_bus(tmp_path):
    text = pmic(bias="delay_ms = 300")
    async with doomed(text, tmp_path / "run") as first:
        rising = first.start("bias.on")
        await first.wait(100)
        bench = heir(first, text, tmp_path / "run", "bus_error")
        await rising
    assert rails(bench) == (5.5, 0)
    async with bench:
        await bench.wait(2000)
        assert rails(bench) == (0, 0)


@virtual
async def test_the_supply_is_dropped_if_the_enable_line_fails_with_the_bus():
    text = pmic(device='supply = "v"', rest='[supplies.v]\nline = "V"')
    async with Bench(text, violations=True) as bench:
        await bench.call("flash.torch", lease_ms=100)
        bench.inject("pmic", "bus_error")
        bench.inject("pmic", "lost_gpio")
        await bench.wait(1000)
        assert led(bench) == 0
