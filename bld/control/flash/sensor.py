"""An armed flash on its bus worker: timing the pulse that the sensor fires, and disarming."""

import math
from functools import partial

from bld.control.flash.emitter import Emitter
from bld.control.flash.use import Burn, Use
from bld.plugin import Reaction

POLL_S = 0.004
"""How often the chip is asked whether it fired, where the strobe line gives no edges."""


class Sensor:
    def __init__(self, emitter: Emitter, use: Use, burn: Burn) -> None:
        self._emitter = emitter
        self._use = use
        self._burn = burn
        self._device = emitter.device
        self._now = emitter.device.context.now
        self._hears = False
        self._was_low = False
        """Only a rising edge fires, so a line that has been high all along has fired nothing."""
        self._armed_at = math.inf
        self._rose_at: float | None = None
        self._fell_at = math.inf

    def arm(self) -> None:
        chip = self._emitter.chip
        self._hears = self._burn.sees_strobe = chip.watch_strobe(self._heard)
        chip.arm()
        self._armed_at = self._now()
        self._was_low = not chip.strobe_level()
        self._plan()

    def look(self) -> bool:
        """Disarm if the pulse is over. Returns whether it has begun."""
        emitter, burn, faults = self._emitter, self._burn, self._device.faults
        high, now, seconds = emitter.chip.strobe_level(), self._now(), burn.pulse.timeout_ms / 1000
        faults.read()
        burn.sees_strobe = high is not None
        self._was_low |= not high or self._rose_at is not None
        risen = bool(high) and self._was_low
        if risen and not self._hears:
            self._begin(now)
        over = bool(faults.named(faults.seen - burn.stuck, Reaction.PULSE_ENDED))
        if over:
            self._begin(self._rose_at or now - seconds)
        if burn.started_at is None or (not over and high and now < burn.started_at + seconds):
            self._plan()
            return risen or burn.started_at is not None
        # An arming is for one pulse: a second would know nothing of the cool-down.
        burn.ended_at = max(burn.started_at, min(now, self._fell_at))
        emitter.switch_off(burn)
        self._device.worker.tell(self._use.wake)
        return True

    def _heard(self, high: bool, at: float) -> None:
        """From any thread."""
        self._device.worker.post(partial(self._edge, high, at))

    def _edge(self, high: bool, at: float) -> None:
        if self._burn is not self._emitter.burn:
            return
        if not high:
            self._fell_at = min(self._fell_at, at) if self._rose_at else math.inf
        elif self._burn.started_at is None:
            self._rose_at, self._fell_at = at, math.inf
            # An edge during the arming write may have fired nothing: the chip's flag decides.
            if at >= self._armed_at:
                self._begin(at)
        self._plan(due_too=True)

    def _begin(self, at: float) -> None:
        if self._burn.started_at is None:
            self._burn.started_at = at
        self._burn.masked |= self._emitter.masked

    def _plan(self, *, due_too: bool = False) -> None:
        now = self._now()
        if not self._hears:
            moments = [now + POLL_S]
        elif self._rose_at is not None:
            moments = [self._fell_at, self._rose_at + self._burn.pulse.timeout_ms / 1000]
        else:
            return
        if (due := min((t for t in moments if due_too or t > now), default=math.inf)) < math.inf:
            self._emitter.timer("next", due, self._look)

    def _look(self) -> None:
        self.look()
