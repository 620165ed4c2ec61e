"""The fades of one backlight: each change of its plan, from the first event to the last."""

import asyncio
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import anyio

from bld.control.backlight.engine import by_chip
from bld.control.backlight.plan import (
    EASINGS,
    GATES,
    Cover,
    Ease,
    Layer,
    Motion,
    Plan,
    Ramp,
    steady,
)
from bld.control.backlight.stepper import Stepper
from bld.control.device.device import Device
from bld.control.device.function import Function
from bld.plugin import Backlight
from bld.plugin.levels import Levels
from bld.protocol import limits
from bld.protocol.errors import RequestError
from bld.protocol.results import BacklightState

FadeOutcome = Literal["completed", "superseded", "stopped", "failed"]

USER = "user"
"""The key of the user's own ramp, beside those of the layers."""
PART = "part"
"""The key of the ramp of its part in a blend."""


@dataclass(eq=False)
class Fade:
    cause: str
    end: float
    timer: asyncio.TimerHandle | None = None
    outcome: FadeOutcome | None = None
    over: anyio.Event = field(default_factory=anyio.Event)


class Mixed(Protocol):
    """What a fade needs of a blend."""

    on_mix: Callable[[], None]


class Fading(Function):
    """A change replaces the plan at once, so requests take effect in their order of arrival.

    `show` then waits until the chip has it.
    """

    def __init__(self, device: Device) -> None:
        assert device.driver.backlight is not None
        self.device = device
        self.name = device.name
        self.blend: Mixed | None = None
        self._context = device.context
        self._stepper = Stepper(device, device.driver.backlight, Plan(steady(0)))
        self._fades: dict[Hashable, Fade] = {}

    @property
    def plan(self) -> Plan:
        return self._stepper.plan

    @property
    def levels(self) -> Levels:
        return self._stepper.levels

    @property
    def chip(self) -> Backlight:
        return self._stepper.chip

    def state(self) -> BacklightState:
        plan, levels, now = self._stepper.plan, self._stepper.levels, self._context.now()
        level = plan.level(now)
        code = levels.code(level)
        return BacklightState(
            device=self.name,
            level=level,
            target=plan.level(math.inf),
            user_level=plan.own(plan.user.target),
            code=code,
            current_ma=levels.current_ma(code),
            on=not plan.layers
            or not any(each.cover.reason in GATES and each.weight.target for each in plan.layers),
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

    def finish_fades(self, outcome: FadeOutcome, cause: str) -> None:
        """Jump to the end of every fade."""
        for key in list(self._fades):
            self._arrive(key)
            self._end_fade(key, outcome, cause)

    async def show(self) -> None:
        raise NotImplementedError

    def _publish(self, event: str, cause: str, state: BacklightState, **fields: Any) -> None:
        raise NotImplementedError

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
