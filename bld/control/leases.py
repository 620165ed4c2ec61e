"""Leases: permissions that end unless they are renewed."""

import asyncio
import contextlib
import itertools
import os
from collections import Counter
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial

from bld.control.context import Context, together
from bld.control.departure import Departure
from bld.protocol import limits, results
from bld.protocol.errors import Expired, Limit
from bld.protocol.results import LeaseKind


@dataclass(eq=False)
class Lease:
    id: str
    number: int
    kind: LeaseKind
    device: str
    lease_ms: float
    max_ms: float
    undo: Callable[[str], Awaitable[None]]
    """Given the cause, ends what the lease allowed."""
    expires_at: float = 0
    timer: asyncio.TimerHandle | None = None
    label: str | None = None
    departure: Departure | None = None
    on_renewal: Callable[[], None] | None = None

    def result(self, *, secret: bool = True) -> results.Lease:
        lease = self.id if secret else ""
        return results.Lease(
            lease,
            self.kind,
            self.device,
            self.lease_ms,
            self.expires_at,
            number=self.number,
            label=self.label,
        )


def check_length(lease_ms: float, max_ms: float) -> None:
    if lease_ms > max_ms:
        raise Limit(f"lease_ms is limited to {max_ms:.0f} here; take a shorter lease and renew it")


class Leases:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._numbers = itertools.count(1)
        self._counts = Counter[str]()
        self._lifting = asyncio.Semaphore(limits.HOLDS_LIFTED_AT_ONCE)
        self.live: dict[str, Lease] = {}

    def grant(
        self,
        kind: LeaseKind,
        device: str,
        lease_ms: float,
        max_ms: float,
        undo: Callable[[str], Awaitable[None]],
    ) -> Lease:
        check_length(lease_ms, max_ms)
        if self._counts[kind] >= limits.LEASES:
            raise Limit(f"{kind} leases are limited to {limits.LEASES}; release some")
        number = next(self._numbers)
        lease = Lease(f"{number}-{os.urandom(8).hex()}", number, kind, device, 0, max_ms, undo)
        self.live[lease.id] = lease
        self._counts[kind] += 1
        self._run_for(lease, lease_ms)
        self._context.publish("lease.granted", device, "request", kind=kind, number=number)
        return lease

    def find(self, lease_id: str) -> Lease:
        if lease_id not in self.live:
            raise Expired("this lease has ended, or was never granted; take a new one")
        return self.live[lease_id]

    def numbered(self, number: int) -> Lease:
        for lease in self.live.values():
            if lease.number == number:
                return lease
        raise Expired(f"no lease has the number {number}; `status` lists those that have not ended")

    def tie(self, lease_id: str, departure: Departure) -> None:
        """Have a lease end with a client's connection, if it has not ended already."""
        if (lease := self.live.get(lease_id)) is not None:
            if lease.departure is not None:
                lease.departure.untie(lease)
            lease.departure = departure
            departure.tie(lease, partial(self._lapse, lease))

    def renew(self, lease_id: str, lease_ms: float | None) -> Lease:
        lease = self.find(lease_id)
        check_length(lease_ms or lease.lease_ms, lease.max_ms)
        self._run_for(lease, lease_ms or lease.lease_ms)
        if lease.on_renewal is not None:
            lease.on_renewal()
        return lease

    async def end(self, lease: Lease, cause: str) -> None:
        """End a lease and what it allowed."""
        if self.drop(lease, cause):
            await self._undo(lease, cause)

    async def end_all(self, cause: str, chosen: Callable[[Lease], bool]) -> None:
        await together([self.end(lease, cause) for lease in self.live.values() if chosen(lease)])

    def drop(self, lease: Lease, cause: str) -> bool:
        """End a lease whose use is over. Returns whether it was live."""
        if self.live.pop(lease.id, None) is None:
            return False
        self._counts[lease.kind] -= 1
        if lease.timer is not None:
            lease.timer.cancel()
        if lease.departure is not None:
            lease.departure.untie(lease)
        self._context.publish(
            "lease.ended", lease.device, cause, kind=lease.kind, number=lease.number
        )
        return True

    def _run_for(self, lease: Lease, lease_ms: float) -> None:
        if lease.timer is not None:
            lease.timer.cancel()
        lease.lease_ms = lease_ms
        lease.expires_at = self._context.now() + lease_ms / 1000
        lease.timer = self._context.loop.call_later(lease_ms / 1000, self._lapse, lease, "expired")

    def _lapse(self, lease: Lease, cause: str) -> None:
        if self.drop(lease, cause):
            self._context.spawn(self._undo, lease, cause)

    async def _undo(self, lease: Lease, cause: str) -> None:
        """Hundreds of holds on a large group would take seconds of one turn of the loop."""
        async with self._lifting if lease.kind == "hold" else contextlib.nullcontext():
            await lease.undo(cause)
