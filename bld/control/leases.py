"""Leases: permissions that end unless they are renewed."""

import asyncio
import itertools
import os
from collections import Counter
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from bld.control.context import Context, together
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

    def result(self, *, secret: bool = True) -> results.Lease:
        lease = self.id if secret else ""
        return results.Lease(lease, self.kind, self.device, self.lease_ms, self.expires_at)


def check_length(lease_ms: float, max_ms: float) -> None:
    if lease_ms > max_ms:
        raise Limit(f"lease_ms is limited to {max_ms:.0f} here; take a shorter lease and renew it")


class Leases:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._numbers = itertools.count(1)
        self._counts = Counter[str]()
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

    def renew(self, lease_id: str, lease_ms: float | None) -> Lease:
        lease = self.find(lease_id)
        check_length(lease_ms or lease.lease_ms, lease.max_ms)
        self._run_for(lease, lease_ms or lease.lease_ms)
        return lease

    async def end(self, lease: Lease, cause: str) -> None:
        """End a lease and what it allowed."""
        if self.drop(lease, cause):
            await lease.undo(cause)

    async def end_all(self, cause: str, chosen: Callable[[Lease], bool]) -> None:
        await together([self.end(lease, cause) for lease in self.live.values() if chosen(lease)])

    def drop(self, lease: Lease, cause: str) -> bool:
        """End a lease whose use is over. Returns whether it was live."""
        if self.live.pop(lease.id, None) is None:
            return False
        self._counts[lease.kind] -= 1
        if lease.timer is not None:
            lease.timer.cancel()
        self._context.publish(
            "lease.ended", lease.device, cause, kind=lease.kind, number=lease.number
        )
        return True

    def _run_for(self, lease: Lease, lease_ms: float) -> None:
        if lease.timer is not None:
            lease.timer.cancel()
        lease.lease_ms = lease_ms
        lease.expires_at = self._context.now() + lease_ms / 1000
        lease.timer = self._context.loop.call_later(lease_ms / 1000, self._expire, lease)

    def _expire(self, lease: Lease) -> None:
        if self.drop(lease, "expired"):
            self._context.spawn(lease.undo, "expired")
