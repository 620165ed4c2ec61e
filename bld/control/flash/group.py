"""Turns at a flash, or at a group of them as one. A lone flash is a group of one."""

import contextlib
from collections.abc import AsyncIterator, Callable, Mapping, Sequence

import anyio
from msgspec import structs

from bld.control.context import together
from bld.control.departure import ended_by_departure
from bld.control.flash import firing, outcome
from bld.control.flash.access import FlashControl
from bld.control.flash.battery import Demand, PowerBudget
from bld.control.flash.use import Burn, Mode, Pulse, Use
from bld.control.leases import Lease, Leases, check_length
from bld.protocol import params as p
from bld.protocol.errors import Busy, Invalid, Limit
from bld.protocol.results import FlashState, Shot

Pulses = Mapping[FlashControl, Pulse]
"""One pulse of a group: each member's part."""


class FlashGroup:
    def __init__(
        self, name: str, members: Sequence[FlashControl], leases: Leases, power: PowerBudget
    ) -> None:
        self.name = name
        self.members = members
        self.context = members[0].device.context
        self.leases = leases
        self._power = power

    @property
    def max_lease_ms(self) -> float:
        return min(flash.chip.settings.max_lease_ms for flash in self.members)

    def state(self) -> FlashState:
        states = [flash.state() for flash in self.members]
        if states[0].device == self.name:
            return states[0]
        return structs.replace(
            next((state for state in states if state.mode != "off"), states[0]),
            device=self.name,
            ready=all(state.ready for state in states),
            retry_after_ms=max(state.retry_after_ms for state in states),
            budget_left_mas=min(state.budget_left_mas for state in states),
            reserved=any(state.reserved for state in states),
            members={state.device: state for state in states},
        )

    def lease_length(self, lease_ms: float | None) -> float:
        lease_ms = lease_ms or min(flash.chip.settings.lease_ms for flash in self.members)
        check_length(lease_ms, self.max_lease_ms)
        return lease_ms

    def shares(self, request: p.Mixed) -> dict[FlashControl, float]:
        """Each member's share of the request's current."""
        mix, names = request.mix or {}, [flash.name for flash in self.members]
        if unknown := [name for name in mix if name not in names]:
            raise Invalid(f"`mix` names {unknown[0]!r}; choose from {', '.join(names)}")
        return {flash: mix.get(flash.name, 1.0) for flash in self.members}

    def pulses(
        self, request: p.Mixed, current_ma: float, duration_ms: float, *, armed: bool = False
    ) -> Pulses:
        timed = getattr(request, "start_at", None) is not None
        return self.parts(
            request,
            lambda x, share: x.pulse(current_ma * share, duration_ms, armed=armed, timed=timed),
        )

    def parts(self, request: p.Mixed, part: Callable[[FlashControl, float], Pulse]) -> Pulses:
        """Each member's part, given its share. A refusal names the member whose limit it is."""
        parts = {}
        for flash, share in self.shares(request).items():
            try:
                parts[flash] = part(flash, share)
            except Limit as error:
                if flash.name == self.name:
                    raise
                raise Limit(f"{flash.name}: {error}", **error.data) from None
        return parts

    @contextlib.asynccontextmanager
    async def turn(
        self,
        mode: Mode,
        request: p.OnFlash,
        planned: Sequence[Pulses],
        *,
        take_over: str | None = None,
        not_before: float | None = None,
    ) -> AsyncIterator[Use]:
        """Have the flashes alone. However the turn ends, they are off and the budget free.

        A torch gives way to its own holder, and with `take_over`, the cause, to anyone.
        """
        holder = None if request.lease is None else self.leases.find(request.lease)
        held = {x: x.session for x in self.members if holder and _holds(holder, x)}
        if holder is not None and not held:
            raise Invalid(f"this lease is neither the camera session nor the torch of {self.name}")
        use = Use(self.context, mode, request.deadline)
        while True:
            now = self.context.now()
            for flash in self.members:
                entitled = flash in held and held[flash] is flash.session
                flash.admit(entitled=entitled, take_over=take_over is not None)
                flash.require_allowed(mode)
                charge = sum(x[flash].at_most(flash.cap.max_ma).charge_mas for x in planned)
                flash.thermal.admit(now, charge, pulse=mode != "torch", at=not_before)
            if not any(flash.use for flash in self.members):
                break
            await self._take_over(use, take_over or "superseded")
            if holder is not None and holder.kind == "camera":
                self.leases.find(holder.id)
        use.sessions = [flash.session for flash in self.members if flash.session is not None]
        use.caps_ma = [flash.cap.max_ma for flash in self.members]
        for flash in self.members:
            flash.use = use
        try:
            with ended_by_departure(use.stop):
                yield use
        finally:
            with anyio.CancelScope(shield=True):
                await self._end_turn(use)

    async def make_room(self, use: Use, *planned: Pulses) -> list[Pulses]:
        """Claim the power for the strongest of these pulses, and lower those that do not fit.

        A cap or the power budget lowers all members in proportion, which keeps the colour.
        """
        asked = {x: max(pulses[x].current_ma for pulses in planned) for x in self.members}
        demands = [Demand(x.chip.settings, x.igniter.steps(use.mode), asked[x]) for x in asked]
        caps = zip(self.members, use.caps_ma, strict=True)
        share = min(1.0, *(min(x.cap.max_ma, cap_ma) / asked[x] for x, cap_ma in caps))
        granted = dict(zip(asked, await self._power.claim(use, demands, share), strict=True))
        for flash, current in granted.items():
            flash.claimed_ma = current
        return [{x: pulses[x].at_most(granted[x]) for x in pulses} for pulses in planned]

    async def fire(
        self, use: Use, pulses: Pulses, cause: str, start_at: float | None = None
    ) -> Shot:
        burns = burns_of("pulse", pulses)
        await firing.fire(use, burns, start_at)
        return self.shot(use, burns, cause)

    def shot(self, use: Use, burns: firing.Burns, cause: str | None) -> Shot:
        return outcome.as_one(self.name, [x.shot(use, burn, cause) for x, burn in burns.items()])

    def retime(self) -> None:
        """A lease was renewed, which moves the end of what it allows."""
        for flash in self.members:
            if flash.use is not None and (burn := flash.emitter.burn) and burn.mode != "pulse":
                flash.emitter.time_end(flash.use, burn)

    async def _take_over(self, use: Use, cause: str) -> None:
        """End the present turns. An off that comes meanwhile is also meant for this one."""
        try:
            for flash in self.members:
                flash.waiting.add(use)
            await together([flash.end_use(cause) for flash in self.members])
        finally:
            for flash in self.members:
                flash.waiting.discard(use)
        if use.stopped_by:
            raise Busy(f"{self.name} was taken away before it was lit, by {use.stopped_by}")

    async def _end_turn(self, use: Use) -> None:
        try:
            burns = {x: burn for x in self.members if (burn := x.emitter.burn) and not burn.failure}
            await firing.put_out(burns)
            if (lease := use.lease) is not None:
                cause = use.stopped_by or "stopping"
                self.leases.drop(lease, cause)
                for flash in self.members:
                    self.context.publish("flash.off", flash.name, cause, was=use.mode)
            await self._power.release(use)
        finally:
            for flash in self.members:
                flash.end_turn()
            use.over.set()


def burns_of(mode: Mode, pulses: Pulses) -> firing.Burns:
    def share() -> float:
        return min(flash.cap.max_ma / pulse.current_ma for flash, pulse in pulses.items())

    return {flash: Burn(mode, pulse, share) for flash, pulse in pulses.items()}


def _holds(lease: Lease, flash: FlashControl) -> bool:
    return lease is flash.session or (flash.use is not None and lease is flash.use.lease)
