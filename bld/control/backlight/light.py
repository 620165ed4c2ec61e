"""One backlight: what is wanted of it, its start and stop, and what other programs do to it."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

from bld.control.backlight.fades import Fade, Fading
from bld.control.backlight.outside import Outside
from bld.control.backlight.plan import (
    WHOLE,
    Cover,
    Plan,
    Ramp,
    steady,
)
from bld.control.backlight.plan import Motion as Motion
from bld.control.device.device import Device
from bld.control.wanted.state import LightRecord, Mix
from bld.hardware.ports import found_light
from bld.plugin import Driver
from bld.plugin.levels import Levels
from bld.protocol.results import BacklightState

OUTSIDE = "outside"
"""The key of another program's blank, and the cause of what other programs change."""
BLANKED = Cover("blanked", 0)
PANEL_OFF = Cover("panel_off", 0)
RESTORE_FADE_MS = 300
GUESSED_LEVEL = 0.5
"""For a light that may be lit, at a level that neither the hardware nor anything else tells."""
PENDING_SLACK_S = 0.001
"""After this, the call that the driver asked for is surely due."""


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


class BacklightControl(Fading):
    """It keeps the plan, the wanted state and the chip in agreement."""

    blend: Joined | None

    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self._wanted = device.context.wanted
        self.record = self._wanted.light(self.name)
        self.outside = Outside(self._stepper, self.record)
        self._adopted = False
        self._was_unfed = not device.supplied
        """It was dark, so a light that comes with the supply is only the chip's default."""
        if self._was_unfed and self.record.level is None:
            self.record.level = 0
        self.requests = 0
        """Those that have changed the plan, and are on their way to the chip."""
        self.follow_record("start")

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

    def restate(self, level: float, part: float) -> None:
        """Replace the user's ramp and the part without an event, in joining or leaving a blend."""
        curved = self.blend is not None and self.blend.curved
        ramp = WHOLE if self.blend is None else steady(part)
        self._replan(Plan(steady(level), self.plan.layers, None, ramp, curved))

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
            ramp_ms = None if smooth else 0
            if not self.chip.shared:
                await device.use(partial(self._stepper.show, ramp_ms))
            elif news := await device.use(partial(self.outside.show_unless_news, ramp_ms)):
                self._follow(*news)
                await device.use(partial(self.outside.show, ramp_ms))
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
            fraction = await self.device.call(found)
            self._adopt(0 if self._was_unfed else fraction)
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

    def _publish(self, event: str, cause: str, state: BacklightState, **fields: Any) -> None:
        self._context.publish(event, self.name, cause, state, **fields)
        if self.blend is not None:
            self.blend.echo(self, event, cause, **fields)
