"""The part of a backlight that runs on its bus worker: writing what the plan says, when due."""

import itertools
import math

from bld.control.backlight.plan import ChipFade, Plan, Ramp
from bld.control.device.device import Device
from bld.plugin import Backlight
from bld.plugin.levels import Levels

CHIP_FADE_SLACK_S = 0.01
"""A chip's fade that is this near its end counts as over."""
_FRAMES_AHEAD = itertools.cycle(range(20, 12, -1))
"""A step comes with cold caches, so several are worked out at once. A group's lights take turns."""


class Stepper:
    """Each step writes the latest code that is due, so a slow bus drops steps and never time."""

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
        self._frames = next(_FRAMES_AHEAD)
        self._ahead: list[tuple[float, int]] = []
        """The times and codes of the next steps, the first last. Code 0 is left to `show`."""
        self._seen = plan
        """The plan that they come from."""

    def configure(self) -> None:
        code = self.levels.code(self.plan.level(self._now()))
        self.chip.configure(code)
        self._write(code, 0)
        self._chip_fade, self._ahead = None, []

    def darken(self) -> None:
        self._write(0, 0)

    def show(self, ramp_ms: float | None = 0) -> None:
        """Write the code of this moment if it is new, and set the timer for the next."""
        plan, now, self._ahead = self.plan, self._now(), []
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
            due = self._look_ahead(plan, moving, now, changed) if moving else math.inf
        if self.call_again_at < due:
            due = self.call_again_at
        self._device.worker.timer(self, None if due == math.inf else due, self._step)

    def _step(self) -> float | None:
        """The timer's action. Returns when it is due again, unless `show` has set a new timer."""
        ahead, now, code = self._ahead, self._now(), 0
        while ahead and ahead[-1][0] <= now:
            code = ahead.pop()[1]
        if not (code and ahead and self.code and self.plan is self._seen and self._device.ready):
            self._device.unattended(self.show)
            return None
        try:
            self._write(code, 0)
        except Exception as error:
            self._device.failed_unattended(error)
            return None
        due = ahead[-1][0]
        return due if due < self.call_again_at else self.call_again_at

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

    def _look_ahead(self, plan: Plan, moving: list[Ramp], now: float, changed: bool) -> float:
        """Work out the next steps, and return when the first is due."""
        ramp = moving[0] if len(moving) == 1 else min(moving, key=lambda each: each.end)
        frame_s, code_of, code = 1 / self.chip.settings.ramp_hz, self.levels.code, self.code
        frame = math.floor((now - ramp.start) / frame_s + 1e-6) + 1
        if not changed and len(moving) == 1:
            # One ramp is monotonic: bisect for the first frame with another code.
            last = math.ceil((ramp.end - ramp.start) / frame_s)
            while frame < last:
                middle = (frame + last) // 2
                if code_of(plan.level(ramp.start + middle * frame_s)) == code:
                    frame = middle + 1
                else:
                    last = middle
        ahead, until = [], min(ramp.start + (frame + self._frames) * frame_s, ramp.end)
        while (due := ramp.start + frame * frame_s) < until:
            before, code, frame = code, code_of(plan.level(due)), frame + 1
            if code != before:
                ahead.append((due, code))
        self._seen, self._ahead = plan, [(until, 0), *reversed(ahead)]
        return self._ahead[-1][0]
