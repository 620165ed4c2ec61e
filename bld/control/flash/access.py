"""Access to a flash: sessions, turns and the board's limits."""

import contextlib
from collections.abc import AsyncIterator

import anyio
from msgspec import structs

from bld.control.departure import ended_by_departure
from bld.control.device.device import Device
from bld.control.device.function import Function
from bld.control.flash.battery import PowerBudget
from bld.control.flash.emitter import Burn, Emitter, Mode, Pulse, Use
from bld.control.flash.thermal import Thermal
from bld.control.flash.txmask import Txmask
from bld.control.leases import Lease, Leases, check_length
from bld.control.wanted.state import Burning
from bld.plugin import Driver, Flash, Reaction, Steps
from bld.protocol import limits
from bld.protocol import params as p
from bld.protocol.errors import Busy, Invalid, Limit
from bld.protocol.results import FlashLease, FlashState, LeaseKind, Shot

TORCH_ADMISSION_S = 1.0
"""A torch lights only if the thermal budget has room for this long."""
TORCH_MARGIN_S = 0.02
"""A torch goes out this long before the budget is spent, as switching off takes time."""


class FlashControl(Function):
    def __init__(self, device: Device, leases: Leases, power: PowerBudget) -> None:
        assert device.driver.flash is not None
        self.device = device
        self.name = device.name
        wanted = device.context.wanted
        self.thermal = Thermal(device.driver.flash.settings, wanted.flash(self.name), wanted.keep)
        self.emitter = Emitter(device, device.driver.flash, self.thermal)
        self.txmask = Txmask(device, self.emitter, leases)
        self.session: Lease | None = None
        self.reloading = False
        """Its limits are about to change, so that no request can be checked against them."""
        self._context = device.context
        self._leases = leases
        self._power = power
        self._use: Use | None = None
        self._lease: Lease | None = None
        """That of the torch or the arming."""
        self._last_shot: Shot | None = None

    @property
    def chip(self) -> Flash:
        return self.emitter.chip

    @property
    def active(self) -> bool:
        return self._use is not None or self.session is not None

    @property
    def needs_order(self) -> bool:
        return self._use is not None

    @property
    def hazard(self) -> bool:
        return self.emitter.hazard

    def state(self) -> FlashState:
        now, use, thermal, faults = self._context.now(), self._use, self.thermal, self.device.faults
        wait = thermal.wait_ms(now, min(thermal.full_pulse_mas, thermal.budget_mas), pulse=True)
        unfit = not self.device.online or faults.hot or faults.forbids(Reaction.FLASH_OFF)
        lit = use or (self.emitter.burn if self.hazard else None)
        return FlashState(
            device=self.name,
            mode=lit.mode if lit else "off",
            current_ma=use.current_ma if use else 0,
            ready=not (use or wait or unfit or self._context.suspended),
            retry_after_ms=wait,
            budget_left_mas=round(thermal.left_mas(now), 3),
            reserved=self.session is not None,
            txmask=self.emitter.masked,
            last_shot=self._last_shot,
        )

    def pulse(self, current_ma: float, duration_ms: float, *, armed: bool = False) -> Pulse:
        """The nearest pulse that the chip can give within the board's limits."""
        chip, settings = self.chip, self.chip.settings
        if chip.no_pulse:
            raise Invalid(f"{self.name} has only a torch: {chip.no_pulse}")
        if armed and not chip.can_arm:
            raise Invalid(f"{self.name} has no strobe input to arm; use flash.fire")
        current = _fit(
            "current_ma", current_ma, chip.flash_ma, "max_flash_ma", settings.max_flash_ma
        )
        longest = settings.max_duration_ms
        timeout = _fit("duration_ms", duration_ms, chip.timeout_ms, "max_duration_ms", longest)
        if armed:
            return Pulse(current, timeout, timeout)
        timeout = min(chip.timeout_ms.at_least(duration_ms), chip.timeout_ms.at_most(longest))
        return Pulse(current, min(duration_ms, timeout), timeout)

    def lease_length(self, lease_ms: float | None) -> float:
        settings = self.chip.settings
        check_length(lease_ms or settings.lease_ms, settings.max_lease_ms)
        return lease_ms or settings.lease_ms

    async def torch(self, request: p.FlashTorch) -> FlashLease:
        steps, limit = self.chip.torch_ma, self.chip.settings.max_torch_ma
        asked = _fit("current_ma", request.current_ma or limit / 2, steps, "max_torch_ma", limit)
        lease_ms = self.lease_length(request.lease_ms)
        charge = min(asked * TORCH_ADMISSION_S, self.thermal.budget_mas)
        async with contextlib.AsyncExitStack() as stack:
            turn = self.turn("torch", request, charge, take_over="superseded")
            use = await stack.enter_async_context(turn)
            use.current_ma = await self._power.claim(use, self.chip.settings, steps, asked)
            self.thermal.note_burning(Burning("torch", use.current_ma, self._context.now()))
            burn = await self.emitter.torch(use)
            lease = self._grant(use, lease_ms)
            self._context.publish(
                "flash.torch", self.name, "flash.torch", current_ma=use.current_ma
            )
            self._context.spawn(self._keep_torch, use, burn, stack.pop_all())
        return _flash_lease(lease, use.current_ma, None, use.current_ma < asked)

    async def arm(self, request: p.FlashArm) -> FlashLease:
        pulse = self.pulse(request.current_ma, request.duration_ms, armed=True)
        lease_ms = self.lease_length(request.lease_ms)
        async with contextlib.AsyncExitStack() as stack:
            use = await stack.enter_async_context(self.turn("armed", request, pulse.charge_mas))
            (pulse,) = await self.make_room(use, pulse)
            burn = await self.emitter.arm(use, pulse)
            lease = self._grant(use, lease_ms)
            self.announce_armed(pulse, "flash.arm")
            self._context.spawn(self._keep_armed, use, burn, pulse, stack.pop_all())
        return _flash_lease(lease, pulse.current_ma, pulse.timeout_ms, pulse.limited)

    async def fire(self, request: p.FlashFire) -> Shot:
        pulse = self.pulse(request.current_ma, request.duration_ms)
        async with self.turn("pulse", request, pulse.charge_mas) as use:
            (pulse,) = await self.make_room(use, pulse)
            return self.report(await self.emitter.fire(use, pulse), "flash.fire")

    async def off(self, cause: str) -> None:
        if (use := self._use) is not None:
            use.stop(cause)
            await use.over.wait()

    async def open_session(self, lease_ms: float) -> Lease:
        check_length(lease_ms, limits.CAMERA_LEASE_MS)
        self._admit(None, take_over=True)

        async def close(cause: str) -> None:
            self.session = None
            await self.off(cause)
            self.device.review()
            self._context.publish("camera.closed", self.name, cause)

        lease = self._leases.grant("camera", self.name, lease_ms, limits.CAMERA_LEASE_MS, close)
        self.session = lease
        self.device.review()
        await self.off("camera")
        self._context.publish("camera.opened", self.name, "camera.open")
        return lease

    @contextlib.asynccontextmanager
    async def turn(
        self, mode: Mode, request: p.OnFlash, charge_mas: float, take_over: str | None = None
    ) -> AsyncIterator[Use]:
        """Have the flash alone. However the turn ends, the flash is off and the budget free.

        A torch gives way to its own holder, and with `take_over`, the cause, to anyone.
        """
        holder = None if request.lease is None else self._leases.find(request.lease)
        if holder is not None and holder not in (self.session, self._lease):
            raise Invalid(f"this lease is neither the camera session nor the torch of {self.name}")
        while True:
            self._admit(holder, take_over=take_over is not None)
            self.thermal.admit(self._context.now(), charge_mas, pulse=mode != "torch")
            if self._use is None:
                break
            await self.off(take_over or "superseded")
            if holder is not None and holder.kind == "camera":
                self._leases.find(holder.id)
        self._use = use = Use(mode, request.deadline)
        try:
            with ended_by_departure(use.stop):
                yield use
        finally:
            with anyio.CancelScope(shield=True):
                await self._end_turn(use)

    async def make_room(self, use: Use, *pulses: Pulse) -> list[Pulse]:
        """Claim the power for the strongest of these pulses, and lower those that do not fit."""
        strongest = max(pulse.current_ma for pulse in pulses)
        most = await self._power.claim(use, self.chip.settings, self.chip.flash_ma, strongest)
        use.current_ma = most
        longest_s = max(pulse.timeout_ms for pulse in pulses) / 1000
        self.thermal.note_burning(Burning(use.mode, most, self._context.now(), longest_s))
        return [
            x if x.current_ma <= most else x._replace(current_ma=most, limited=True) for x in pulses
        ]

    def announce_armed(self, pulse: Pulse, cause: str) -> None:
        self._context.publish(
            "flash.armed",
            self.name,
            cause,
            current_ma=pulse.current_ma,
            duration_ms=pulse.timeout_ms,
        )

    def report(self, shot: Shot, cause: str) -> Shot:
        self._last_shot = shot
        self._context.publish("flash.fired", self.name, cause, shot)
        return shot

    def bind(self, driver: Driver) -> None:
        assert driver.flash is not None
        self.emitter.chip, self.thermal.settings = driver.flash, driver.flash.settings

    async def start(self) -> None:
        """The chip's `power_up` has switched the flash off."""
        if (burn := self.emitter.burn) is not None:
            self.lost("reset")
            self.emitter.mark_dark(burn)
            self.emitter.burn = None
        if self._use is None:
            self.thermal.book_leftover(self._context.now())
        await self.device.call(self.chip.configure)
        if self.emitter.masked:
            await self.txmask.drive()

    def lost(self, cause: str) -> None:
        # A use that has lit nothing yet just starts the chip again.
        if self._use is not None and (self.emitter.burn is not None or cause != "reset"):
            self._use.stop(cause)
        if self.emitter.burn is not None:
            self._context.spawn(self.emitter.cut, self.emitter.burn)

    def react(self) -> None:
        faults = self.device.faults
        if self._use is not None and (faults.hot or faults.forbids(Reaction.FLASH_OFF)):
            self._use.stop("fault")

    def power_cut(self) -> None:
        if self.emitter.burn is not None:
            self.emitter.mark_dark(self.emitter.burn)

    def _admit(self, holder: Lease | None, *, take_over: bool) -> None:
        self._context.require_running()
        self.device.require_online()
        if self.reloading:
            raise Busy(f"{self.name} is being reloaded; try again")
        if self.session is not None and holder not in (self.session, self._lease or self.session):
            raise Busy(
                f"a camera session has {self.name}; pass its lease, or wait for camera.closed"
            )
        use = self._use
        gives_way = use is None or use.stopped_by or (use.mode == "torch" and (take_over or holder))
        if use is not None and not gives_way:
            raise Busy(f"{self.name} is in use ({use.mode}); wait, or call flash.off")
        self.device.faults.require_clear(Reaction.FLASH_OFF)

    def _grant(self, use: Use, lease_ms: float) -> Lease:
        if use.stopped_by:
            self.device.faults.require_clear(Reaction.FLASH_OFF)
            self.device.require_online()
            raise Busy(f"{self.name} was taken away before it was lit, by {use.stopped_by}")

        async def undo(cause: str) -> None:
            use.stop(cause)
            await use.over.wait()

        kind: LeaseKind = "torch" if use.mode == "torch" else "arm"
        longest = self.chip.settings.max_lease_ms
        self._lease = self._leases.grant(kind, self.name, lease_ms, longest, undo)
        return self._lease

    async def _keep_torch(self, use: Use, burn: Burn, turn: contextlib.AsyncExitStack) -> None:
        booked = burn.started_at or self._context.now()
        async with turn:
            while not use.stopped_by:
                left_s = self.thermal.left_mas(booked) / use.current_ma - TORCH_MARGIN_S
                if left_s < TORCH_MARGIN_S:
                    use.stop("thermal")
                    break
                await use.signal.wait(min(left_s, 1.0))
                booked, since = self._context.now(), booked
                self.thermal.book(use.current_ma, since, booked)
            await self.emitter.put_out(burn)
            self.thermal.book(use.current_ma, booked, self._context.now())

    async def _keep_armed(
        self, use: Use, burn: Burn, pulse: Pulse, turn: contextlib.AsyncExitStack
    ) -> None:
        async with turn:
            if (shot := await self.emitter.sensor_shot(use, burn, pulse)) is not None:
                self.report(shot, "strobe")
            use.stop("fired")

    async def _end_turn(self, use: Use) -> None:
        try:
            if self.emitter.burn is not None and not self.emitter.burn.failure:
                await self.emitter.put_out(self.emitter.burn)
            if not self.hazard:
                self.thermal.note_burning(None)
            lease, self._lease = self._lease, None
            if lease is not None:
                cause = use.stopped_by or "stopping"
                self._leases.drop(lease, cause)
                self._context.publish("flash.off", self.name, cause, was=use.mode)
            await self._power.release(use)
        finally:
            self._use = None
            use.over.set()
            self.device.review()


def _fit(name: str, value: float, steps: Steps, key: str, limit: float) -> float:
    if value > limit + 1e-9:
        raise Limit(f"{name} {value:g} is above the board's {key}, {limit:g}")
    return min(steps.nearest(value), steps.at_most(limit))


def _flash_lease(
    lease: Lease, current_ma: float, duration_ms: float | None, limited: bool
) -> FlashLease:
    fields = structs.asdict(lease.result())
    return FlashLease(**fields, current_ma=current_ma, duration_ms=duration_ms, limited=limited)
