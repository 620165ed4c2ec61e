"""One device: the way to its bus worker, its power, and whether it is online."""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import anyio

from bld.config import DeviceConfig
from bld.control.context import Context, Signal, log
from bld.control.device.faults import Faults
from bld.control.device.function import Function
from bld.control.device.last_resort import FIRST_GRACE_S, LastResort
from bld.control.device.lines import OPENING_PATIENCE_S
from bld.control.device.supply import Supply
from bld.hardware.interfaces import HardwareError, PortUnavailable
from bld.hardware.ports import Ports, confirm_low
from bld.hardware.worker import PATIENCE_S, Worker
from bld.plugin import Waits
from bld.protocol.errors import Busy, Offline, RequestError

T = TypeVar("T")

DOWN_S = 0.025
"""EN stays low at least this long, so that the chip resets."""


class Restarted(Offline):
    """The chip was not configured when a job reached it, and the job did nothing."""


class _LostRegisters(Exception):
    pass


class Device:
    """Jobs on the worker are atomic. `lock` keeps apart what takes several: power and rails."""

    def __init__(
        self, name: str, config: DeviceConfig, context: Context, worker: Worker, ports: Ports
    ) -> None:
        self.name = name
        self.config = config
        self.context = context
        self.worker = worker
        self.ports = ports
        self.driver = config.plugin.driver(config.settings, ports)
        self.supply: Supply | None = None
        self.functions: list[Function] = []
        """In the order in which they start."""
        self.faults = Faults(self)
        self.lock = anyio.Lock(fast_acquire=True)
        self.alarm = Signal()
        """Wakes the supervisor."""
        self.on_change: Callable[[], None] = lambda: None
        """Called when the device goes offline or comes back, and when its faults change."""
        self.on_answer: Callable[[], None] = lambda: None
        """Called in each start, once the chip has answered and before it is configured."""
        self.online = True
        self.powered = False
        self.ready = False
        """Configured. The worker clears it at a failure, so that no queued job follows."""
        self.leaving = False
        """A reload is taking it down for good."""
        self.retired = False
        self.error: str | None = None
        self.unopened = False
        """The last failure was a port that cannot be opened."""
        self.outages = 0
        self.resets = 0
        self.last_use = context.now()
        self._record = context.wanted.device(name)
        self._opened = False
        self.seen = False
        """It has been started once, so its outputs are known."""
        self._down_until = -math.inf
        self._last_resort = LastResort(self)

    @property
    def resting(self) -> bool:
        """It must be down, whatever is wanted of it."""
        return self.leaving or self.context.suspended

    @property
    def down(self) -> bool:
        return self.online and not self.powered

    @property
    def worth_a_look(self) -> bool:
        """It may be started to see what it shows: that raises no supply, and ends no rest."""
        return self.supplied and (not self.resting or self._record.up is not False)

    @property
    def supplied(self) -> bool:
        return self.supply is None or self.supply.on

    @property
    def can_power_down(self) -> bool:
        """One that is offline stays up, to be probed, unless it is known to be dark."""
        known = self.seen or self.supply is not None
        return self.powered and (self.online or (known and not self.showing))

    @property
    def showing(self) -> bool:
        return any(function.showing for function in self.functions)

    @property
    def needed(self) -> bool:
        if self.resting:
            return False
        wanted = self.config.settings.keep_powered or self.faults.hot
        return wanted or any(function.active for function in self.functions)

    @property
    def needs_order(self) -> bool:
        return any(function.needs_order for function in self.functions)

    def review(self) -> None:
        """An output went off: the chip may now be idle."""
        self.last_use = self.context.now()
        self.alarm.set()

    def faults_changed(self) -> None:
        for function in self.functions:
            function.react()
        self.review()
        self.on_change()

    def require_staying(self) -> None:
        if self.leaving:
            raise Busy(f"{self.name} is being reloaded; try again")

    def require_online(self) -> None:
        if self.retired:
            raise Busy(f"{self.name} is being taken out of service")
        if not self.online:
            raise Offline(f"{self.name} is offline: {self.error}")

    async def use(self, action: Callable[[], T], *, urgent: bool = False) -> T:
        """Run a job on the configured chip, powering it up first if need be."""
        job = partial(self._if_ready, action)
        for last_try in (False, True):
            if not self.ready:
                async with self.lock:
                    await self.wake()
            try:
                return await self.call(job, urgent=urgent)
            except Restarted:
                if last_try:
                    break
        raise Offline(f"{self.name} keeps losing its registers; check its supply")

    async def call(self, action: Callable[[], T], *, urgent: bool = False, keep: bool = False) -> T:
        """Run a job whatever the chip's state. A failure takes the device offline."""
        patience = PATIENCE_S if self._opened else OPENING_PATIENCE_S
        job = partial(self._attempt, action)
        try:
            return await self.worker.submit(job, urgent=urgent, keep=keep, patience=patience)
        except RequestError:
            raise
        except Exception as error:
            raise self._failed(error) from error

    async def run(self, method: Callable[[], Waits], *, urgent: bool = False) -> None:
        """Run a driver's waiting method, leaving the bus to others while it waits."""
        waits = None

        def advance() -> float | None:
            nonlocal waits
            waits = waits or iter(method())
            return next(waits, None)

        while (milliseconds := await self.call(advance, urgent=urgent)) is not None:
            await self.context.pause(milliseconds / 1000)

    def unattended(self, action: Callable[[], object]) -> None:
        """On the worker: run a timer's action, for which nobody waits."""
        if self.ready:
            try:
                action()
            except Exception as error:
                self.failed_unattended(error)

    def failed_unattended(self, error: Exception) -> None:
        self.ready = False
        self.worker.tell(self._failed, error)

    def require_intact(self) -> None:
        """On the worker: give up this job if the chip lost its registers."""
        if not self.driver.intact():
            raise _LostRegisters

    async def wake(self) -> None:
        """With the lock held: have the chip configured."""
        self.require_online()
        self.last_use = self.context.now()
        if not self.ready:
            if self.resting and not self.powered:
                self.context.require_running()
                self.require_staying()
            await self.start()

    async def start_first(self) -> None:
        """An earlier daemon may have left a torch or a lone rail, and the bus may hang."""
        if self._last_resort.hazard:
            self._last_resort.stand_by(FIRST_GRACE_S)
        for function in self.functions:
            await function.recall()
        await self.start_anew()
        self._last_resort.stand_down()

    async def start_anew(self) -> None:
        """Start the chip, whether it is thought to be configured or not."""
        async with self.lock:
            if not self.retired:
                await self.start()

    async def rest(self) -> None:
        """Take a chip down that is not needed, unless its rails or its flash forbid that."""
        async with self.lock:
            if not (self.needed or self.needs_order or self.retired):
                await self.power_down()

    async def retire(self) -> None:
        async with self.lock:
            self.retired = True
            self.review()

    async def start(self) -> None:
        """With the lock held: power up, configure, and apply what is wanted."""
        self.ready = False
        self._note_power(True)
        await self.context.pause(self._down_until - self.context.now())
        if self.supply is not None:
            try:
                await self.supply.acquire(self)
            except Offline as error:
                raise self._failed(HardwareError(str(error))) from error
        await self.run(self._power_up)
        await self.call(self.faults.read)
        self.on_answer()
        for function in self.functions:
            await function.start()
        self.ready = self._opened = self.seen = True
        self.review()
        if not self.online:
            log.info("device is back", device=self.name)
            self._note_online("probe")
        for function in self.functions:
            function.started()

    async def power_down(self) -> None:
        """With the lock held, and the flash and the rails off: take the chip down."""
        if not self.can_power_down:
            return
        self.ready = False
        for function in reversed(self.functions):
            await function.prepare_power_down()
        mute = not self.online
        try:
            await self.run(self.driver.power_down)
        except Offline:
            if not (mute and self.supply):
                raise
        self._note_power(False)
        self._down_until = self.context.now() + DOWN_S
        self.alarm.set()
        if self.supply is not None:
            await self.supply.release(self)
            if not self.supplied:  # Perhaps it never rose, and then tells nobody.
                self.supply_switched(False)

    async def restart(self, cause: str, *, but_bias: bool = False) -> bool:
        """Reset the chip and start it again. Returns false if nothing can reset it now.

        It is powered down, unless its rails are on or `but_bias` asks for the gentler reset.
        """
        async with self.lock:
            if not self.ready:
                return False
            but_bias |= self.needs_order
            able = await self.call(partial(self.driver.can_reset, but_bias=but_bias))
            able |= not but_bias and self.supply is not None and self.supply.users == {self}
            if not able or any(f.needs_order and not f.is_bias for f in self.functions):
                return False
            if but_bias:
                self.ready = False
                await self.run(self.driver.reset_but_bias)
            else:
                await self.power_down()
            self._note_reset(cause)
            await self.wake()
            return True

    async def cut_power(self) -> None:
        """Drop EN, or failing that the supply, whatever the chip and its bus are doing."""
        if self.driver.enable is not None:
            self._down_until = self.context.now() + DOWN_S
            try:
                await self.context.pins.submit(
                    partial(confirm_low, self.driver.enable), urgent=True
                )
            except HardwareError:
                if self.supply is None:
                    raise
            else:
                self.supply_lost()
                return
        if self.supply is None:
            raise HardwareError("the board file gives no enable pin and no supply")
        try:
            await self.supply.cut()
        except Offline as error:
            raise HardwareError(str(error)) from error

    def supply_lost(self) -> None:
        self.ready = False
        self.alarm.set()
        for function in self.functions:
            function.power_cut()

    @property
    def switched(self) -> bool:
        """Powering it down takes its power, so that nobody else can light it then."""
        return self.driver.enable is not None or not self.supplied

    async def held_down(self) -> bool:
        """Whether it is known to have no power."""
        if not self.supplied or (enable := self.driver.enable) is None:
            return not self.supplied
        try:
            return not await self.context.pins.submit(enable.get, urgent=True)
        except HardwareError:
            return False

    def supply_switched(self, on: bool) -> None:
        """A chip that gets power may light by its own defaults, so it is started at once."""
        self.alarm.set()
        if on and self.supply is not None and not self.powered and not self.retired:
            self.supply.users.add(self)
            self._note_power(True)
            self.context.spawn(self._start_with_supply)
        elif not on and not self.online and not self.powered:
            self._note_online("supply_off")

    async def settled(self) -> None:
        """Wait until a device that just failed is back, or has been made safe without its bus."""
        await self._last_resort.settled.wait()

    async def _start_with_supply(self) -> None:
        async with self.lock:
            if self.powered and not self.ready and not self.retired:
                await self.start()

    def _note_online(self, cause: str) -> None:
        self.online, self.error = True, None
        self._last_resort.stand_down()
        self.context.publish("device.online", self.name, cause)
        self.on_change()

    def _note_power(self, up: bool) -> None:
        self.powered = self._record.up = up
        self.context.wanted.keep()

    def _power_up(self) -> Waits:
        if self.driver.registers is not None:
            self.driver.registers.forget()
        return self.driver.power_up()

    def _if_ready(self, action: Callable[[], T]) -> T:
        if not self.ready:
            raise Restarted(f"{self.name} is starting again")
        return action()

    def _attempt(self, action: Callable[[], T]) -> T:
        try:
            return action()
        except RequestError:
            raise
        except Exception:
            self.ready = False
            raise

    def _note_reset(self, cause: str) -> None:
        self.resets += 1
        log.warning("chip was reset", device=self.name, cause=cause)
        self.context.publish("device.reset", self.name, cause)

    def _failed(self, error: Exception) -> Offline:
        self.ready = False
        self.alarm.set()
        if not (self.powered or self.supplied):
            return Offline(f"{self.name} has no power: its supply is off")
        if isinstance(error, _LostRegisters):
            self._note_reset("lost_registers")
            for function in self.functions:
                function.lost("reset")
            return Restarted(f"{self.name} lost its registers; check its supply")
        known = isinstance(error, HardwareError)
        reason = (
            str(error).removeprefix(f"{self.name}: ")
            if known
            else f"its plugin failed with {error!r}"
        )
        if reason != self.error:
            log.error(
                "device is offline", device=self.name, error=reason, exc_info=not known and error
            )
        self.error, self.unopened = reason, isinstance(error, PortUnavailable)
        self._opened |= not self.unopened
        if self.online:
            self.online = False
            self.outages += 1
            self.context.publish("device.offline", self.name, "bus_error", error=reason)
            for function in self.functions:
                function.lost("offline")
            self.on_change()
            self._last_resort.stand_by()
        elif self._last_resort.hazard:
            self._last_resort.stand_by()
        return Offline(f"{self.name} is offline: {reason}")
