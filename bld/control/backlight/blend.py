"""A blend: a warm and a cool backlight that make one light.

Both members plan the group's level, under the same covers, and each shows its part of the light.
So whatever dims the group keeps its colour. The group's record says what is wanted; the members'
records follow it with their own levels, for a board file that no longer joins them.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from msgspec import structs

from bld.control.backlight import mix
from bld.control.backlight.fades import Fade
from bld.control.backlight.light import RESTORE_FADE_MS, BacklightControl
from bld.control.backlight.plan import EASINGS, Ease, Motion, Ramp
from bld.control.context import Context
from bld.control.wanted.state import Mix
from bld.protocol.results import BacklightState


class Blend:
    def __init__(
        self, name: str, members: Sequence[BacklightControl], context: Context, cause: str
    ) -> None:
        self.name = name
        self.members = tuple(members)
        """Cool, then warm."""
        self.curved = members[0].chip.settings.curve == "cie"
        self.record = context.wanted.light(name)
        self.starting = True
        """Until `settle`, a member that is found lit stays as it is."""
        self.on_mix: Callable[[], None] = lambda: None
        """Called when the mix has changed, before any chip shows it."""
        self._context = context
        self._wanted = context.wanted
        self._recall()
        for member in members:
            member.finish_fades("stopped", cause)
        for member, part in zip(members, self.wanted_mix, strict=True):
            member.blend = self
            member.restate(0 if self.unknown else self.wanted_level, part)

    @property
    def wanted_level(self) -> float:
        """What was asked for; or else what was saved, or set in the board file."""
        record, settings = self.record, [member.chip.settings for member in self.members]
        if record.level is not None and (record.level or record.asked):
            return record.level
        if (saved := self._wanted.saved.levels.get(self.name)) is None:
            return max(each.start_level for each in settings)
        return max(saved, *(each.restore_floor for each in settings))

    @property
    def wanted_mix(self) -> Mix:
        return self.record.mix or self._wanted.saved.mixes.get(self.name, mix.EVEN)

    @property
    def unknown(self) -> bool:
        """Nothing that was kept is surely newer than the light that the chips are found with."""
        saved = self.name in self._wanted.saved.levels and not self._wanted.restarted
        return self.record.level is None and not saved

    @property
    def planned_mix(self) -> Mix:
        cool, warm = (member.plan.part.target for member in self.members)
        return cool, warm

    def state(self, states: Sequence[BacklightState]) -> BacklightState:
        """The group's state, given its members'."""
        pairs = zip(self.members, states, strict=True)
        lead, state = max(pairs, key=lambda pair: (pair[1].online, pair[1].on))
        plan, now = lead.plan, self._context.now()
        return structs.replace(
            state,
            device=self.name,
            level=plan.whole(now),
            target=plan.whole(float("inf")),
            user_level=plan.user.target,
            members={each.device: each for each in states},
            warmth=mix.warmth_of([member.plan.part.at(now) for member in self.members]),
            target_warmth=mix.warmth_of(self.planned_mix),
        )

    def echo(self, member: BacklightControl, event: str, cause: str, **fields: Any) -> None:
        """Publish a member's event for the group. Changes reach the warm member last."""
        cool, warm = self.members
        if member is (cool if cool.device.online and not warm.device.online else warm):
            state = self.state([each.state() for each in self.members])
            self._context.publish(event, self.name, cause, state, **fields)

    def set_mix(self, wanted: Mix, motion: Motion) -> list[Fade | None]:
        parts = zip(self.members, wanted, strict=True)
        return [member.set_part(part, motion) for member, part in parts]

    def set_own_levels(
        self, levels: Mapping[BacklightControl, float], motion: Motion
    ) -> list[Fade | None]:
        """Move these members to levels of their own, and leave the other's light as it is."""
        own = [levels.get(x, x.plan.own(x.plan.user.target)) for x in self.members]
        level, wanted = mix.composed(own, self.curved, self.planned_mix)
        ease = self._in_step(self.members[0].plan.user.at(motion.start), level, motion)
        for member, part in zip(self.members, wanted, strict=True):
            member.set_part(part, motion, ease)
        return [member.set_level(level, motion) for member in self.members]

    def adopt(self, member: BacklightControl, level: float, motion: Motion) -> None:
        """Another program has set this member."""
        self.set_own_levels({member: level}, motion)
        for each in self.members:
            each.want_level(each.plan)
            each.want_part(each.plan)
            each.outside.catch_up()
            if each is not member:
                self._context.spawn(each.move, None, motion.cause)

    def want_level(self, ramp: Ramp) -> None:
        record = self.record
        record.level, record.until, record.asked = ramp.target, max(ramp.end, 0), True
        self._wanted.saved.note(self.name, ramp.target)
        self._want_mix(self.wanted_mix)

    def want_part(self, member: BacklightControl, ramp: Ramp) -> None:
        cool, warm = self.wanted_mix
        self.record.mix_until = max(ramp.end, 0)
        self._want_mix((ramp.target, warm) if member is self.members[0] else (cool, ramp.target))

    def settle(self) -> None:
        """Go from the light that the members were found with to the one that is wanted."""
        self.starting, record, now = False, self.record, self._context.now()
        shown = [member.plan.level(now) for member in self.members]
        own = [member.plan.own(member.plan.user.target) for member in self.members]
        found, found_mix = mix.composed(own, self.curved, self.wanted_mix)
        if found and self.unknown:
            record.level = found
            if self._wanted.restarted or self.name not in self._wanted.saved.mixes:
                record.mix = found_mix
        self.keep_level(self.wanted_level)
        self._wanted.keep()
        for member, part in zip(self.members, self.wanted_mix, strict=True):
            member.restate(self.wanted_level, part)
        pairs = zip(self.members, shown, strict=True)
        same = all(x.levels.code(was) == x.levels.code(x.plan.level(now)) for x, was in pairs)
        if same or not any(shown) or any(member.plan.layers for member in self.members):
            return

        def lasting(until: float) -> Motion:
            return Motion("restored", now, max((until - now) * 1000, RESTORE_FADE_MS))

        for member, part in zip(self.members, found_mix, strict=True):
            member.restate(found, part)
        self.set_mix(self.wanted_mix, lasting(record.mix_until))
        for member in self.members:
            member.set_level(self.wanted_level, lasting(record.until))

    def keep_level(self, level: float) -> None:
        """It is wanted for this boot, though nobody asked for it."""
        self.record.level, self.record.mix = level, self.wanted_mix
        self._pass_on()

    def dissolve(self, cause: str) -> None:
        """The members go on as plain backlights, with the light that they have."""
        for member in self.members:
            member.finish_fades("stopped", cause)
        for member in self.members:
            member.blend = None
            member.restate(member.plan.own(member.plan.user.target), 1)

    def _want_mix(self, wanted: Mix) -> None:
        self.record.mix, self.record.mix_asked = wanted, True
        self._wanted.saved.note_mix(self.name, wanted)
        self._pass_on()

    def _pass_on(self) -> None:
        for member, part in zip(self.members, self.wanted_mix, strict=True):
            member.record.level = mix.own_level(self.wanted_level, part, self.curved)
            if self.record.asked:
                member.record.asked = True
                self._wanted.saved.note(member.name, member.record.level)

    def _recall(self) -> None:
        """A group that is new takes over from what its members had as plain backlights."""
        record, saved = self.record, self._wanted.saved
        own = [member.record for member in self.members]
        if self.name not in saved.mixes and any(x.name in saved.levels for x in self.members):
            levels = [saved.levels.get(member.name, 0) for member in self.members]
            level, saved_mix = mix.composed(levels, self.curved, mix.EVEN)
            saved.note(self.name, level)
            saved.note_mix(self.name, saved_mix)
        if record.mix is None and any(each.level or each.asked for each in own):
            levels = [each.level or 0 for each in own]
            record.level, record.mix = mix.composed(levels, self.curved, self.wanted_mix)
            record.asked = record.mix_asked = any(each.asked for each in own)

    def _in_step(self, origin: float, target: float, motion: Motion) -> Ease:
        """The ease of a part with which, as the level fades, each light moves straight."""
        first, last = (mix.light_of(level, self.curved) for level in (origin, target))

        def ease(progress: float) -> float:
            eased = EASINGS[motion.easing](progress)
            light = mix.light_of(origin + (target - origin) * eased, self.curved)
            if abs(last - first) < 1e-9 or not light:
                return eased
            # Rounded, as the least part that is left would light a member that should be dark.
            done = round((light - first) / (last - first) * last / light, mix.DIGITS)
            return min(max(done, 0), 1)

        return ease


def with_partners(lights: Sequence[BacklightControl]) -> Sequence[BacklightControl]:
    """These lights, with the whole blend in the place of any member of one."""
    if len(lights) == 1:
        return lights[0].partners
    return list(dict.fromkeys(x for light in lights for x in light.partners))


def blend_of(light: BacklightControl) -> Blend | None:
    return light.blend if isinstance(light.blend, Blend) else None
