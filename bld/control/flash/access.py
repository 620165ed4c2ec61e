"""One flash: the board's limits, its budgets and caps, and who may have it."""

import math
from collections.abc import Callable

from bld.control.device.device import Device
from bld.control.device.function import Function
from bld.control.flash import outcome
from bld.control.flash.caps import Cap, Caps
from bld.control.flash.emitter import Emitter
from bld.control.flash.igniter import TIMER_TOLERANCE, Igniter
from bld.control.flash.thermal import Thermal
from bld.control.flash.txmask import Txmask
from bld.control.flash.use import Burn, Mode, Pulse, Use
from bld.control.leases import Lease, Leases
from bld.control.wanted.state import Burning
from bld.plugin import Driver, Flash, Reaction, Steps
from bld.protocol.errors import Busy, Invalid, Limit
from bld.protocol.results import FlashState, Shot

TORCH_ADMISSION_MS = 1000.0
"""A torch lights only if the thermal budget has room for this long."""
TORCH_MARGIN_S = 0.01
"""A torch goes out this long before the budget is spent, as switching off takes time."""
HOLD = "flash.hold"


class FlashControl(Function):
    def __init__(self, device: Device, leases: Leases, caps: Caps) -> None:
        assert device.driver.flash is not None
        self.device = device
        self.name = device.name
        wanted = device.context.wanted
        self.thermal = Thermal(device.driver.flash.settings, wanted.flash(self.name), wanted.keep)
        self.emitter = Emitter(device, device.driver.flash)
        self.igniter = Igniter(self.emitter)
        self.txmask = Txmask(device, self.emitter, leases)
        self.session: Lease | None = None
        self.use: Use | None = None
        self.waiting: set[Use] = set()
        """The turns that wait for `use` to be over, to take its place."""
        self.claimed_ma = 0.0
        """What the power budget has made room for in this use."""
        self.reloading = False
        """Its limits are about to change, so that no request can be checked against them."""
        self._context = device.context
        self._leases = leases
        self._caps = caps
        self._last_shot: Shot | None = None
        left = self.thermal.record.burning
        if left is not None and self.thermal.record.may_be_lit and device.supplied:
            self.emitter.burn = Burn(left.mode, Pulse(left.current_ma, 0, math.inf), touched=True)

    @property
    def chip(self) -> Flash:
        return self.emitter.chip

    @property
    def cap(self) -> Cap:
        return self._caps.on(self.name)

    @property
    def active(self) -> bool:
        return self.use is not None or self.session is not None

    @property
    def needs_order(self) -> bool:
        return self.use is not None

    @property
    def hazard(self) -> bool:
        return self.emitter.hazard

    @property
    def showing(self) -> bool:
        return self.emitter.hazard

    @property
    def watchful(self) -> bool:
        return type(self.chip).lit is not Flash.lit

    def state(self) -> FlashState:
        now, use, thermal, faults = self._context.now(), self.use, self.thermal, self.device.faults
        wait = thermal.wait_ms(now, min(thermal.full_pulse_mas, thermal.budget_mas), pulse=True)
        unfit = not self.device.online or faults.hot or faults.forbids(Reaction.FLASH_OFF)
        burn, cap = self.emitter.burn, self.cap
        lit = use or (burn if self.hazard else None)
        return FlashState(
            device=self.name,
            mode=lit.mode if lit else "off",
            current_ma=burn.pulse.current_ma if use and use.lease and burn else self.claimed_ma,
            ready=not (use or wait or unfit or self._context.suspended or self._forbidden("pulse")),
            retry_after_ms=wait,
            budget_left_mas=round(thermal.left_mas(now), 3),
            reserved=self.session is not None,
            txmask=self.emitter.masked,
            last_shot=self._last_shot,
            max_current_ma=None if cap.max_ma == math.inf else cap.max_ma,
            label=cap.label,
        )

    def pulse(
        self, current_ma: float, duration_ms: float, *, armed: bool = False, timed: bool = False
    ) -> Pulse:
        """The nearest pulse that the chip can give within the board's limits."""
        chip, settings = self.chip, self.chip.settings
        if chip.no_pulse:
            raise Invalid(f"{self.name} has only a torch: {chip.no_pulse}")
        if armed and not chip.can_arm:
            raise Invalid(f"{self.name} has no strobe input to arm; use flash.fire")
        current = _fit(
            "current_ma", current_ma, chip.flash_ma, "max_flash_ma", settings.max_flash_ma
        )
        raised = current_ma < chip.flash_ma.low - 1e-9
        longest = settings.max_duration_ms
        timeout = _fit("duration_ms", duration_ms, chip.timeout_ms, "max_duration_ms", longest)
        if armed:
            return Pulse(current, timeout, timeout, raised=raised)
        # A fast timer in the chip must not cut short, unseen, a pulse that is aimed at a frame.
        spare = TIMER_TOLERANCE if timed and timeout != duration_ms else 0
        timeout = chip.timeout_ms.at_least(duration_ms / (1 - spare))
        timeout = min(timeout, chip.timeout_ms.at_most(longest))
        return Pulse(current, min(duration_ms, timeout), timeout, raised=raised)

    def torch(self, current_ma: float | None, share: float) -> Pulse:
        """The nearest torch that the chip can give within the board's limits."""
        steps, limit = self.chip.torch_ma, self.chip.settings.max_torch_ma
        asked = (current_ma or limit / 2) * share
        current = _fit("current_ma", asked, steps, "max_torch_ma", limit)
        room_ms = min(TORCH_ADMISSION_MS, self.thermal.budget_mas / current * 1000)
        raised = current_ma is not None and asked < steps.low - 1e-9
        return Pulse(current, room_ms, math.inf, raised=raised)

    def admit(self, *, entitled: bool, take_over: bool) -> None:
        """Refuse a newcomer, who may be `entitled` by the session's or the torch's lease."""
        self._context.require_running()
        self.device.require_online()
        if self.reloading:
            raise Busy(f"{self.name} is being reloaded; try again")
        if self.session is not None and not entitled:
            raise Busy(
                f"a camera session has {self.name}; pass its lease, or wait for camera.closed"
            )
        use = self.use
        if use and not (use.stopped_by or (use.mode == "torch" and (take_over or entitled))):
            raise Busy(f"{self.name} is in use ({use.mode}); wait, or call flash.off")
        self.device.faults.require_clear(Reaction.FLASH_OFF)

    def require_allowed(self, mode: Mode) -> None:
        if self._forbidden(mode):
            cap = self.cap
            what = f"caps it at {cap.max_ma:g} mA, below its lowest step" if cap.max_ma else ""
            raise Limit(
                f"{self.name} may not light, as a flash.hold {what or 'forbids it'}"
                + (f": {cap.label}" if cap.label else "; `status` lists the leases"),
                cause=HOLD,
                label=cap.label,
                max_current_ma=cap.max_ma,
            )

    async def on_chip(self, burn: Burn, step: Callable[[], None], at: float | None = None) -> None:
        """Run a step that may light this burn, now or at that time, on the configured chip."""
        pulse, since = burn.granted, at or self._context.now()
        timeout_s = None if burn.mode == "torch" else pulse.timeout_ms / 1000
        self.thermal.note_burning(Burning(burn.mode, pulse.current_ma, since, timeout_s))
        await self.device.use(step, urgent=True)

    async def follow_cap(self) -> None:
        """Bind what is under way to the caps as they are now."""
        if (use := self.use) is None:
            return

        def step() -> tuple[Burn | None, Pulse | None]:
            # Only the worker knows of a burn whose settings it has just been writing.
            burn = self.emitter.burn if self.use is use else None
            return burn, None if burn is None else self.igniter.follow_cap(use, burn)

        if self._forbidden(use.mode):
            await use.end(HOLD)
        else:
            burn, before = await self.device.call(step, urgent=True)
            if burn is None or before is None:
                return
            if burn.mode == "torch":
                self.book_torch(burn, before)
            elif not burn.sees_strobe:
                self._book_unseen(before)
            self.announce(burn, HOLD)

    def announce(self, burn: Burn, cause: str) -> None:
        """Publish a torch or an arming."""
        pulse, publish = burn.pulse, self._context.publish
        if burn.mode == "torch":
            publish("flash.torch", self.name, cause, current_ma=pulse.current_ma)
        else:
            current, duration = pulse.current_ma, pulse.timeout_ms
            publish("flash.armed", self.name, cause, current_ma=current, duration_ms=duration)

    def shot(self, use: Use, burn: Burn, cause: str | None) -> Shot:
        """Book a pulse that is over and say how it went. With a cause, publish that."""
        shot = outcome.judge(self.name, self.device.faults, use, burn)
        if shot.started_at is not None and shot.ended_at is not None:
            self.thermal.book(burn.pulse.current_ma, shot.started_at, shot.ended_at)
            self.thermal.rest_from(shot.ended_at)
        if cause is not None:
            self._last_shot = shot
            self._context.publish("flash.fired", self.name, cause, shot)
        return shot

    def book_torch(self, burn: Burn, pulse: Pulse | None = None) -> None:
        """Book what a torch has burnt since the last call, and work out how long it has left."""
        now = self._context.now()
        if burn.started_at is not None:
            since, burn.booked_until = max(burn.started_at, burn.booked_until), burn.ended_at or now
            self.thermal.book((pulse or burn.pulse).current_ma, since, burn.booked_until)
        # At the granted current, to which a cap that ends would bring it back.
        burn.spent_at = now + self.thermal.left_mas(now) / burn.granted.current_ma - TORCH_MARGIN_S

    def recall_unseen(self, burn: Burn) -> None:
        """After an arming in which no pulse was seen: there may have been one all the same."""
        faults = self.device.faults
        if burn.started_at is not None or burn.enabled_at is None:
            return
        if faults.named(faults.seen - burn.stuck, Reaction.PULSE_ENDED):
            burn.ended_at = self._context.now()
            burn.started_at = burn.ended_at - burn.pulse.timeout_ms / 1000
        elif burn.failure or (burn.stuck and not burn.sees_strobe):
            self._book_unseen(burn.pulse)
            self.thermal.rest_from(self._context.now())

    def end_turn(self) -> None:
        self.use, self.claimed_ma = None, 0.0
        if not self.hazard:
            self.thermal.note_burning(None)
        self.device.review()

    async def end_use(self, cause: str) -> None:
        """End what a client has lit, or is about to."""
        if self.use is not None:
            await self.use.end(cause)

    async def off(self, cause: str) -> None:
        """Switch the hardware off, whoever lit it. Raises unless it is known to be dark."""
        offs = self.emitter.offs
        for use in self.waiting:
            use.stop(cause)
        await self.end_use(cause)
        await self.emitter.make_sure(offs)

    def bind(self, driver: Driver) -> None:
        assert driver.flash is not None
        self.emitter.chip, self.thermal.settings = driver.flash, driver.flash.settings

    async def recall(self) -> None:
        if self.emitter.burn is not None:
            await self.emitter.cut(self.emitter.burn)

    async def start(self) -> None:
        """The chip's `power_up` has switched the flash off."""
        if (burn := self.emitter.burn) is not None:
            self.lost("reset")
            self.emitter.mark_dark(burn)
            self.emitter.burn = None
        if self.use is None:
            self.thermal.book_leftover(self._context.now())
        await self.device.call(self.chip.configure)
        if self.emitter.masked:
            await self.txmask.drive()

    def watch(self) -> None:
        self.emitter.put_out_stranger()

    def lost(self, cause: str) -> None:
        # A use that has lit nothing yet just starts the chip again.
        if self.use is not None and (self.emitter.burn is not None or cause != "reset"):
            self.use.stop(cause)
        if self.emitter.burn is not None:
            self._context.spawn(self.emitter.cut, self.emitter.burn)

    def react(self) -> None:
        faults = self.device.faults
        if self.use is not None and (faults.hot or faults.forbids(Reaction.FLASH_OFF)):
            self.use.stop("fault")

    def power_cut(self) -> None:
        if self.emitter.burn is not None:
            self.emitter.mark_dark(self.emitter.burn)

    def _forbidden(self, mode: Mode) -> bool:
        return self.cap.max_ma < self.igniter.steps(mode).low - 1e-9

    def _book_unseen(self, pulse: Pulse) -> None:
        now = self._context.now()
        self.thermal.book(pulse.current_ma, now - pulse.timeout_ms / 1000, now)


def _fit(name: str, value: float, steps: Steps, key: str, limit: float) -> float:
    if value > limit + 1e-9:
        raise Limit(f"{name} {value:g} is above the board's {key}, {limit:g}")
    return min(steps.nearest(value), steps.at_most(limit))
