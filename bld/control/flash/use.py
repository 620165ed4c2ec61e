"""The records of a turn at a flash: what was asked for, and what is known of the light."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import anyio

from bld.control.context import Context
from bld.control.leases import Lease

Mode = Literal["torch", "armed", "pulse"]


class Pulse(NamedTuple):
    """A flash's settings. A torch's `duration_ms` is what the thermal budget must have room for."""

    current_ma: float
    duration_ms: float
    timeout_ms: float
    limited: bool = False
    raised: bool = False

    @property
    def charge_mas(self) -> float:
        return self.current_ma * self.duration_ms / 1000

    def at_most(self, current_ma: float) -> "Pulse":
        lower = current_ma < self.current_ma
        return self._replace(current_ma=current_ma, limited=True) if lower else self


@dataclass(eq=False)
class Use:
    """One turn at a flash or a group: a torch, an arming, or the pulses of one request."""

    context: Context
    mode: Mode
    deadline: float | None = None
    sessions: Sequence[Lease] = ()
    lease: Lease | None = None
    """That of the torch or the arming, once it is granted."""
    lease_s: float = math.inf
    """How long a torch or an arming lasts while it has no `lease`."""
    caps_ma: Sequence[float] = ()
    """Each member's cap at the admission. The thermal budget has room for no more."""
    stopped_by: str | None = None
    over: anyio.Event = field(default_factory=anyio.Event)
    _changed: anyio.Event = field(default_factory=anyio.Event)

    def stop(self, cause: str) -> None:
        self.stopped_by = self.stopped_by or cause
        self.wake()

    def wake(self) -> None:
        """Have all who wait look again."""
        self._changed.set()
        self._changed = anyio.Event()

    async def end(self, cause: str) -> None:
        self.stop(cause)
        await self.over.wait()

    async def wait(self, until: float, done: Callable[[], object] = lambda: False) -> None:
        """Return at that time, or as soon as `done` is true or the use is stopped."""
        while not (self.stopped_by or done()) and (left := until - self.context.now()) > 1e-9:
            with anyio.move_on_after(max(left, 0.001)):
                await self._changed.wait()


@dataclass(eq=False)
class Burn:
    """What is known of one lighting of one flash. The worker writes it."""

    mode: Mode
    granted: Pulse
    """What the budgets allow. `pulse` is that under the present cap."""
    pulse: Pulse = field(init=False)
    share: Callable[[], float] = lambda: 1.0
    """How much of `granted` the present caps leave, alike for a group's members. Any thread."""
    touched: bool = False
    """The chip must be switched off afterwards."""
    enabled_at: float | None = None
    started_at: float | None = None
    ended_at: float | None = None
    timed_out_at: float = -math.inf
    """When the hardware timeout has surely ended a pulse that we fired."""
    spent_at: float = math.inf
    """When a torch will have spent the thermal budget."""
    booked_until: float = -math.inf
    dark: bool = False
    masked: bool = False
    sees_strobe: bool = False
    stuck: frozenset[str] = frozenset()
    """Flags that were set beforehand and that nothing clears, so that they tell nothing."""
    failure: str | None = None

    def __post_init__(self) -> None:
        self.pulse = self.granted

    def end(self, use: Use) -> tuple[float, str]:
        """When the permission for this light ends, as things stand, and the cause. Any thread."""
        ends = [session.expires_at for session in use.sessions]
        if use.lease is not None:
            ends.append(use.lease.expires_at)
        elif self.mode != "pulse" and self.enabled_at is not None:
            ends.append(self.enabled_at + use.lease_s)
        return min((min(ends, default=math.inf), "expired"), (self.spent_at, "thermal"))
