"""Lighting one flash, on its bus worker: the checks, the settings and the firing edge."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from bld.control.flash.emitter import Emitter
from bld.control.flash.sensor import Sensor
from bld.control.flash.use import Burn, Mode, Pulse, Use
from bld.plugin import Reaction, Steps

TIMER_TOLERANCE = 0.1
CHECK_MARGIN_S = 0.003
"""The last check is planned to be over this long before the firing edge."""
LATE = "late"


@dataclass(eq=False)
class Cue:
    """A moment at which some flashes light together, or else none of them does."""

    at: float
    latest: float
    unchecked: set[Burn]
    members: int


class Igniter:
    def __init__(self, emitter: Emitter) -> None:
        self._emitter = emitter
        self._device = emitter.device
        self._faults = emitter.device.faults
        self._now = emitter.device.context.now
        self._lasting: frozenset[str] = frozenset()
        self._sensor: Sensor | None = None

    def steps(self, mode: Mode) -> Steps:
        chip = self._emitter.chip
        return chip.torch_ma if mode == "torch" else chip.flash_ma

    def light(self, use: Use, burn: Burn) -> None:
        """One job, so that nothing comes between the checks, the settings and the edge."""
        if self._get_ready(use, burn):
            self._strike(use, burn)
            self._follow(use, burn)

    def stage(self, use: Use, burn: Burn, cue: Cue | None) -> None:
        """Do all but the edge. With a cue, check again just before its moment, and then light."""
        began = self._now()
        if not self._get_ready(use, burn):
            return
        check_s = self._now() - began
        if burn.mode == "pulse":
            self._emitter.chip.stage()
        if cue is None:
            return
        lead_s = CHECK_MARGIN_S + check_s * cue.members
        if self._now() < cue.at - lead_s:
            self._emitter.timer("check", cue.at - lead_s, partial(self._check, burn, cue))
        else:
            cue.unchecked.discard(burn)
        self.await_cue(use, burn, cue, lead_s)

    def await_cue(self, use: Use, burn: Burn, cue: Cue, clear_s: float = CHECK_MARGIN_S) -> None:
        if burn is self._emitter.burn:
            self._emitter.timer("next", cue.at, partial(self._on_cue, use, burn, cue), clear_s)

    def follow_cap(self, use: Use, burn: Burn) -> Pulse | None:
        """Bring a torch or an arming to the present cap. Returns the settings that it had.

        A pulse that has begun runs to its end, and one that waits takes the cap when it lights.
        """
        chip, before = self._emitter.chip, burn.pulse
        live = burn is self._emitter.burn and burn.enabled_at is not None and self._device.ready
        if not live or burn.mode == "pulse" or self._capped(burn) == before:
            return None
        if burn.mode == "armed" and self._sensor is not None and self._sensor.look():
            return None
        self._device.require_intact()
        if use.stopped_by or burn.dark:
            return None
        chip.off()
        self._load(burn)
        self._enable(use, burn)
        self._follow(use, burn)
        return before

    def _tell(self, callback: Callable[..., object], *args: object) -> None:
        self._device.worker.tell(callback, *args)

    def _capped(self, burn: Burn) -> Pulse:
        granted = burn.granted
        if (share := burn.share()) >= 1:
            return granted
        return granted.at_most(self.steps(burn.mode).at_most(granted.current_ma * share))

    def _load(self, burn: Burn) -> None:
        burn.pulse = pulse = self._capped(burn)
        if burn.mode != "torch":
            self._emitter.chip.prepare(pulse.current_ma, pulse.timeout_ms)

    def _sound(self) -> frozenset[str] | None:
        """The chip's flags, or None if one of them forbids the flash."""
        self._device.require_intact()
        flags = self._faults.read()
        return None if self._faults.named(flags, Reaction.FLASH_OFF, Reaction.COOL_DOWN) else flags

    def _get_ready(self, use: Use, burn: Burn) -> bool:
        burn.pulse = pulse = self._capped(burn)
        self._lasting = frozenset()
        if burn.mode == "torch" or not self._emitter.chip.holds(pulse.current_ma, pulse.timeout_ms):
            if (flags := self._sound()) is None:
                return False
            self._lasting = self._faults.read() if flags else flags
            self._load(burn)
        # Asked last, since a transfer above may have hung for any length of time.
        now = self._now()
        if use.stopped_by or (use.deadline is not None and now > use.deadline):
            return False
        self._faults.seen = frozenset()
        self._emitter.burn, burn.touched = burn, True
        return True

    def _check(self, burn: Burn, cue: Cue) -> None:
        if self._sound() is not None:
            cue.unchecked.discard(burn)

    def _on_cue(self, use: Use, burn: Burn, cue: Cue) -> None:
        if self._capped(burn) != burn.pulse:
            self._load(burn)
        now, (ends_at, cause) = self._now(), burn.end(use)
        if use.stopped_by or burn.dark or cue.unchecked or now > cue.latest or now >= ends_at:
            cue.unchecked.add(burn)
            self._tell(use.stop, cause if now >= ends_at else LATE)
            self._emitter.switch_off(burn)
            return
        self._strike(use, burn)
        # As a step of its own, so that a group's other edges come first.
        self._emitter.timer("check", self._now(), partial(self._follow, use, burn))

    def _strike(self, use: Use, burn: Burn) -> None:
        emitter, pulse, use.deadline = self._emitter, burn.pulse, None
        try:
            self._enable(use, burn)
        finally:
            burn.enabled_at = now = self._now()
            if burn.mode != "armed":
                burn.started_at, burn.masked = now, emitter.masked
            if burn.mode == "pulse":
                burn.timed_out_at = now + pulse.timeout_ms / 1000 * (1 + TIMER_TOLERANCE)
        if burn.mode == "pulse":
            due = now + pulse.duration_ms / 1000
            emitter.timer("next", due, partial(self._end_pulse, use, burn))

    def _enable(self, use: Use, burn: Burn) -> None:
        if burn.mode == "torch":
            self._emitter.chip.torch(burn.pulse.current_ma)
        elif burn.mode == "pulse":
            self._emitter.chip.fire()
        else:
            self._sensor = Sensor(self._emitter, use, burn)
            self._sensor.arm()

    def _follow(self, use: Use, burn: Burn) -> None:
        emitter, faults = self._emitter, self._faults
        if not self._device.driver.intact():
            # Reset since the check: it now burns with its own current and timeout.
            emitter.switch_off(burn)
            self._tell(use.stop, "reset")
            self._tell(self._device.context.spawn, self._device.call, emitter.check_afterwards)
            return
        if burn.mode != "pulse":
            emitter.time_end(use, burn)
        if faults.named(self._lasting, Reaction.PULSE_ENDED):
            # Some flags clear only when the flash is enabled. If this one did not, none does.
            lasting = self._lasting & faults.read()
            burn.stuck = lasting if faults.named(lasting, Reaction.PULSE_ENDED) else frozenset()
        self._tell(use.wake)

    def _end_pulse(self, use: Use, burn: Burn) -> None:
        self._emitter.switch_off(burn)
        self._tell(use.wake)
