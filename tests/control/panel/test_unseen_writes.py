"""A write to the rails lands though the daemon saw it fail, and a suspend takes the chip down."""

import asyncio
import contextlib

import pytest

from bld.protocol.errors import Offline
from tests.control.boards import pmic, rails
from tests.harness import Bench, virtual

BOARD = pmic(device="poll_ms = 100", bias="delay_ms = 5")


@pytest.mark.parametrize("after", range(8))
@pytest.mark.parametrize("fault", ["lost_ack", "bus_hang"])
@pytest.mark.parametrize("method", ["bias.on", "bias.off"])
@virtual
async def test_enable_falls_only_after_the_rails(method, fault, after):
    async def attempt(method):
        with contextlib.suppress(Offline):
            await bench.call(method)

    async with Bench(BOARD) as bench:  # It fails at a violation of the order.
        if method == "bias.off":
            await bench.call("bias.on")
        await bench.wait(100)
        bench.inject("pmic", fault, after=after, duration_ms=1400)
        switching = asyncio.create_task(attempt(method))
        await bench.wait(150)
        await attempt("system.suspend")
        await switching
        await bench.wait(9000)
        assert (rails(bench), bench.twin("pmic")["powered"]) == ((0, 0), False)
