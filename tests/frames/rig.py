"""`shoot` and the sensor's twin on the bench's daemon and its virtual clock."""

import asyncio
from functools import partial

from bld.client.shoot.inbox import Inbox
from bld.client.shoot.run import shoot_async
from bld.protocol.errors import RequestError
from bld.sim.shutter import USUAL, AsyncRollingShutter
from tests.harness import BUNDLED


def board(**flash):
    """The bundled board, with other keys for its flash."""
    keys = {"max_duration_ms": 512, "cooldown_ms": 0, "budget_mas": 1e6} | flash
    lines = "\n".join(f"{key} = {value!r}" for key, value in keys.items())
    return BUNDLED.replace("max_duration_ms = 512", lines)


def sensor(bench, timing=USUAL, device="pmic", **how):
    return AsyncRollingShutter(partial(bench.twin, device), timing, now=bench.clock.now, **how)


async def shoot(bench, source, through=None, **params):
    """`through` stands in for `bench.call`, to play a slow link or another daemon."""
    calls = set()

    async def call(request):
        try:
            result = await (through or bench.call)(request.method, **request.params)
        except RequestError as error:
            request.finish(error=error)
        else:
            request.finish(result)

    inbox = Inbox(lambda request: calls.add(asyncio.create_task(call(request))), bench.clock.now)
    return await shoot_async(inbox, source, params)


class Filtered:
    """A source whose frames pass through an async generator function."""

    def __init__(self, source, change):
        self.timing, self.frames = source.timing, lambda: change(source.frames())
