"""The GPIO lines of a panel or a supply, switched on the GPIO worker."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TypeVar

from bld.control.context import Context
from bld.hardware.interfaces import HardwareError, LineAddress
from bld.hardware.owners import pin_name
from bld.hardware.ports import Ports
from bld.protocol.errors import Offline

T = TypeVar("T")

OPENING_PATIENCE_S = 10.0
"""Opening a port may import a library or wait for udev."""


class Lines:
    """Every method raises `Offline` if a line cannot be used."""

    def __init__(self, owner: str, addresses: Iterable[LineAddress], context: Context) -> None:
        platform = context.platform
        ports = Ports(owner, platform.backend, platform.clock, platform.trace)
        self.all = {line: ports.line(pin_name(line), line) for line in addresses}
        self._owner = owner
        self._context = context

    async def are(self, levels: Mapping[LineAddress, bool]) -> bool:
        return levels == {line: await self._run(self.all[line].get) for line in levels}

    async def drive(self, levels: Mapping[LineAddress, bool]) -> None:
        for line, level in levels.items():
            await self._run(partial(self.all[line].set, level))

    async def close(self) -> None:
        await self._run(partial(self._context.platform.backend.close, self._owner))

    async def _run(self, action: Callable[[], T]) -> T:
        try:
            return await self._context.pins.submit(action, patience=OPENING_PATIENCE_S)
        except HardwareError as error:
            raise Offline(str(error)) from error
