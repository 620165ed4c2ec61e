"""A pair of LCD bias rails: both on or both off, and always in the board's order."""

import math
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Protocol

import anyio

from bld.control.device.device import Device, Restarted
from bld.control.device.function import Function
from bld.control.panel import voltages
from bld.plugin import Bias, Driver, Rails, Reaction, Waits
from bld.protocol.errors import Busy, Fault, Offline
from bld.protocol.results import BiasState

OFF = Rails(False, False)
ON = Rails(True, True)
UNSEEN_SWITCH_MS = 50
"""Rails that were switched without our seeing it get this long to settle or discharge."""


class Owner(Protocol):
    """A panel that uses the rails."""

    name: str

    def rails_lost(self) -> None: ...


class BiasControl(Function):
    """What is wanted changes only when a request succeeds, so recovery undoes a failed one."""

    is_bias = True

    def __init__(self, device: Device) -> None:
        assert device.driver.bias is not None
        self.device = device
        self.name = device.name
        self.chip: Bias = device.driver.bias
        self.owners: dict[Owner, bool] = {}
        """The panels that are powered by it, and whether each sleeps."""
        self.on = False
        self.record = device.context.wanted.bias(self.name)
        self._context = device.context
        self._rails = OFF
        """As the chip last confirmed them."""
        self._maybe = self._first if self.record.alone and device.supplied else OFF
        """As last commanded: a write that failed may have landed all the same."""
        self._settles_at = -math.inf
        """The end of the last switch, for which nobody waits if its bus hung."""
        self._seen = False
        self._tripped = False
        """A fault came while they were on, so they go down even if it is gone by then."""
        voltages.forget_out_of_range(self.chip, self.record)
        if self.record.on is None and self.chip.settings.on_at_start:
            self.record.on = True

    @property
    def active(self) -> bool:
        return any(self._rails) or self._desired or bool(self.owners)

    @property
    def needs_order(self) -> bool:
        return any(self._rails)

    @property
    def hazard(self) -> bool:
        return self._lone or (self.doubt and self._rails == OFF)

    @property
    def doubt(self) -> bool:
        return self._maybe not in (ON, OFF)

    @property
    def showing(self) -> bool:
        return any(self._rails) or any(self._maybe) or (self.on and not self._seen)

    @property
    def stranded(self) -> bool:
        """A rise that failed may have left a rail up."""
        return any(self._maybe) and not self.on

    @property
    def _lone(self) -> bool:
        return self._rails not in (ON, OFF)

    @property
    def _first(self) -> Rails:
        order = self.chip.settings.order
        return Rails(order == "positive-first", order == "negative-first")

    @property
    def _desired(self) -> bool:
        return bool(self.record.on) and not (self.device.resting or self.device.faults.hot)

    @property
    def _volts(self) -> tuple[float, float]:
        return voltages.in_force(self.chip, self.record)

    def state(self) -> BiasState:
        boost = self.chip.boost_v(*self._volts)
        return BiasState(self.name, self.on, self.on and self.record.sleeping, *self._volts, boost)

    async def turn_on(self, cause: str, owner: Owner | None = None) -> None:
        async def work() -> None:
            if owner is None:
                self._context.require_running()
                self.device.require_staying()
            self.device.faults.require_clear(Reaction.BIAS_OFF)
            await self.device.wake()
            if owner is not None:
                await self._set_sleeping(False, cause)
            await self._rise(cause)
            if owner is not None:
                self.owners[owner] = False
            elif not self.owners:
                self.record.on = True

        await self._exclusively(work)

    async def turn_off(self, cause: str, owner: Owner | None = None) -> None:
        """For an owner, the rails go down only if it is the last."""

        async def work() -> None:
            others = {panel: asleep for panel, asleep in self.owners.items() if panel is not owner}
            if others and owner is None:
                panels = ", ".join(panel.name for panel in others)
                raise Busy(f"{self.name} powers the panel {panels}; use panel.off")
            if self.on or self.stranded or owner is None:
                self.device.require_online()
            if self.on or self.stranded:
                await self.device.wake()
                if others:
                    await self._set_sleeping(all(others.values()), cause)
                else:
                    await self._fall(cause)
            if owner is not None:
                self.owners.pop(owner, None)
            else:
                self.record.on = False

        await self._exclusively(work)

    async def confirm(self) -> None:
        """Ask the chip, which may have been reset or have tripped since it was last polled."""

        async def work() -> None:
            await self.device.wake()
            await self.device.call(self._look, urgent=True)

        await self._exclusively(work)

    async def rest(self, owner: Owner, asleep: bool, cause: str) -> None:
        """Periodic mode starts when every panel on these rails sleeps."""

        async def work() -> None:
            await self.device.wake()
            if owner not in self.owners:
                raise Offline(f"{self.name} lost its rails; the panel is being started again")
            await self._set_sleeping(all((self.owners | {owner: asleep}).values()), cause)
            self.owners[owner] = asleep

        await self._exclusively(work)

    async def set_voltages(self, positive_v: float | None, negative_v: float | None) -> None:
        positive, negative = voltages.checked(self.chip, positive_v, negative_v)

        async def work() -> None:
            self.device.require_online()
            record, before = self.record, self._volts
            volts = (positive or before[0], negative or before[1])
            if volts != before and self.device.powered:
                await self.device.wake()
                await self._run(partial(self.chip.set_voltages, *volts))
            record.positive_v = positive or record.positive_v
            record.negative_v = negative or record.negative_v
            voltages.forget_out_of_range(self.chip, self.record)
            if volts != before:
                self._publish("bias.changed", "bias.set")

        await self._exclusively(work)

    async def reconcile(self, cause: str) -> None:
        """Bring rails that no panel owns to what is wanted, and allowed."""

        async def work() -> None:
            if not self.owners and self.on and (self._tripped or not self._desired):
                await self.device.wake()
                await self._fall(cause)
            if not self.owners and self._desired and not self.on:
                await self.device.wake()
                await self._rise(cause)

        await self._exclusively(work)

    def bind(self, driver: Driver) -> None:
        assert driver.bias is not None
        before, self.chip = self._volts, driver.bias
        voltages.forget_out_of_range(self.chip, self.record)
        if before != self._volts:
            self._publish("bias.changed", "reload")

    async def start(self) -> None:
        record, device, confirmed = self.record, self.device, self._rails
        unseen_switch_s = (UNSEEN_SWITCH_MS + self.chip.settings.delay_ms) / 1000
        if record.switching and not self._seen:
            await self._context.pause(unseen_switch_s)
        await self._settle()
        self._rails = self._maybe = await device.call(self._configure)
        record.sleeping &= self._rails == ON and bool(self.owners)
        await device.run(partial(self._sleep, record.sleeping))
        if self._lone or (self._seen and self._rails != confirmed):
            await self._context.pause(unseen_switch_s)
        if not self._seen and self._rails == ON:
            self.on, record.on = True, not self.owners if record.on is None else record.on
        self._seen = True
        if self.on and self._rails != ON:
            self._note_lost("reset")
        if self._lone or (self._rails == ON and not (self.owners or self._desired)):
            await self._fall("restored")
        if self._desired and not self.owners:
            await self._rise("restored")
        self._note_switching(False)

    def adopt(self, owner: Owner, *, asleep: bool) -> None:
        """A panel was left powered. If the chip has not been seen yet, `start` checks that."""
        self.owners[owner] = asleep
        self.on = self.on or not self._seen
        if not self.on:
            self._note_lost("reset")

    def expect_stranger(self) -> None:
        """A panel that the wanted state does not know, as after a renaming, may be using them."""
        if not (self._seen or self.record.on or self.chip.settings.on_at_start):
            self.record.on = None

    def react(self) -> None:
        faults = self.device.faults
        shorted = faults.forbids(Reaction.BIAS_OFF)
        self._tripped |= any(self._maybe) and (shorted or faults.hot)
        if shorted and self.record.on:
            self.record.on = False
            self._context.wanted.keep()

    async def prepare_power_down(self) -> None:
        await self._settle()

    def power_cut(self) -> None:
        self._rails = self._maybe = OFF
        self.record.alone = False
        if self.on:
            self._note_lost("power_cut")

    async def _settle(self) -> None:
        await self._context.pause(self._settles_at - self._context.now())

    def _configure(self) -> Rails:
        self.chip.configure(*self._volts)
        return self.chip.found()

    def _look(self) -> None:
        self.device.require_intact()
        self.device.faults.read()

    def _note_switching(self, switching: bool) -> None:
        self.record.switching = switching
        self.record.alone &= switching
        self.record.on = bool(self.record.on) if switching else self.record.on
        self._context.wanted.keep()

    def _note_lost(self, cause: str) -> None:
        self.on = self._tripped = False
        self._publish("bias.off", cause)
        owners, self.owners = self.owners, {}
        for panel in owners:
            panel.rails_lost()

    async def _exclusively(self, work: Callable[[], Awaitable[None]]) -> None:
        """Run a whole sequence. A failed one ends only when no lone rail is left."""
        was_online = self.device.online
        with anyio.CancelScope(shield=True):
            try:
                async with self.device.lock:
                    try:
                        await work()
                    except Restarted:
                        await work()
            except Offline:
                if was_online:
                    await self.device.settled()
                raise
            finally:
                self._context.wanted.keep()
                self.device.review()

    async def _rise(self, cause: str) -> None:
        if self._rails != ON:
            await self._switch(ON)
        await self.device.call(self._look, urgent=True)
        if self._tripped:
            if not self.owners:
                await self._fall(cause)
            self.device.faults.require_clear(Reaction.BIAS_OFF)
            raise Fault(f"{self.name} had a fault that has passed, and its rails are down for it")
        if not self.on:
            self.on = True
            self._publish("bias.on", cause)

    async def _fall(self, cause: str) -> None:
        await self._set_sleeping(False, cause)
        await self._switch(OFF)
        self._tripped = False
        if self.on:
            self.on = False
            self._publish("bias.off", cause)

    async def _switch(self, goal: Rails) -> None:
        settings = self.chip.settings
        stages = (goal,) if self.chip.keeps_order or self._lone else (self._first, goal)
        if self._rails == goal:
            return
        self.record.alone = self._lone or len(stages) > 1
        self._note_switching(True)
        for stage in stages:
            await self._run(partial(self._command, stage))
            if stage != goal:
                await self._context.pause(settings.delay_ms / 1000)
        self._note_switching(False)

    def _command(self, rails: Rails) -> Waits:
        """On the worker, which alone knows of a write that lands after its bus hung."""
        self._maybe = rails
        for milliseconds in self.chip.switch(rails):
            self._settles_at = self._context.now() + milliseconds / 1000
            self._rails = rails
            yield milliseconds
        self._rails = rails

    def _sleep(self, sleeping: bool) -> Waits:
        return self.chip.sleep(sleeping) or ()

    async def _run(self, method: Callable[[], Waits]) -> None:
        def checked() -> Waits:
            # On a chip that was reset, a cached enable bit raises the rails at its own voltages.
            self.device.require_intact()
            return method()

        await self.device.run(checked, urgent=True)

    async def _set_sleeping(self, sleeping: bool, cause: str) -> None:
        if sleeping != self.record.sleeping:
            self._note_switching(True)
            await self._run(partial(self._sleep, sleeping))
            self.record.sleeping = sleeping
            self._note_switching(False)
            self._publish("bias.changed", cause)

    def _publish(self, event: str, cause: str) -> None:
        self._context.publish(event, self.name, cause, self.state())
