"""An idle daemon wakes for its polls, and for nothing else."""

import asyncio

from tests.harness import Bench, virtual


@virtual
async def test_polls_that_share_a_bus_leave_no_timer_behind():
    async with Bench() as bench:
        await bench.call("backlight.set", device="all", level=0.5)
        await bench.wait(5000)
        bench.mark()
        while not bench.trace:
            await bench.wait(10)
        await bench.wait(100)
        loop = asyncio.get_running_loop()
        timers = [timer.when() for timer in loop._scheduled if not timer.cancelled()]
        assert min(timers) - loop.time() > 0.7  # The next poll is a second after the last.
