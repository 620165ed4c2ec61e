"""A panel in periodic mode through restarts, reloads and a dead bus. The twin judges its rails."""

import contextlib

import pytest

from bld.protocol.errors import Offline
from tests.control.boards import PANEL, light, pmic, rails
from tests.harness import Bench, virtual

UP = (5.5, -5.5)
PERIODIC = pmic(bias="delay_ms = 5\nsleep_delay_ms = 1", rest=PANEL.replace("100", "0"))


async def put_to_sleep(bench):
    await bench.call("panel.on")
    await bench.call("panel.sleep")
    await bench.wait(120)
    assert bench.twin("pmic")["rail_restarts"] == 2


async def wake_and_switch_off(bench):
    await bench.call("panel.on")
    assert (rails(bench), light(bench) > 0, bench.twin("pmic")["periodic"]) == (UP, True, False)
    await bench.call("panel.off")
    assert rails(bench) == (0, 0)


@pytest.mark.parametrize("remembered", [True, False])
@virtual
async def test_a_restart_finds_the_rails_cycling(remembered, tmp_path):
    folders = {"state": tmp_path / "levels.json", "runtime": tmp_path if remembered else None}
    async with Bench(PERIODIC, **folders) as first:
        await put_to_sleep(first)
    async with Bench(PERIODIC, sim=first.sim, **folders) as second:
        await second.wait(3000)
        assert (rails(second), second.twin("pmic")["periodic"]) == (UP, remembered)
        await second.call("backlight.set", level=0.4)
        await wake_and_switch_off(second)


@virtual
async def test_a_reload_ends_and_begins_periodic_mode_under_a_sleeping_panel():
    async with Bench(PERIODIC) as bench:
        await put_to_sleep(bench)
        steady = PERIODIC.replace("sleep_delay_ms = 1", "sleep_delay_ms = 1\nperiodic = false")
        for text, periodic in ((steady, False), (PERIODIC, True)):
            await bench.reload(text)
            await bench.wait(500)
            assert (rails(bench), bench.twin("pmic")["periodic"]) == (UP, periodic)
        await wake_and_switch_off(bench)


@pytest.mark.parametrize("fault", ["bus_error", "lost_ack"])
@pytest.mark.parametrize("method", ["panel.sleep", "panel.on", "panel.off"])
@pytest.mark.parametrize("transfer", range(8))
@virtual
async def test_a_bus_failure_on_the_way_in_or_out(fault, method, transfer):
    async with Bench(PERIODIC) as bench:
        await (bench.call("panel.on") if method == "panel.sleep" else put_to_sleep(bench))
        bench.inject("pmic", fault, after=transfer, count=3)
        with contextlib.suppress(Offline):
            await bench.call(method)
        await bench.wait(6000)
        bench.inject("pmic", fault, active=False)
        await bench.wait(6000)
        await wake_and_switch_off(bench)
