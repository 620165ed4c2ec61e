"""One backlight: its plan, its fades and their events."""

import asyncio
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, Protocol

import anyio

from bld.control.backlight.engine import by_chip
from bld.control.backlight.outside import Outside
from bld.control.backlight.plan import (
    EASINGS,
    GATES,
    WHOLE,
    Cover,
    Ease,
    Layer,
    Plan,
    Ramp,
    steady,
)
from bld.control.backlight.plan import Motion as Motion
from bld.control.backlight.stepper import Stepper
from bld.control.device.device import Device
from bld.control.device.function import Function
from bld.control.wanted.state import LightRecord, Mix
from bld.hardware.ports import found_light
from bld.plugin import Backlight, Driver
from bld.plugin.levels import Levels
from bld.protocol import limits
from bld.protocol.errors import RequestError
from bld.protocol.results import BacklightState

FadeOutcome = Literal["completed", "superseded", "stopped", "failed"]

USER = "user"
"""The key of the user's own ramp, beside those of the layers."""
PART = "part"
"""The key of the ramp of its part in a blend."""
OUTSIDE = "outside"
"""The key of another program's blank, and the cause of what other programs change."""
BLANKED = Cover("blanked", 0)
PANEL_OFF = Cover("panel_off", 0)
RESTORE_FADE_MS = 300
GUESSED_LEVEL = 0.5
"""For a light that may be lit, at a level that neither the hardware nor anything else tells."""
PENDING_SLACK_S = 0.001
"""After this, the call that the driver asked for is surely due."""


@dataclass(eq=False)
class Fade:
    cause: str
    end: float
    timer: asyncio.TimerHandle | None = None
    outcome: FadeOutcome | None = None
    over: anyio.Event = field(default_factory=anyio.Event)


class Joined(Protocol):
    """A blend, as its members see it."""

    name: str
    members: tuple["BacklightControl", ...]
    record: LightRecord
    curved: bool
    starting: bool
    on_mix: Callable[[], None]

    @property
    def wanted_level(self) -> float: ...
    @property
    def wanted_mix(self) -> Mix: ...
    @property
    def unknown(self) -> bool: ...
    def want_level(self, ramp: Ramp) -> None: ...
    def want_part(self, member: "BacklightControl", ramp: Ramp) -> None: ...
    def keep_level(self, level: float) -> None: ...
    def adopt(self, member: "BacklightControl", level: float, motion: Motion) -> None: ...
    def echo(self, member: "BacklightControl", event: str, cause: str, **fields: Any) -> None: ...


class BacklightControl(Function):
    """A change replaces the plan at once, so requests take effect in their order of arrival.

    `show` then waits until the chip has it.
    """

    def __init__(self, device: Device) -> None:
        assert device.driver.backlight is not None
        self.device = device
        self.name = device.name
        self._context = device.context
        self._wanted = device.context.wanted
        self.record = self._wanted.light(self.name)
        self._stepper = Stepper(device, device.driver.backlight, Plan(steady(0)))
        self.outside = Outside(self._stepper, self.record)
        self._fades: dict[Hashable, Fade] = {}
        self._adopted = False
        self.blend: Joined | None = None
        self.requests = 0
        """Those that have changed the plan, and are on their way to the chip."""
        self.follow_record("start")

    @property
    def plan(self) -> Plan:
        return self._stepper.plan

    @property
    def levels(self) -> Levels:
        return self._stepper.levels

    @property
    def chip(self) -> Backlight:
        return self._stepper.chip

    @property
    def partners(self) -> tuple["BacklightControl", ...]:
        """The backlights that make one light with this one, and itself."""
        return (self,) if self.blend is None else self.blend.members

    @property
    def written_code(self) -> int:
        return self._stepper.code

    @property
    def highest_code(self) -> int:
        """What the chip shows at most: a write that failed may have landed all the same."""
        return max(self._stepper.code, self._stepper.attempted)

    @property
    def showing(self) -> bool:
        return self._stepper.code > 0

    @property
    def active(self) -> bool:
        watched = self.device.supply is None or self.record.blanked_outside
        if self.chip.shared and watched and not self.device.resting:
            return True  # Another program may light it, so it is polled while dark.
        plan, now = self.plan, self._context.now()
        # Two ramps at once can light it between two dark ends.
        return plan.level(math.inf) > 0 or plan.level(now) > 0 or len(self._fades) > 1

    def state(self) -> BacklightState:
        plan, levels, now = self.plan, self.levels, self._context.now()
        level = plan.level(now)
        code = levels.code(level)
        return BacklightState(
            device=self.name,
            level=level,
            target=plan.level(math.inf),
            user_level=plan.own(plan.user.target),
            code=code,
            current_ma=levels.current_ma(code),
            on=not any(each.cover.reason in GATES and each.weight.target for each in plan.layers),
            reason=plan.reason(now) if plan.layers else "user",
            fading=bool(self._fades),
            online=self.device.online,
            hold=plan.hold(now) if plan.layers else None,
            kept_awake=bool(plan.layers) and plan.kept_awake,
        )

    def set_level(self, level: float, motion: Motion) -> Fade | None:
        return self._change(USER, self.plan.user, level, motion, self.plan.with_user)

    def set_part(self, part: float, motion: Motion, ease: Ease | None = None) -> Fade | None:
        plan = self.plan

        def planned(ramp: Ramp) -> Plan:
            return plan._replace(part=ramp if ease is None else ramp._replace(ease=ease))

        fade = self._change(PART, plan.part, part, motion, planned)
        if self.blend is not None:
            self.blend.on_mix()
        return fade

    def restate(self, level: float, part: float) -> None:
        """Replace the user's ramp and the part without an event, in joining or leaving a blend."""
        curved = self.blend is not None and self.blend.curved
        ramp = WHOLE if self.blend is None else steady(part)
        self._replan(Plan(steady(level), self.plan.layers, None, ramp, curved))

    def stop(self, cause: str, now: float) -> None:
        """Make the user's present level, and its present part, the target."""
        if PART in self._fades:
            self._replan(self.plan._replace(part=steady(self.plan.part.at(now))))
            self._end_fade(PART, "stopped", cause)
        if USER in self._fades:
            self._replan(self.plan.with_user(steady(self.plan.user.at(now))))
            self._end_fade(USER, "stopped", cause)

    def cover(self, key: Hashable, cover: Cover, motion: Motion) -> Fade | None:
        """Lay a cover on top of the user's level, or replace the one with this key."""
        return self._weigh(key, cover, 1, motion)

    def uncover(self, key: Hashable, motion: Motion) -> Fade | None:
        layer = self.plan.layer(key)
        return None if layer is None else self._weigh(key, layer.cover, 0, motion)

    def blank(self, blanked: bool, motion: Motion) -> Fade | None:
        if blanked:
            return self.cover(BLANKED.reason, BLANKED, motion)
        return self.uncover(BLANKED.reason, motion)

    def power(self, on: bool, motion: Motion) -> Fade | None:
        """The user's blank or unblank. An unblank also ends another program's blank."""
        self.outside.overruled = on and self.chip.shared
        lifted = self.uncover(OUTSIDE, motion) if on else None
        return self.blank(not on, motion) or lifted

    def want_part(self, plan: Plan) -> None:
        if self.blend is not None:
            self.blend.want_part(self, plan.part)

    def want_blank(self, plan: Plan) -> None:
        layer = plan.layer(BLANKED.reason)
        self.record.blanked = bool(layer and layer.weight.target)

    def want_level(self, plan: Plan) -> None:
        """The end of the user's ramp is the level from now on, and at the next boot."""
        record, ramp = self.record, plan.user
        if self.blend is not None:
            self.blend.want_level(ramp)
            return
        record.level, record.until, record.asked = ramp.target, max(ramp.end, 0), True
        self._wanted.saved.note(self.name, ramp.target)

    def settle_given_level(self, *, keep: bool) -> None:
        """Keep or take back the level that a panel's step gave."""
        if keep and not self.requests and self.blend is not None:
            self.blend.keep_level(self.plan.user.target)
        elif keep and not self.requests:
            self.record.level = self.plan.user.target
        elif not self.requests:
            self.follow_record("failed")

    def follow_record(self, cause: str) -> bool:
        """Make the plan say what is wanted. Returns whether it said something else."""
        plan, motion = self.plan, Motion(cause, self._context.now())
        level, blank = self._wanted_level(0), plan.layer(BLANKED.reason)
        if self.blend is not None:
            part = self.blend.wanted_mix[self.partners.index(self)]
            if part != plan.part.target:
                self.set_part(part, motion)
        if level != plan.user.target:
            self.set_level(level, motion)
        if self.record.blanked != bool(blank and blank.weight.target):
            self.blank(self.record.blanked, motion)
        self.outside.overruled = False
        self._cover_outside(motion)
        return plan is not self.plan

    async def show(self, *, smooth: bool = False) -> None:
        """Return when the chip shows the plan. `smooth` allows the chip's own smoothing."""
        device = self.device
        # A power budget must know where the light is, which that smoothing would hide.
        smooth = smooth and not self._context.budgeted
        if device.powered or self.active:
            if self.chip.shared:
                self._follow(*await device.use(self.outside.look))
            await device.use(partial(self._stepper.show, None if smooth else 0))
            if self.chip.shared:
                await device.use(self.outside.put_back)
            while device.ready and (left := self.chip.pending_until() - self._context.now()) > 0:
                await self._context.pause(left + PENDING_SLACK_S)
                await device.call(partial(device.unattended, self._stepper.show))
            if not self._stepper.code:
                device.review()

    async def settle(self) -> None:
        """Wait until the light has come down to the code that was written."""
        await self._context.pause(self._stepper.dimmed_at - self._context.now())

    def announce(self, cause: str, state: BacklightState | None = None) -> None:
        """Publish a change that had no fade."""
        self._publish("backlight.changed", cause, state or self.state())

    async def move(self, fade: Fade | None, cause: str) -> None:
        """Show and publish a change that the daemon made, and wait for the end of its fade."""
        try:
            await self.show()
        finally:
            if fade is None:
                self.announce(cause)
        if fade is not None:
            await fade.over.wait()
            self.device.require_online()

    def finish_fades(self, outcome: FadeOutcome, cause: str) -> None:
        """Jump to the end of every fade."""
        for key in list(self._fades):
            self._arrive(key)
            self._end_fade(key, outcome, cause)

    async def before_poll(self) -> None:
        if self.chip.shared and self.device.ready:
            await self.show()

    def bind(self, driver: Driver) -> None:
        assert driver.backlight is not None
        self._stepper.chip = driver.backlight
        self._stepper.plan = self.plan._replace(chip=None)

    async def start(self) -> None:
        stepper = self._stepper
        stepper.levels = Levels(stepper.chip.scale, stepper.chip.settings)
        if not self._adopted:
            found = partial(found_light, self.device.ports, stepper.chip.found)
            self._adopt(await self.device.call(found))
        self._follow(None, await self.device.call(self.outside.before_configure))
        await self.device.call(stepper.configure)

    def started(self) -> None:
        self._context.spawn(self.show)

    def lost(self, cause: str) -> None:
        if not self.device.online:
            self.finish_fades("failed", cause)

    def power_cut(self) -> None:
        self._stepper.code = self._stepper.attempted = 0

    async def prepare_power_down(self) -> None:
        if self._stepper.code:
            await self.device.call(self._stepper.darken, urgent=True)
        if self._stepper.call_again_at < math.inf:
            await self._context.pause(self._stepper.call_again_at - self._context.now())
            await self.device.call(self._stepper.darken, urgent=True)

    def _follow(self, level: float | None, blanked: bool | None) -> None:
        """Make what another program did the wanted state."""
        record, before, motion = self.record, self.plan, Motion(OUTSIDE, self._context.now())
        if level is None and blanked in (None, record.blanked_outside):
            return
        if level is not None and self.blend is not None:
            self.blend.adopt(self, level, motion)
        elif level is not None:
            self.set_level(level, motion)
            self.want_level(self.plan)
        if blanked is not None:
            record.blanked_outside = blanked
            self._cover_outside(motion)
        self._wanted.keep()
        if self.plan is not before:
            self.announce(OUTSIDE)

    def _cover_outside(self, motion: Motion) -> None:
        layer = self.plan.layer(OUTSIDE)
        if self.record.blanked_outside != bool(layer and layer.weight.target):
            self._weigh(OUTSIDE, BLANKED, self.record.blanked_outside, motion)

    def _adopt(self, fraction: float | None) -> None:
        """Start from the light that is there, and go on to the level that the user left."""
        self._adopted = True
        if fraction is None:
            found = self.plan.own(self._wanted_level(0)) or GUESSED_LEVEL
        else:
            found = self.levels.level_of_fraction(fraction)
        plan = self.plan.without(PANEL_OFF.reason) if found else self.plan
        if (blend := self.blend) is not None and blend.starting and found:
            seen = blend.unknown or (fraction is not None and not plan.layers)
            plan = Plan(steady(found), plan.layers) if seen else plan
        if self.requests or blend is not None:
            self._replan(plan)
            return
        wanted, now = self._wanted_level(found), self._context.now()
        self.record.level = wanted
        self._wanted.keep()
        self._replan(Plan(steady(wanted), plan.layers))
        same = self.levels.code(found) == self.levels.code(wanted)
        if found and not same and not plan.layers:
            self._replan(Plan(steady(found)))
            left_ms = (self.record.until - now) * 1000
            self.set_level(wanted, Motion("restored", now, max(left_ms, RESTORE_FADE_MS)))

    def _wanted_level(self, found: float) -> float:
        """What was asked for; or else what was saved, found lit, or set in the board file."""
        if self.blend is not None:
            return self.blend.wanted_level
        record, settings = self.record, self.chip.settings
        if record.level is not None and (record.level or record.asked):
            return record.level
        saved = self._wanted.saved.levels.get(self.name)
        if found and record.level is None and (saved is None or self._wanted.restarted):
            return found
        return settings.start_level if saved is None else max(saved, settings.restore_floor)

    def _weigh(self, key: Hashable, cover: Cover, weight: float, motion: Motion) -> Fade | None:
        plan = self.plan
        layer = plan.layer(key)
        present = steady(0) if layer is None else layer.weight
        if (
            cover.reason == "hold"
            and len(self._fades.keys() - {USER, PART, key}) >= limits.FADING_HOLDS
        ):
            motion = motion._replace(fade_ms=0)
        # What is only part of the way in takes only that part of the time to get out.
        motion = motion._replace(fade_ms=motion.fade_ms * abs(weight - present.at(motion.start)))

        def planned(ramp: Ramp) -> Plan:
            return plan.with_layer(Layer(key, cover, ramp))

        return self._change(key, present, weight, motion, planned)

    def _change(
        self,
        key: Hashable,
        present: Ramp,
        target: float,
        motion: Motion,
        planned: Callable[[Ramp], Plan],
    ) -> Fade | None:
        if key in self._fades:
            self._end_fade(key, "superseded", motion.cause)
        if not motion.fade_ms:
            self._replan(planned(steady(target)))
            return None
        start = motion.start
        ramp = Ramp(
            present.at(start), target, start, start + motion.fade_ms / 1000, EASINGS[motion.easing]
        )
        plan = planned(ramp)
        alone = not self._fades and all(layer.key == key for layer in plan.layers)
        if (
            alone
            and not self.blend
            and (run := by_chip(self.chip, self.levels, plan, ramp, motion))
        ):
            ramp, chip_fade = run
            plan = planned(ramp)._replace(chip=chip_fade)
        self._replan(plan)
        self._fades[key] = fade = Fade(motion.cause, ramp.end)
        fade.timer = self._context.later(ramp.end - self._context.now(), self._complete, key, fade)
        self._publish(
            "backlight.started",
            motion.cause,
            self.state(),
            fade_ms=round((ramp.end - start) * 1000, 3),
            started_at=start,
        )
        return fade

    def _replan(self, plan: Plan) -> None:
        self._stepper.plan = plan

    def _arrive(self, key: Hashable) -> None:
        plan = self.plan
        if key == USER:
            self._replan(plan.with_user(steady(plan.user.target)))
        elif key == PART:
            self._replan(plan._replace(part=steady(plan.part.target)))
        elif (layer := plan.layer(key)) is not None:
            self._replan(plan.with_layer(layer._replace(weight=steady(layer.weight.target))))

    async def _complete(self, key: Hashable, fade: Fade) -> None:
        await self._context.pause(fade.end - self._context.now())
        if self._fades.get(key) is not fade:
            return
        self._arrive(key)
        if key == PART and self.blend is not None:
            self.blend.on_mix()
        outcome: FadeOutcome = "completed"
        try:
            await self.show()
        except RequestError:
            outcome = "failed"
        if self._fades.get(key) is fade:
            self._end_fade(key, outcome, fade.cause)

    def _end_fade(self, key: Hashable, outcome: FadeOutcome, cause: str) -> None:
        fade = self._fades.pop(key)
        if fade.timer is not None:
            fade.timer.cancel()
        fade.outcome = outcome
        fade.over.set()
        self._publish("backlight.done", cause, self.state(), outcome=outcome)

    def _publish(self, event: str, cause: str, state: BacklightState, **fields: Any) -> None:
        self._context.publish(event, self.name, cause, state, **fields)
        if self.blend is not None:
            self.blend.echo(self, event, cause, **fields)
