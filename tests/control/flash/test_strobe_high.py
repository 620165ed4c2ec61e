"""The pin fires on a rising edge, so an arming under a line that is high has not fired."""

import pytest

from tests.control.boards import last_pulse, pmic, strobe
from tests.harness import Bench, virtual

PINS = 'enable = "EN0", strobe = "STRB"'


@pytest.mark.parametrize("edges", [True, False])
@pytest.mark.parametrize("trigger", ["i2c", "strobe"])
@virtual
async def test_an_arming_waits_for_the_next_rising_edge(trigger, edges):
    async with Bench(pmic(pins=PINS, flash=f'trigger = "{trigger}"')) as bench:
        if not edges:
            bench.controller.devices["pmic"].driver.flash.watch_strobe = lambda on_edge: False
        bench.inject("pmic", "strobe")
        await bench.call("flash.arm", current_ma=500, duration_ms=64)
        await bench.wait(300)
        bench.inject("pmic", "strobe", active=False)
        await bench.wait(50)
        assert (bench.twin("pmic")["pulses"], bench.happened("flash.fired")) == (0, [])
        await strobe(bench, 30)
        await bench.wait(50)
        assert (last_pulse(bench), len(bench.happened("flash.fired"))) == ((500, 30), 1)
