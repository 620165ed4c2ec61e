"""The part of a backlight that runs on its bus worker: writing what the plan says, when due."""

import math
from functools import partial

from bld.control.backlight.plan import ChipFade, Plan, Ramp
from bld.control.device.device import Device
from bld.plugin import Backlight
from bld.plugin.levels import Levels

CHIP_FADE_SLACK_S = 0.01
"""A chip's fade that is this near its end counts as over."""


class Stepper:
    """Each step asks the clock, so a slow bus drops steps and never time."""

    def __init__(self, device: Device, chip: Backlight, plan: Plan) -> None:
        self.chip = chip
        self.levels = Levels(chip.scale, chip.settings)
        self.plan = plan
        self.code = 0
        """The code last written."""
        self.attempted = 0
        self.dimmed_at = -math.inf
        """When the light itself will have come down to that code."""
        self._device = device
        self._now = device.context.now
        self._chip_fade: ChipFade | None = None
        self.call_again_at = math.inf
        self._step = partial(device.unattended, self.show)

    def configure(self) -> None:
        code = self.levels.code(self.plan.level(self._now()))
        self.chip.configure(code)
        self._write(code, 0)
        self._chip_fade = None

    def darken(self) -> None:
        self._write(0, 0)

    def show(self, ramp_ms: float | None = 0) -> None:
        """Write the code of this moment if it is new, and set the timer for the next."""
        plan, now = self.plan, self._now()
        if plan.chip is not None and now < plan.chip.end:
            self._leave_to_chip(plan.chip, now)
            due = math.inf
        else:
            code = self.levels.code(plan.level(now))
            moving = plan.moving(now)
            interrupted = (
                self._chip_fade is not None and now < self._chip_fade.end - CHIP_FADE_SLACK_S
            )
            self._chip_fade = None
            changed = code != self.code
            if changed or interrupted or now >= self.call_again_at:
                self._write(code, 0 if moving else ramp_ms, check=True)
            due = self._next_step(plan, moving, now, changed) if moving else math.inf
        if self.call_again_at < due:
            due = self.call_again_at
        self._device.worker.timer(self, None if due == math.inf else due, self._step)

    def _leave_to_chip(self, fade: ChipFade, now: float) -> None:
        if fade is not self._chip_fade or now >= self.call_again_at:
            if not self.code:
                self._write(self.levels.min_code, 0, check=True)
            self._write(fade.code, fade.milliseconds)
            self._chip_fade = fade

    def _write(self, code: int, ramp_ms: float | None, *, check: bool = False) -> None:
        if check and code and not self.code:
            # A chip that was reset since the last poll would light with its own settings.
            self._device.require_intact()
        if self.levels.floor and not (code and self.code):
            ramp_ms = 0  # The chip's own smoothing would pass through what is below the floor.
        self.attempted = code
        again_ms = self.chip.set(code, ramp_ms)
        if code < self.code and self.chip.lag_ms:
            now, lag_s = self._now(), self.chip.lag_ms / 1000
            fall = (self.code - code) / self.chip.scale.max_code
            self.dimmed_at = (
                min(max(self.dimmed_at, now) + fall * lag_s, now + lag_s) if code else now
            )
        self.code = code
        self.call_again_at = math.inf if again_ms is None else self._now() + again_ms / 1000

    def _next_step(self, plan: Plan, moving: list[Ramp], now: float, changed: bool) -> float:
        ramp = moving[0] if len(moving) == 1 else min(moving, key=lambda each: each.end)
        frame_s = 1 / self.chip.settings.ramp_hz
        frame = math.floor((now - ramp.start) / frame_s + 1e-6) + 1
        if not changed and len(moving) == 1:
            # One ramp is monotonic: bisect for the first frame with another code.
            last = math.ceil((ramp.end - ramp.start) / frame_s)
            while frame < last:
                middle = (frame + last) // 2
                if self.levels.code(plan.level(ramp.start + middle * frame_s)) == self.code:
                    frame = middle + 1
                else:
                    last = middle
        due = ramp.start + frame * frame_s
        return due if due < ramp.end else ramp.end
