"""The last resort: dropping EN when a torch or a lone rail outlasts its bus."""

from typing import Protocol

import anyio

from bld.control.context import Context, log
from bld.control.device.function import Function
from bld.hardware.interfaces import HardwareError

GRACE_S = 0.3
"""How long a torch or a lone rail may outlast its bus."""
FIRST_GRACE_S = 1.0
"""The same for one that an earlier daemon left, as opening the ports takes time."""
DOUBT_S = 5.0
"""The same for a rail that is more likely not alone."""


class Guarded(Protocol):
    """What the last resort needs of its device."""

    name: str
    context: Context
    functions: list[Function]
    online: bool
    outages: int

    async def cut_power(self) -> None: ...


class LastResort:
    def __init__(self, device: Guarded) -> None:
        self._device = device
        self._beyond_reach = False
        self.settled = anyio.Event()
        """Set once a device that failed is back, or its grace is over."""
        self.settled.set()

    @property
    def hazard(self) -> bool:
        return any(function.hazard for function in self._device.functions)

    def stand_by(self, grace_s: float = GRACE_S) -> None:
        if self.settled.is_set():
            self.settled = anyio.Event()
            self._device.context.spawn(self._watch, self.settled, grace_s)

    def stand_down(self) -> None:
        self._beyond_reach = False
        self.settled.set()

    @property
    def _doubt(self) -> bool:
        return not self._device.online and any(each.doubt for each in self._device.functions)

    async def _watch(self, settled: anyio.Event, grace_s: float) -> None:
        with anyio.move_on_after(grace_s):
            await settled.wait()
        try:
            if not settled.is_set() and self.hazard:
                await self._cut()
        finally:
            settled.set()
        if self._doubt:
            outage = self._device.outages
            await anyio.sleep(DOUBT_S - GRACE_S)
            if self._doubt and outage == self._device.outages:
                await self._cut()

    async def _cut(self) -> None:
        name = self._device.name
        try:
            await self._device.cut_power()
        except HardwareError as error:
            if not self._beyond_reach:
                log.critical("a light or a rail may be stuck on", device=name, error=str(error))
            self._beyond_reach = True
        else:
            log.error("dropped EN to make the chip safe without its bus", device=name)
