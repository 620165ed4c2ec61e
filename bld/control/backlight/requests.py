"""The `backlight.*` requests, each on one backlight or on a group's members together."""

import itertools
from collections.abc import Callable, Mapping, Sequence

from msgspec import structs

from bld.control.backlight import mix
from bld.control.backlight.blend import Blend, blend_of, with_partners
from bld.control.backlight.fades import Fade
from bld.control.backlight.light import BacklightControl
from bld.control.backlight.plan import Cover, Motion, Plan
from bld.control.backlight.targets import check_set, level_asked, stepped, stepped_together
from bld.control.context import Context, together
from bld.control.leases import Lease, Leases
from bld.protocol import limits
from bld.protocol import params as p
from bld.protocol.errors import Busy, Invalid, Limit
from bld.protocol.results import BacklightState

Members = Sequence[BacklightControl]
Fades = list[tuple[BacklightControl, Fade | None]]
Want = Callable[[BacklightControl, Plan], None]
"""Makes one thing about a backlight wanted: its level, its part of a blend, or its blank."""
LEVEL: Want = BacklightControl.want_level
PART: Want = BacklightControl.want_part
BLANK: Want = BacklightControl.want_blank


class Lighting:
    """A group carries on without its offline members, which catch up when they return."""

    def __init__(self, context: Context, leases: Leases) -> None:
        self._context = context
        self._leases = leases
        self._tickets = itertools.count()
        self._newest: dict[tuple[str, Want], int] = {}
        """For each backlight's level, part and blank: the latest request that has succeeded."""

    def get(self, name: str, members: Members) -> BacklightState:
        _require_online(members)
        return _combined(name, members, [member.state() for member in members])

    async def set(self, name: str, members: Members, request: p.BacklightSet) -> BacklightState:
        blend = _blend_named(name, members)
        check_set(name, members, blend, request)
        if request.if_level is not None and request.if_level != self.get(name, members).user_level:
            raise Busy(f"{name}: its user_level is not if_level; someone has set it meanwhile")
        if blend is not None:
            return await self._set_blend(
                blend, "backlight.set", request, request.level, request.warmth
            )
        levels = {member: level_asked(member, request) for member in members}
        if len(members) == 1:
            light = members[0]
            if levels[light]:
                light.device.faults.require_light()
            if light.name == name and light.blend is None:
                return await self._set_one(light, levels[light], request)
        return await self._set_each(name, levels, "backlight.set", request)

    async def step(self, name: str, members: Members, request: p.BacklightStep) -> BacklightState:
        if (blend := _blend_named(name, members)) is not None:
            level = stepped_together(blend, request.delta)
            return await self._set_blend(blend, "backlight.step", request, level, None)
        levels = {member: stepped(member, request.delta) for member in members}
        return await self._set_each(name, levels, "backlight.step", request)

    async def stop(self, name: str, members: Members) -> BacklightState:
        _require_in_service(members)
        lights, now = with_partners(members), self._context.now()
        for light in lights:
            light.stop("backlight.stop", now)
            if light.plan.user.target != (light.blend or light).record.level:
                light.want_level(light.plan)
            light.want_part(light.plan)
            self._newest[light.name, LEVEL] = self._newest[light.name, PART] = next(self._tickets)
        self._context.wanted.keep()
        await together(light.show() for light in lights)
        return self.get(name, members)

    async def power(self, name: str, members: Members, request: p.BacklightPower) -> BacklightState:
        def change(motion: Motion) -> Fades:
            return [(member, member.power(request.on, motion)) for member in members]

        return await self._request(name, members, "backlight.power", request, change, [BLANK])

    async def hold(self, name: str, members: Members, request: p.BacklightHold) -> Lease:
        level = request.level if request.max_level is None else request.max_level
        if level is None or None not in (request.level, request.max_level):
            raise Invalid("give exactly one of level and max_level")
        if request.firm and request.max_level is None:
            raise Invalid("only a cap can be firm; give max_level in place of level")
        fade_out_ms = request.fade_ms if request.fade_out_ms is None else request.fade_out_ms
        _check_fade(max(request.fade_ms, fade_out_ms))
        _require_in_service(members)
        members, key = with_partners(members), object()

        async def lift(cause: str, fade_ms: float = fade_out_ms) -> None:
            motion = Motion(cause, self._context.now(), fade_ms, in_step=len(members) > 1)
            await together([_shown(m, m.uncover(key, motion), cause) for m in members])

        lease = self._leases.grant("hold", name, request.lease_ms, limits.LEASE_MS, lift)
        cover = Cover("hold", level, request.level is None, request.priority, lease, request.firm)
        cause = "backlight.hold"
        motion = Motion(cause, self._context.now(), request.fade_ms, in_step=len(members) > 1)
        failures = await together([_shown(m, m.cover(key, cover, motion), cause) for m in members])
        if len(failures) == len(members):
            self._leases.drop(lease, "failed")
            await lift("failed", 0)
            raise failures[0]
        return lease

    async def _set_one(
        self, light: BacklightControl, level: float, request: p.Fade
    ) -> BacklightState:
        """What `_request` comes to for one backlight in no blend: a slider's every request."""
        _check_fade(request.fade_ms)
        _require_in_service((light,))
        motion = Motion("backlight.set", self._context.now(), request.fade_ms, request.easing)
        ticket, change = next(self._tickets), _Change(light, light.set_level(level, motion))
        try:
            await light.show(smooth=True)
            self._want([change], ticket, (LEVEL,))
        finally:
            self._leave(light)
        self._announce(change, motion.cause)
        return await change.ended() if request.wait else change.state

    async def _set_each(
        self, name: str, levels: Mapping[BacklightControl, float], cause: str, request: p.Fade
    ) -> BacklightState:
        def change(motion: Motion) -> Fades:
            fades: Fades = []
            for light in with_partners(list(levels)):
                if (blend := blend_of(light)) is None:
                    fades.append((light, light.set_level(levels[light], motion)))
                elif light is blend.members[0]:
                    fades += zip(blend.members, blend.set_own_levels(levels, motion), strict=True)
            return fades

        return await self._request(name, list(levels), cause, request, change, [PART, LEVEL])

    async def _set_blend(
        self, blend: Blend, cause: str, request: p.Fade, level: float | None, warmth: float | None
    ) -> BacklightState:
        members = blend.members
        if warmth is not None:
            # Otherwise the one that answers would go dark, and leave no light.
            _require_online(
                [x for x, part in zip(members, mix.mix_of(warmth), strict=True) if part]
            )
        elif cause == "backlight.set" and sum(blend.planned_mix) > 1 + 1e-9:
            warmth = mix.warmth_of(blend.planned_mix)

        def change(motion: Motion) -> Fades:
            fades = []
            if warmth is not None:
                # A light that comes up from dark has its new colour from the start.
                rising = level and not members[0].plan.user.at(motion.start)
                fades = blend.set_mix(
                    mix.mix_of(warmth), motion._replace(fade_ms=0) if rising else motion
                )
            if level is not None:
                fades = [member.set_level(level, motion) for member in members]
            return list(zip(members, fades, strict=True))

        wants = [want for want, value in ((PART, warmth), (LEVEL, level)) if value is not None]
        return await self._request(blend.name, members, cause, request, change, wants)

    async def _request(
        self,
        name: str,
        members: Members,
        cause: str,
        request: p.Fade,
        change: Callable[[Motion], Fades],
        wants: Sequence[Want],
    ) -> BacklightState:
        """It fails if all members do. A partner, or a colour that goes off, has no say."""
        _check_fade(request.fade_ms)
        _require_in_service(members)
        motion = Motion(
            cause, self._context.now(), request.fade_ms, request.easing, len(members) > 1
        )
        ticket, changes = next(self._tickets), {x: _Change(x, fade) for x, fade in change(motion)}
        named = [changes[member] for member in members]
        answer = _combined(name, members, [each.state for each in named])
        deciding = [x for x in members if x.plan.part.target or PART not in wants] or members

        async def show(member: BacklightControl) -> None:
            if member not in deciding:
                await together([member.show()])
                return
            await member.show(smooth=True)
            self._want(list(changes.values()), ticket, wants)

        failures = await together([show(member) for member in changes])
        for member in changes:
            self._leave(member)
        if len(failures) == len(deciding):
            raise failures[0]
        for each in changes.values():
            self._announce(each, cause)
        if request.wait:
            return _combined(name, members, [await each.ended() for each in named])
        answer.online = changes[members[0]].state.online or answer.warmth is not None
        return answer

    def _leave(self, member: BacklightControl) -> None:
        """A failed request must not show when the device returns: it could blank a panel."""
        member.requests -= 1
        if not member.requests and member.follow_record("failed"):
            member.announce("failed")
            if member.blend is not None:
                self._context.spawn(member.show)

    def _announce(self, change: "_Change", cause: str) -> None:
        change.state.online = change.member.device.online
        if change.fade is None:
            # The answer need not wait for the event.
            self._context.loop.call_soon(change.member.announce, cause, change.state)

    def _want(self, changes: list["_Change"], ticket: int, wants: Sequence[Want]) -> None:
        """A request has succeeded. It is what is wanted, unless a later one got there first."""
        if changes[0].wanted:
            return
        for each in changes:
            each.wanted, member = True, each.member
            for want in wants:
                if self._newest.get((member.name, want), -1) < ticket:
                    self._newest[member.name, want] = ticket
                    want(member, each.plan)
        alone = len(changes) == 1 and changes[0].member.blend is None
        self._context.wanted.keep(changes[0].member.name if alone else None)


class _Change:
    """One member's part in a request, as it stood when the request arrived."""

    def __init__(self, member: BacklightControl, fade: Fade | None) -> None:
        member.requests += 1
        self.member = member
        self.fade = fade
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


def _blend_named(name: str, members: Members) -> Blend | None:
    blend = blend_of(members[0])
    return blend if blend is not None and blend.name == name else None


def _combined(name: str, members: Members, states: list[BacklightState]) -> BacklightState:
    if states[0].device == name:
        return states[0]
    if (blend := _blend_named(name, members)) is not None:
        return blend.state(states)
    return structs.replace(states[0], device=name, members={s.device: s for s in states})
