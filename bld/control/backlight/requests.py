"""The `backlight.*` requests, each on one backlight or on a group's members together."""

import itertools
from collections.abc import Callable, Sequence

from msgspec import structs

from bld.control.backlight.light import BLANKED, BacklightControl, Fade, Motion
from bld.control.backlight.plan import Cover
from bld.control.context import Context, together
from bld.control.leases import Lease, Leases
from bld.protocol import limits
from bld.protocol import params as p
from bld.protocol.errors import Busy, Invalid, Limit
from bld.protocol.results import BacklightState

Members = Sequence[BacklightControl]
Change = Callable[[BacklightControl, Motion], Fade | None]
POWER = "backlight.power"


class Lighting:
    """A group carries on without its offline members, which catch up when they return."""

    def __init__(self, context: Context, leases: Leases) -> None:
        self._context = context
        self._leases = leases
        self._tickets = itertools.count()
        self._newest: dict[tuple[str, bool], int] = {}
        """For each backlight's level and blank: the latest request that has succeeded."""

    def get(self, name: str, members: Members) -> BacklightState:
        _require_online(members)
        return _combined(name, [member.state() for member in members])

    async def set(self, name: str, members: Members, request: p.BacklightSet) -> BacklightState:
        if (request.level, request.code, request.current_ma).count(None) != 2:
            raise Invalid("give exactly one of level, code and current_ma")
        if request.if_level is not None and request.if_level != self.get(name, members).user_level:
            raise Busy(f"{name}: its user_level is not if_level; someone has set it meanwhile")
        levels = {member: _level_asked(member, request) for member in members}
        if len(members) == 1 and levels[members[0]]:
            members[0].device.faults.require_light()
        return await self._request(
            name,
            members,
            "backlight.set",
            request,
            lambda m, motion: m.set_level(levels[m], motion),
        )

    async def step(self, name: str, members: Members, request: p.BacklightStep) -> BacklightState:
        def change(member: BacklightControl, motion: Motion) -> Fade | None:
            return member.set_level(_stepped(member, request.delta), motion)

        return await self._request(name, members, "backlight.step", request, change)

    async def stop(self, name: str, members: Members) -> BacklightState:
        _require_in_service(members)
        for member in members:
            member.stop("backlight.stop")
            if member.plan.user.target != member.record.level:
                member.want_level(member.plan.user)
            self._newest[member.name, False] = next(self._tickets)
        self._context.wanted.keep()
        await together(member.show() for member in members)
        return self.get(name, members)

    async def power(self, name: str, members: Members, request: p.BacklightPower) -> BacklightState:
        def change(member: BacklightControl, motion: Motion) -> Fade | None:
            return member.power(request.on, motion)

        return await self._request(name, members, POWER, request, change)

    async def hold(self, name: str, members: Members, request: p.BacklightHold) -> Lease:
        level = request.level if request.max_level is None else request.max_level
        if level is None or None not in (request.level, request.max_level):
            raise Invalid("give exactly one of level and max_level")
        fade_out_ms = request.fade_ms if request.fade_out_ms is None else request.fade_out_ms
        _check_fade(max(request.fade_ms, fade_out_ms))
        _require_in_service(members)
        key = object()

        async def lift(cause: str, fade_ms: float = fade_out_ms) -> None:
            motion = Motion(cause, self._context.now(), fade_ms, in_step=len(members) > 1)
            await together([_shown(m, m.uncover(key, motion), cause) for m in members])

        lease = self._leases.grant("hold", name, request.lease_ms, limits.LEASE_MS, lift)
        cover = Cover("hold", level, request.level is None, request.priority, lease)
        cause = "backlight.hold"
        motion = Motion(cause, self._context.now(), request.fade_ms, in_step=len(members) > 1)
        failures = await together([_shown(m, m.cover(key, cover, motion), cause) for m in members])
        if len(failures) == len(members):
            self._leases.drop(lease, "failed")
            await lift("failed", 0)
            raise failures[0]
        return lease

    async def _request(
        self, name: str, members: Members, cause: str, request: p.Fade, change: Change
    ) -> BacklightState:
        _check_fade(request.fade_ms)
        _require_in_service(members)
        motion = Motion(
            cause, self._context.now(), request.fade_ms, request.easing, len(members) > 1
        )
        ticket, changes = next(self._tickets), [_Change(x, change, motion) for x in members]

        async def show(member: BacklightControl) -> None:
            await member.show(smooth=True)
            self._want(changes, ticket, blank=cause == POWER)

        failures = await together([show(member) for member in members])
        for member in members:
            member.requests -= 1
            # A failed request must not show when the device returns: it could blank a panel.
            if not member.requests and member.follow_record("failed"):
                member.announce("failed")
        if len(failures) == len(members):
            raise failures[0]
        for each in changes:
            each.state.online = each.member.device.online
            if each.fade is None:
                # The answer need not wait for the event.
                self._context.loop.call_soon(each.member.announce, cause, each.state)
        if request.wait:
            return _combined(name, [await each.ended() for each in changes])
        return _combined(name, [each.state for each in changes])

    def _want(self, changes: list["_Change"], ticket: int, *, blank: bool) -> None:
        """A request has succeeded. It is what is wanted, unless a later one got there first."""
        if changes[0].wanted:
            return
        for each in changes:
            each.wanted, member = True, each.member
            if self._newest.get((member.name, blank), -1) < ticket:
                self._newest[member.name, blank] = ticket
                if blank:
                    layer = each.plan.layer(BLANKED.reason)
                    member.record.blanked = bool(layer and layer.weight.target)
                else:
                    member.want_level(each.plan.user)
        self._context.wanted.keep()


class _Change:
    """One member's part in a request, as it stood when the request arrived."""

    def __init__(self, member: BacklightControl, change: Change, motion: Motion) -> None:
        member.requests += 1
        self.member = member
        self.fade = change(member, motion)
        self.plan = member.plan
        self.state = member.state()
        self.wanted = False

    async def ended(self) -> BacklightState:
        if self.fade is None:
            return structs.replace(self.state, outcome="completed")
        await self.fade.over.wait()
        return structs.replace(self.member.state(), outcome=self.fade.outcome)


async def _shown(member: BacklightControl, fade: Fade | None, cause: str) -> None:
    try:
        await member.show(smooth=True)
    finally:
        if fade is None:
            member.announce(cause)


def _require_in_service(members: Members) -> None:
    _require_online(members)
    for member in members:
        member.device.require_staying()


def _require_online(members: Members) -> None:
    if not (members[0].device.online or any(member.device.online for member in members)):
        members[0].device.require_online()


def _check_fade(fade_ms: float) -> None:
    if fade_ms > limits.FADE_MS:
        raise Limit(f"fade_ms is limited to {limits.FADE_MS} (24 hours)")


def _combined(name: str, states: list[BacklightState]) -> BacklightState:
    if states[0].device == name:
        return states[0]
    return structs.replace(states[0], device=name, members={s.device: s for s in states})


def _level_asked(member: BacklightControl, request: p.BacklightSet) -> float:
    levels = member.levels
    if request.code is not None:
        if request.code > levels.max_code:
            raise Limit(f"{member.name}: code {request.code} is above the limit, {levels.max_code}")
        return levels.level(request.code and max(request.code, levels.min_code))
    if request.current_ma is not None:
        if levels.max_ma is None:
            raise Invalid(f"{member.name}: its current is not known; give level or code")
        if request.current_ma > levels.max_ma + 1e-6:
            raise Limit(
                f"{member.name}: {request.current_ma:g} mA is above the limit, {levels.max_ma:g} mA"
            )
        return levels.level_of_share(request.current_ma / levels.max_ma)
    assert request.level is not None
    return request.level


def _stepped(member: BacklightControl, delta: float) -> float:
    """Steps count from the target, stop at a floor, and always move a code."""
    levels, level = member.levels, member.plan.user.target
    code, wanted = levels.code(level), round(level + delta, 12)
    if delta > 0:
        next_code = min(max(code + 1, levels.min_code), levels.max_code)
        return min(1.0, wanted if levels.code(wanted) >= next_code else levels.level(next_code))
    if delta and not member.chip.settings.step_floor and (code <= levels.min_code or wanted <= 0):
        return 0.0
    floor = max(member.chip.settings.step_floor, levels.level(levels.min_code))
    if delta == 0 or level <= floor:
        return level
    return max(floor, wanted if levels.code(wanted) < code else levels.level(code - 1))
