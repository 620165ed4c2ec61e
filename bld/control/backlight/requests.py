"""The `backlight.*` requests, each on one backlight or on a group's members together."""

from collections.abc import Callable, Sequence

from msgspec import structs

from bld.control.backlight.light import BacklightControl, Fade, Motion
from bld.control.backlight.plan import Cover, Plan
from bld.control.context import Context, together
from bld.control.leases import Lease, Leases
from bld.protocol import limits
from bld.protocol import params as p
from bld.protocol.errors import Invalid, Limit
from bld.protocol.results import BacklightState

BLANKED = Cover("blanked", 0)

Members = Sequence[BacklightControl]
Change = Callable[[BacklightControl, Motion], Fade | None]


class Lighting:
    """A group carries on without its offline members, which catch up when they return."""

    def __init__(self, context: Context, leases: Leases) -> None:
        self._context = context
        self._leases = leases

    def get(self, name: str, members: Members) -> BacklightState:
        _require_online(members)
        return _combined(name, [member.state() for member in members])

    async def set(self, name: str, members: Members, request: p.BacklightSet) -> BacklightState:
        if (request.level, request.code, request.current_ma).count(None) != 2:
            raise Invalid("give exactly one of level, code and current_ma")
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
        _require_online(members)
        for member in members:
            member.stop("backlight.stop")
            member.fallback = member.plan
            member.remember()
        await together(member.show() for member in members)
        return self.get(name, members)

    async def power(self, name: str, members: Members, request: p.BacklightPower) -> BacklightState:
        def change(member: BacklightControl, motion: Motion) -> Fade | None:
            return _blank(member, not request.on, motion)

        return await self._request(name, members, "backlight.power", request, change)

    async def hold(self, name: str, members: Members, request: p.BacklightHold) -> Lease:
        level = request.level if request.max_level is None else request.max_level
        if level is None or None not in (request.level, request.max_level):
            raise Invalid("give exactly one of level and max_level")
        cover = Cover("hold", level, request.level is None, request.priority)
        _check_fade(request.fade_ms)
        _require_online(members)
        key = object()

        async def lift(cause: str, fade_ms: float = request.fade_ms) -> None:
            motion = Motion(cause, self._context.now(), fade_ms, in_step=len(members) > 1)
            await together([_shown(m, m.uncover(key, motion), cause) for m in members])

        lease = self._leases.grant("hold", name, request.lease_ms, limits.LEASE_MS, lift)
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
        _require_online(members)
        motion = Motion(
            cause, self._context.now(), request.fade_ms, request.easing, len(members) > 1
        )
        changes = [_Change(member, change, motion) for member in members]
        failures = await together([member.show(smooth=True) for member in members])
        for member in members:
            member.requests -= 1
        if len(failures) == len(members):
            for member in members:
                _take_back(member, self._context.now())
            raise failures[0]
        for each in changes:
            each.member.fallback = each.plan
            each.state.online = each.member.device.online
            # The answer need not wait for the event.
            self._context.loop.call_soon(each.record, cause)
        if request.wait:
            return _combined(name, [await each.ended() for each in changes])
        return _combined(name, [each.state for each in changes])


class _Change:
    """One member's part in a request, as it stood when the request arrived."""

    def __init__(self, member: BacklightControl, change: Change, motion: Motion) -> None:
        if not member.requests or member.fallback is None:
            member.fallback = member.plan
        member.requests += 1
        self.member = member
        self._fade = change(member, motion)
        self.plan = member.plan
        self.state = member.state()

    def record(self, cause: str) -> None:
        self.member.remember()
        if self._fade is None:
            self.member.announce(cause, self.state)

    async def ended(self) -> BacklightState:
        if self._fade is None:
            return structs.replace(self.state, outcome="completed")
        await self._fade.over.wait()
        return structs.replace(self.member.state(), outcome=self._fade.outcome)


def _take_back(member: BacklightControl, now: float) -> None:
    """A failed request must not show when the device returns: it could blank a panel."""
    plan: Plan | None = member.fallback
    member.fallback = None
    if plan is not None:
        motion, blank = Motion("failed", now), plan.layer(BLANKED.reason)
        member.set_level(plan.user.target, motion)
        _blank(member, blank is not None and blank.weight.target == 1, motion)
        member.announce("failed")


def _blank(member: BacklightControl, blanked: bool, motion: Motion) -> Fade | None:
    if blanked:
        return member.cover(BLANKED.reason, BLANKED, motion)
    return member.uncover(BLANKED.reason, motion)


async def _shown(member: BacklightControl, fade: Fade | None, cause: str) -> None:
    try:
        await member.show(smooth=True)
    finally:
        if fade is None:
            member.announce(cause)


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
    floor = max(member.chip.settings.step_floor, levels.level(levels.min_code))
    if delta == 0 or level <= floor:
        return level
    return max(floor, wanted if levels.code(wanted) < code else levels.level(code - 1))
