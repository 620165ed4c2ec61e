"""A pair of LCD bias rails: both on or both off, and always in the board's order."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Protocol

import anyio

from bld.control.device.device import Device, Restarted
from bld.control.device.function import Function
from bld.plugin import Bias, Driver, Rails, Reaction, Steps, Waits
from bld.protocol.errors import Busy, Invalid, Limit, Offline
from bld.protocol.results import BiasState, Span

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

    def __init__(self, device: Device) -> None:
        assert device.driver.bias is not None
        self.device = device
        self.name = device.name
        self.chip: Bias = device.driver.bias
        self.owners: dict[Owner, bool] = {}
        """The panels that are powered by it, and whether each sleeps."""
        self.on = False
        self.wanted = self.chip.settings.on_at_start
        self._context = device.context
        self._volts = self._board_volts()
        self._rails = OFF
        """As the chip last confirmed them."""
        self._maybe = OFF
        """As last commanded: a write that failed may have landed all the same."""
        self._sleeping = False
        self._adopted = False

    @property
    def active(self) -> bool:
        return any(self._rails) or self._desired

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
        return any(self._rails)

    @property
    def _lone(self) -> bool:
        return self._rails not in (ON, OFF)

    @property
    def _desired(self) -> bool:
        return self.wanted and not (self._context.suspended or self.device.faults.hot)

    def state(self) -> BiasState:
        boost = self.chip.boost_v(*self._volts)
        return BiasState(self.name, self.on, self.on and self._sleeping, *self._volts, boost)

    def spans(self) -> tuple[Span, Span]:
        """The voltages that `bias.set` may ask for."""
        chip, settings = self.chip, self.chip.settings
        return (
            _span(chip.positive_steps, settings.positive_range_v or (settings.positive_v,)),
            _span(chip.negative_steps, settings.negative_range_v or (settings.negative_v,)),
        )

    async def turn_on(self, cause: str, owner: Owner | None = None) -> None:
        async def work() -> None:
            self._context.require_running()
            self.device.faults.require_clear(Reaction.BIAS_OFF)
            await self.device.wake()
            if owner is not None:
                await self._set_sleeping(False, cause)
            await self._rise(cause)
            self.wanted = True
            if owner is not None:
                self.owners[owner] = False

        await self._exclusively(work)

    async def turn_off(self, cause: str, owner: Owner | None = None) -> None:
        """For an owner, the rails go down only if it is the last."""

        async def work() -> None:
            others = {panel: asleep for panel, asleep in self.owners.items() if panel is not owner}
            if others and owner is None:
                panels = ", ".join(panel.name for panel in others)
                raise Busy(f"{self.name} powers the panel {panels}; use panel.off")
            if self.on or owner is None:
                self.device.require_online()
            if self.on:
                await self.device.wake()
                if others:
                    await self._set_sleeping(all(others.values()), cause)
                else:
                    await self._fall(cause)
            if owner is not None:
                self.owners.pop(owner, None)
            self.wanted = self.wanted and bool(self.owners)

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
        if positive_v is None and negative_v is None:
            raise Invalid("give positive_v, negative_v or both")
        if negative_v is not None and negative_v > 0:
            raise Invalid(f"negative_v is below zero: did you mean {-negative_v:g}?")
        positive_span, negative_span = self.spans()
        positive = _within("positive", positive_v, positive_span, self.chip.positive_steps)
        negative = _within("negative", negative_v, negative_span, self.chip.negative_steps)

        async def work() -> None:
            self.device.require_online()
            volts = (positive or self._volts[0], negative or self._volts[1])
            if volts != self._volts:
                if self.device.powered:
                    await self.device.wake()
                    await self._run(partial(self.chip.set_voltages, *volts))
                self._volts = volts
                self._publish("bias.changed", "bias.set")

        await self._exclusively(work)

    async def reconcile(self, cause: str) -> None:
        """Bring rails that no panel owns to what is wanted, and allowed."""

        async def work() -> None:
            if not self.owners and self.on != self._desired:
                await self.device.wake()
                await (self._rise(cause) if self._desired else self._fall(cause))

        await self._exclusively(work)

    def bind(self, driver: Driver) -> None:
        assert driver.bias is not None
        before, self.chip = self.chip.settings, driver.bias
        if before != self.chip.settings and self._volts != self._board_volts():
            self._volts = self._board_volts()
            self._publish("bias.changed", "reload")

    async def start(self) -> None:
        confirmed, self._rails = self._rails, await self.device.call(self._configure)
        self._maybe = self._rails
        if self._lone or (self._adopted and self._rails != confirmed):
            await self._context.pause((UNSEEN_SWITCH_MS + self.chip.settings.delay_ms) / 1000)
        if not self._adopted:
            self._adopted = True
            self.on = self.on or self._rails == ON
            self.wanted = self.wanted or self._rails == ON
        if self.on and self._rails != ON:
            self._note_lost("reset")
        if self._lone or (self._rails == ON and not (self.owners or self._desired)):
            await self._fall("restored")
        if self._desired and not self.owners:
            await self._rise("restored")

    def adopt(self, owner: Owner) -> None:
        """A panel was found powered."""
        self.owners[owner] = False
        self.on = self.wanted = True

    def disown(self, owner: Owner) -> None:
        """A panel is gone that could not switch the rails off; recovery will."""
        if self.owners.pop(owner, None) is not None and not self.owners:
            self.wanted = False

    def react(self) -> None:
        if self.device.faults.forbids(Reaction.BIAS_OFF):
            self.wanted = False

    def power_cut(self) -> None:
        self._rails = self._maybe = OFF
        if self.on:
            self._note_lost("power_cut")

    def _board_volts(self) -> tuple[float, float]:
        return self.chip.settings.positive_v, self.chip.settings.negative_v

    def _configure(self) -> Rails:
        self.chip.configure(*self._volts)
        rails = self.chip.found()
        self._sleeping = self._sleeping and rails == ON
        self.chip.sleep(self._sleeping)
        return rails

    def _note_lost(self, cause: str) -> None:
        self.on = False
        self._publish("bias.off", cause)
        owners, self.owners = self.owners, {}
        for panel in owners:
            self.wanted = False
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
                self.device.review()

    async def _rise(self, cause: str) -> None:
        if self._rails != ON:
            await self._switch(ON)
            await self.device.call(self.device.faults.read)
            faults = self.device.faults
            if faults.hot or faults.forbids(Reaction.BIAS_OFF):
                await self._switch(OFF)
                faults.require_clear(Reaction.BIAS_OFF)
        if not self.on:
            self.on = True
            self._publish("bias.on", cause)

    async def _fall(self, cause: str) -> None:
        await self._set_sleeping(False, cause)
        await self._switch(OFF)
        if self.on:
            self.on = False
            self._publish("bias.off", cause)

    async def _switch(self, goal: Rails) -> None:
        settings = self.chip.settings
        first = Rails(settings.order == "positive-first", settings.order == "negative-first")
        stages = (goal,) if self.chip.keeps_order or self._lone else (first, goal)
        for stage in stages if self._rails != goal else ():
            await self._run(partial(self._command, stage))
            if stage != goal:
                await self._context.pause(settings.delay_ms / 1000)

    def _command(self, rails: Rails) -> Waits:
        """On the worker, which alone knows of a write that lands after its bus hung."""
        self._maybe = rails
        for milliseconds in self.chip.switch(rails):
            self._rails = rails
            yield milliseconds
        self._rails = rails

    def _sleep(self, sleeping: bool) -> Waits:
        self.chip.sleep(sleeping)
        return ()

    async def _run(self, method: Callable[[], Waits]) -> None:
        def checked() -> Waits:
            # On a chip that was reset, a cached enable bit raises the rails at its own voltages.
            self.device.require_intact()
            return method()

        await self.device.run(checked, urgent=True)

    async def _set_sleeping(self, sleeping: bool, cause: str) -> None:
        if sleeping != self._sleeping:
            await self._run(partial(self._sleep, sleeping))
            self._sleeping = sleeping
            self._publish("bias.changed", cause)

    def _publish(self, event: str, cause: str) -> None:
        self._context.publish(event, self.name, cause, self.state())


def _span(steps: Steps, allowed: tuple[float, ...]) -> Span:
    return Span(steps.at_least(min(allowed)), steps.at_most(max(allowed)), abs(steps.step))


def _within(rail: str, volts: float | None, span: Span, steps: Steps) -> float | None:
    if volts is None:
        return None
    if not span.min - 1e-6 <= volts <= span.max + 1e-6:
        fixed = span.min == span.max
        allowed = (
            f"is fixed at {span.min:g}" if fixed else f"may be from {span.min:g} to {span.max:g}"
        )
        raise Limit(
            f"{rail}_v {allowed}, not {volts:g}; {rail}_range_v in the board file sets that range"
        )
    return steps.nearest(volts)
