"""Supplies: switched power, or a shared enable line, that is on while anything needs it."""

from typing import Protocol

import anyio

from bld.config import SupplySettings
from bld.control.context import Context, together
from bld.control.device.lines import Lines
from bld.hardware.owners import SUPPLY
from bld.protocol.errors import Offline

RETRY_S = 1.0


class User(Protocol):
    """A device or a panel."""

    name: str

    def supply_lost(self) -> None: ...


class Chip(User, Protocol):
    """A device behind the supply, whether it needs it now or not."""

    def supply_switched(self, on: bool) -> None: ...

    async def rest(self) -> None: ...


class Supply:
    def __init__(self, name: str, settings: SupplySettings, context: Context) -> None:
        self.name = name
        self.settings = settings
        self.on = False
        self.users: set[User] = set()
        self.chips: list[Chip] = []
        self._context = context
        self._record = context.wanted.supply(name)
        self._lock = anyio.Lock(fast_acquire=True)
        self.lines = Lines(SUPPLY + name, [settings.line], context)

    async def adopt(self) -> None:
        """Take the line over at the level that it has."""
        was_up = self._record.up
        self.on = await self.lines.are({self.settings.line: True})
        if was_up != self.on and (was_up is not None or self._context.wanted.restarted):
            self._note(self.on)  # It may have been switched a moment ago.
        await self.lines.drive({self.settings.line: self.on})

    def take_over(self, user: User) -> None:
        """Count a user that was left powered, in place of its predecessor from before a reload."""
        self.users -= {x for x in self.users if type(x) is type(user) and x.name == user.name}
        self.users.add(user)

    async def acquire(self, user: User) -> None:
        """Return when the supply is on and has settled."""
        async with self._lock:
            rises = not self.on
            if rises:
                await self._wait(self.settings.min_off_ms)
                self._note(True)
                await self._switch(True)
            self.users.add(user)
            await self._wait(self.settings.settle_ms)
            for chip in self.chips if rises else ():
                chip.supply_switched(True)

    async def release(self, user: User) -> None:
        self.users.discard(user)
        await self.reconcile()

    async def release_with_chips(self, user: User) -> None:
        """For a panel's step, which must not wait for the chips to fall idle by themselves."""
        self.users.discard(user)
        if self.users <= {*self.chips}:
            await together([chip.rest() for chip in self.chips])
        await self.reconcile()

    async def reconcile(self) -> None:
        """Switch it off if nothing needs it."""
        async with self._lock:
            if self.on and not self.users:
                try:
                    await self._switch(False)
                except Offline:
                    self._context.later(RETRY_S, self.reconcile)
                    raise
                for chip in self.chips:
                    chip.supply_switched(False)

    async def cut(self) -> None:
        """The last resort for a chip whose own enable line is missing or has failed."""
        await self._switch(False)
        for user in list(self.users):
            user.supply_lost()

    async def _wait(self, milliseconds: float) -> None:
        """Until so long after the last switching."""
        if (changed_at := self._record.changed_at) is not None:
            await self._context.pause(changed_at + milliseconds / 1000 - self._context.now())

    async def _switch(self, on: bool) -> None:
        try:
            await self.lines.drive({self.settings.line: on})
        except Offline as error:
            raise Offline(f"the supply {self.name} cannot be switched: {error}") from error
        self.on = on
        self._note(on)

    def _note(self, up: bool) -> None:
        self._record.up, self._record.changed_at = up, self._context.now()
        self._context.wanted.keep()
