"""What every rule at work has: a loop that sleeps until it is woken, and holds in the daemon."""

import asyncio
import contextlib
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import structlog

from bld.client.events import Event
from bld.protocol.errors import Expired, RequestError

log = structlog.get_logger()

LEASE_S = 15.0
"""How long a cap outlives a `bld auto` that hangs. One that ends takes its caps with it."""
RENEW_S = LEASE_S / 3
RETRY_S = 2.0


class Call(Protocol):
    async def __call__(self, method: str, /, **params: Any) -> Any: ...


class Hold(NamedTuple):
    method: str
    label: str
    params: dict[str, Any]


@dataclass
class _Held:
    lease: str
    number: int
    label: str
    renew_at: float


class Follower:
    """It outlives connections: `follow` is called anew for each."""

    def __init__(self) -> None:
        self.settled = asyncio.Event()
        """Set once it has what holds it needs."""
        self._now = asyncio.get_running_loop().time
        self._woken = asyncio.Event()
        self._held: dict[Hashable, _Held] = {}
        self._refusal: str | None = None
        self._retired = False

    async def step(self, call: Call) -> float:
        """Make the daemon match the rule. Returns the seconds until that is next needed."""
        raise NotImplementedError

    def connected(self) -> None:
        """A new connection begins, with no holds and perhaps a new daemon."""
        self._held.clear()

    def hear(self, event: Event) -> None:
        if event.event == "lease.ended":
            for key, held in list(self._held.items()):
                if held.number == event["number"]:
                    del self._held[key]
                    self.lost(event.cause)

    def lost(self, cause: str) -> None:
        """The daemon ended one of the holds."""
        self.wake()

    def check(self) -> None:
        """Called every few seconds."""

    def retire(self) -> None:
        """End `follow` after the step that is under way. The holds stay."""
        self._retired = True
        self.wake()

    def wake(self) -> None:
        self._woken.set()

    async def follow(self, call: Call) -> None:
        while not self._retired:
            self._woken.clear()
            try:
                pause = await self.step(call)
                self._refusal = None
            except RequestError as error:
                pause = RETRY_S
                if error.kind not in ("busy", self._refusal):
                    log.warning("the daemon refuses a rule; trying on", why=str(error))
                    self._refusal = error.kind
            pause = min([pause, *(held.renew_at - self._now() for held in self._held.values())])
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(None if pause == math.inf else pause):
                    await self._woken.wait()

    async def hold(self, call: Call, wanted: Mapping[Any, Hold]) -> None:
        """Have exactly these holds. One that is refused keeps none of the others from being had."""
        for key in [key for key in self._held if key not in wanted]:
            if held := self._held.pop(key, None):
                with contextlib.suppress(Expired):
                    await call("lease.release", lease=held.lease)
        refusals = []
        for key, hold in wanted.items():
            try:
                await self._have(call, key, hold)
            except RequestError as error:
                refusals.append(error)
        self.settled.set()
        if refusals:
            raise refusals[0]

    async def _have(self, call: Call, key: Hashable, hold: Hold) -> None:
        label, renew_at = hold.label[:256], self._now() + RENEW_S
        if held := self._held.get(key):
            if held.label == label and self._now() < held.renew_at - 0.001:
                return
            held.label, held.renew_at = label, renew_at
            with contextlib.suppress(Expired):
                await call("lease.renew", lease=held.lease, label=label)
                return
            self._held.pop(key, None)
        lease = await call(
            hold.method, label=label, lease_ms=LEASE_S * 1000, while_connected=True, **hold.params
        )
        self._held[key] = _Held(lease["lease"], lease["number"], label, renew_at)
