"""A flash's hardware: lighting it once, watching it, and getting it dark whatever goes wrong."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Literal, NamedTuple

import anyio

from bld.control.context import Signal
from bld.control.device.device import Device
from bld.control.flash.thermal import Thermal
from bld.plugin import Flash, HardwareError, Reaction
from bld.protocol.errors import Expired, Offline, RequestError
from bld.protocol.results import Outcome, Shot

Mode = Literal["torch", "armed", "pulse"]

WATCH_S = 0.004
"""How often an armed flash is asked whether it fired."""
SLACK_S = 0.05
"""How long the worker may be late at the end of a pulse before the loop steps in."""
CUT_AFTER_S = 0.02
"""How long switching off waits for a busy bus before it uses the strobe line."""
TIMER_TOLERANCE = 0.1
FAILURES = ("fault", "offline", "reset")


class Pulse(NamedTuple):
    current_ma: float
    duration_ms: float
    timeout_ms: float
    limited: bool = False

    @property
    def charge_mas(self) -> float:
        return self.current_ma * self.duration_ms / 1000


@dataclass(eq=False)
class Use:
    """One turn at the flash: a torch, an arming, or the pulses of one request."""

    mode: Mode
    deadline: float | None
    current_ma: float = 0
    stopped_by: str | None = None
    signal: Signal = field(default_factory=Signal)
    over: anyio.Event = field(default_factory=anyio.Event)

    def stop(self, cause: str) -> None:
        self.stopped_by = self.stopped_by or cause
        self.signal.set()


@dataclass
class Burn:
    """What is known of the present lighting. The worker writes it."""

    mode: Mode
    started_at: float | None = None
    ended_at: float | None = None
    timed_out_at: float = -math.inf
    """When the hardware timeout has surely ended a pulse that we fired."""
    enabled: bool = False
    dark: bool = False
    masked: bool = False
    sees_strobe: bool = False
    stuck: frozenset[str] = frozenset()
    """Flags that were set beforehand and that nothing clears, so that they tell nothing."""
    failure: str | None = None


class Emitter:
    def __init__(self, device: Device, chip: Flash, thermal: Thermal) -> None:
        self.chip = chip
        self.masked = False
        """We hold the Txmask line active."""
        self.burn: Burn | None = None
        """Until the chip is known to be switched off."""
        self._device = device
        self._faults = device.faults
        self._context = device.context
        self._now = device.context.now
        self._thermal = thermal

    @property
    def hazard(self) -> bool:
        """A pulse ends by its hardware timeout; a torch or an arming does not."""
        burn = self.burn
        return burn is not None and burn.enabled and not burn.dark and burn.mode != "pulse"

    async def torch(self, use: Use) -> Burn:
        return await self._light(use, Burn("torch"), None, partial(self.chip.torch, use.current_ma))

    async def arm(self, use: Use, pulse: Pulse) -> Burn:
        return await self._light(use, Burn("armed"), pulse, self.chip.arm)

    async def fire(self, use: Use, pulse: Pulse) -> Shot:
        burn = Burn("pulse")
        try:
            await self._light(use, burn, pulse, self.chip.fire)
            while burn.started_at is not None and burn.ended_at is None and not use.stopped_by:
                left = burn.started_at + pulse.duration_ms / 1000 + SLACK_S - self._now()
                if left <= 0:
                    break
                await use.signal.wait(left)
        except Offline as error:
            if not burn.enabled:
                raise
            burn.failure = str(error)
        finally:
            await self.put_out(burn)
        return self.shot(use, burn, pulse)

    async def sensor_shot(self, use: Use, burn: Burn, pulse: Pulse) -> Shot | None:
        """Wait until an armed flash has fired or its use is stopped, and disarm it."""
        with contextlib.suppress(Offline):
            while not (use.stopped_by or burn.ended_at):
                await use.signal.wait(WATCH_S)
                await self._device.call(partial(self._look, burn, pulse), urgent=True)
        await self.put_out(burn)
        if burn.started_at is not None:
            return self.shot(use, burn, pulse)
        if burn.failure or (burn.stuck and not burn.sees_strobe):
            # It may have fired unseen.
            self._thermal.book(pulse.current_ma, self._now() - pulse.timeout_ms / 1000, self._now())
            self._thermal.rest_from(self._now())
        return None

    async def put_out(self, burn: Burn) -> None:
        """Never fails: without its bus, the hardware timeout or the last resort takes over."""
        if not burn.enabled:
            return
        impatience = self._context.later(CUT_AFTER_S, self.cut, burn)
        with anyio.CancelScope(shield=True):
            try:
                await self._device.call(partial(self._switch_off, burn), urgent=True, keep=True)
                await self._device.call(self._check_afterwards, urgent=True)
            except RequestError as error:
                burn.failure = burn.failure or str(error)
                await self.cut(burn)
                if self.hazard:
                    await self._device.settled()
                while not burn.dark and self._now() < burn.timed_out_at:
                    await anyio.sleep(WATCH_S)
            finally:
                impatience.cancel()

    async def cut(self, burn: Burn) -> None:
        with contextlib.suppress(HardwareError):
            if burn is self.burn and await self._context.pins.submit(self.chip.cut, urgent=True):
                self.mark_dark(burn)

    def mark_dark(self, burn: Burn) -> None:
        if not burn.dark:
            burn.dark = True
            if burn.started_at is not None and burn.ended_at is None:
                burn.ended_at = self._now()

    def shot(self, use: Use, burn: Burn, pulse: Pulse) -> Shot:
        """Book a pulse that is over, and say honestly how it went."""
        started, ended, duration_ms = burn.started_at, None, 0.0
        outcome, detail = self._outcome(use, burn, pulse)
        if started is not None:
            timed_out = started + pulse.timeout_ms / 1000
            ended = min(burn.ended_at or timed_out, timed_out)
            self._thermal.book(pulse.current_ma, started, ended)
            self._thermal.rest_from(ended)
            duration_ms = round((ended - started) * 1000, 3)
            close = math.isclose(duration_ms, pulse.duration_ms, rel_tol=TIMER_TOLERANCE, abs_tol=2)
            if close and outcome not in ("aborted", "fault"):
                duration_ms = pulse.duration_ms
        name = self._device.name
        return Shot(
            name, outcome, pulse.current_ma, duration_ms, started, ended, pulse.limited, detail
        )

    def _outcome(self, use: Use, burn: Burn, pulse: Pulse) -> tuple[Outcome, str | None]:
        flags = self._faults.seen - burn.stuck if burn.enabled else frozenset()
        named = partial(self._faults.named, flags)
        if faults := named(Reaction.FLASH_OFF, Reaction.COOL_DOWN):
            return "fault", ", ".join(faults)
        if burn.failure or use.stopped_by in FAILURES:
            return "fault", burn.failure or use.stopped_by
        lasted_ms = ((burn.ended_at or 0) - (burn.started_at or 0)) * 1000
        if use.stopped_by and lasted_ms < pulse.duration_ms - 1e-3:
            return "aborted", use.stopped_by
        if named(Reaction.LOW_BATTERY):
            return "low_battery", "the battery fell below the chip's threshold"
        if burn.masked or named(Reaction.PULSE_MASKED):
            return "masked", "Txmask lowered the current"
        if unknown := self._faults.named(burn.stuck, Reaction.PULSE_MASKED, Reaction.LOW_BATTERY):
            return "fired", f"cannot tell from a flag that does not clear: {', '.join(unknown)}"
        return "fired", None

    async def _light(
        self, use: Use, burn: Burn, pulse: Pulse | None, enable: Callable[[], None]
    ) -> Burn:
        await self._device.use(partial(self._ignite, use, burn, pulse, enable), urgent=True)
        if not burn.enabled and not use.stopped_by:
            self._faults.require_clear(Reaction.FLASH_OFF)
            raise Expired("the deadline passed before the flash could be lit")
        return burn

    def _ignite(
        self, use: Use, burn: Burn, pulse: Pulse | None, enable: Callable[[], None]
    ) -> None:
        """One job, so that nothing comes between the checks, the settings and the enable."""
        faults = self._faults
        self._device.require_intact()
        flags = faults.read()
        if faults.named(flags, Reaction.FLASH_OFF, Reaction.COOL_DOWN):
            return
        lasting = faults.read() if flags else flags
        if pulse is not None:
            self.chip.prepare(pulse.current_ma, pulse.timeout_ms)
        # Asked last, since a transfer above may have hung for any length of time.
        if use.stopped_by or (use.deadline is not None and self._now() > use.deadline):
            return
        faults.seen, use.deadline = frozenset(), None
        self.burn, burn.enabled = burn, True
        try:
            enable()
        finally:
            if burn.mode != "armed":
                burn.started_at, burn.masked = self._now(), self.masked
            if pulse is not None and burn.mode == "pulse":
                burn.timed_out_at = self._now() + pulse.timeout_ms / 1000 * (1 + TIMER_TOLERANCE)
        if not self._device.driver.intact():
            # Reset since the check above: it now burns with its own current and timeout.
            self._switch_off(burn)
            self._device.worker.tell(use.stop, "reset")
            self._device.worker.tell(self._context.spawn, self._device.call, self._check_afterwards)
            return
        if pulse is not None and burn.mode == "pulse":
            due = (burn.started_at or self._now()) + pulse.duration_ms / 1000
            end = partial(self._end_pulse, use, burn)
            self._device.worker.timer(self, due, end, urgent=True)
        if faults.named(lasting, Reaction.PULSE_ENDED):
            # Some flags clear only when the flash is enabled. If this one did not, none does.
            lasting &= faults.read()
            burn.stuck = lasting if faults.named(lasting, Reaction.PULSE_ENDED) else frozenset()

    def _end_pulse(self, use: Use, burn: Burn) -> None:
        self._device.unattended(partial(self._switch_off, burn))
        self._device.worker.tell(use.signal.set)

    def _look(self, burn: Burn, pulse: Pulse) -> None:
        if not self._device.ready:
            return
        high, now, seconds = self.chip.strobe_level(), self._now(), pulse.timeout_ms / 1000
        self._faults.read()
        burn.sees_strobe = high is not None
        if high and burn.started_at is None:
            burn.started_at = now
        burn.masked |= self.masked and burn.started_at is not None
        if self._faults.named(self._faults.seen - burn.stuck, Reaction.PULSE_ENDED):
            burn.started_at = burn.started_at or now - seconds
        elif burn.started_at is None or (high and now < burn.started_at + seconds):
            return
        # An arming is for one pulse: a second would know nothing of the cool-down.
        burn.ended_at = now
        self._switch_off(burn)

    def _switch_off(self, burn: Burn) -> None:
        if burn is self.burn:
            self._device.worker.timer(self, None, lambda: None)
            self.chip.off()
            self.mark_dark(burn)
            self.burn = None

    def _check_afterwards(self) -> None:
        if self._device.ready:
            self._faults.read()
            self._device.require_intact()
