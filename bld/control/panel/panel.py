"""A panel: one sequence at a time, each run to its end or undone."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Literal, TypeVar

import anyio

from bld.config import PanelSettings
from bld.control.backlight.light import PANEL_OFF, BacklightControl, Motion
from bld.control.context import Context, Signal, log, together
from bld.control.device.device import OPENING_PATIENCE_S
from bld.control.panel.rails import BiasControl
from bld.control.panel.sequence import Action, final_levels, pin_name, sequences, undone
from bld.hardware.interfaces import HardwareError, LineAddress
from bld.hardware.ports import Ports
from bld.plugin import Reaction
from bld.protocol.errors import Busy, Fault, Invalid, Offline, RequestError
from bld.protocol.results import PanelState

Goal = Literal["on", "off", "sleep"]
State = Literal["off", "starting", "on", "sleep", "stopping"]
T = TypeVar("T")

ATTEMPTS = 3
URGENT = ("fault", "reset")
"""With these causes the backlight goes off without its fade."""


class Panel:
    """`wanted` is what was last asked for with success; heat and suspend override it for a time.

    A panel that could not finish going down stays "stopping" until its device is back.
    """

    def __init__(
        self,
        name: str,
        settings: PanelSettings,
        context: Context,
        biases: Mapping[str, BiasControl],
        backlights: Mapping[str, BacklightControl],
    ) -> None:
        self.name = name
        self.owner = f"panel:{name}"
        self.wanted: Goal = "on" if settings.on_at_start else "off"
        self._context = context
        self._lock = anyio.Lock(fast_acquire=True)
        self._state: State = "off"
        self._damaged = False
        self._reconciling = False
        self._retiring = self._retired = False
        self._unseen = False
        """A device was offline at the start, so the panel may turn out to be on."""
        self._changed = Signal()
        self.rearrange(settings)
        everything = (*settings.on, *(settings.off or ()))
        self.biases = {s.bias: biases[s.bias] for s in everything if s.bias}
        self.backlights = {s.backlight: backlights[s.backlight] for s in everything if s.backlight}
        self._parts: list[BiasControl | BacklightControl] = [*self.biases.values()]
        self._parts += self.backlights.values()
        platform = context.platform
        ports = Ports(self.owner, platform.backend, platform.clock, platform.trace)
        addresses = dict.fromkeys(step.line for step in everything if step.line is not None)
        self._lines = {line: ports.line(pin_name(line), line) for line in addresses}
        self._close_gates("start")

    def rearrange(self, settings: PanelSettings) -> None:
        """Take other steps, over the same devices and lines."""
        self.settings = settings
        self._on, self._off = sequences(settings)

    def state(self) -> PanelState:
        return PanelState(self.name, self._state)

    async def adopt(self) -> None:
        """Take over a panel that was left powered, changing no level."""
        self._unseen = not all(part.device.online for part in self._parts)
        wanted = final_levels(self._on)
        lit = any(light.written_code for light in self.backlights.values())
        railed = all(bias.on or not bias.device.online for bias in self.biases.values())
        with contextlib.suppress(Offline):
            levels = {line: await self._on_line(self._lines[line].get) for line in wanted}
            powered = any(bias.on for bias in self.biases.values()) or any(levels.values())
            if railed and (lit or (powered and levels == wanted)):
                self.wanted, self._unseen = "on", False
                self._enter("on", "adopted")
                for bias in self.biases.values():
                    bias.adopt(self)
                for light in self.backlights.values():
                    light.uncover(PANEL_OFF.reason, Motion("adopted", self._context.now()))
                    self._context.spawn(light.show)
                await self._drive(wanted)
            elif lit:
                self.wanted = "on"

    async def tidy(self) -> None:
        """After every panel had its chance to adopt: put this one properly off, if it is not on."""
        if self._state == "on":
            return
        unowned = [bias for bias in self.biases.values() if bias.on and not bias.owners]
        lit = any(light.written_code for light in self.backlights.values())
        if lit or (unowned and self._lines):
            self._damaged = True
        elif all(bias.device.online for bias in self.biases.values()):
            with contextlib.suppress(Offline):
                await self._drive(final_levels(self._off))

    async def request(self, goal: Goal, cause: str) -> PanelState:
        """Shielded, like every sequence: no cancellation leaves half of one."""
        with anyio.CancelScope(shield=True):
            async with self._lock:
                if goal != "off":
                    self._context.require_running()
                    if self._retiring:
                        raise Busy(f"the panel {self.name} is being reloaded; try again")
                    if goal == "sleep" and self._state == "off":
                        raise Invalid(
                            f"the panel {self.name} is off; only one that is on can sleep"
                        )
                    self._require_fit()
                try:
                    await self._reach(goal, cause, forced=False)
                except RequestError:
                    self.review("restored")
                    raise
                self.wanted = goal
                self._unseen &= goal == "off"
        return PanelState(self.name, goal)

    async def reconcile(self, cause: str) -> None:
        """Go to what is wanted, and allowed. A failure waits for the next change of a device."""
        with anyio.CancelScope(shield=True):
            async with self._lock:
                self._reconciling = False
                if self._retired:
                    return
                online = all(part.device.online for part in self._parts)
                if self._unseen and online and self._state == "off":
                    await self.adopt()
                    await self.tidy()
                faults = [bias.device.faults for bias in self.biases.values()]
                if any(each.forbids(Reaction.BIAS_OFF) for each in faults):
                    self.wanted, cause = "off", "fault"
                hot = any(each.hot for each in faults)
                held_down = hot or self._retiring or self._context.suspended
                goal = "off" if held_down else self.wanted
                if goal == "off" or online:
                    await self._reach(goal, cause, forced=True)

    async def retire(self, cause: str) -> None:
        """Power down for good, and let go of the lines. Its backlights stay covered."""
        self.wanted, self._retiring = "off", True
        for _ in range(ATTEMPTS):
            with contextlib.suppress(RequestError):
                await self.reconcile(cause)
                break
            await together([part.device.settled() for part in self._parts])
        self._retired = True
        for bias in self.biases.values():
            bias.disown(self)
        await self._on_line(partial(self._context.platform.backend.close, self.owner))

    def review(self, cause: str) -> None:
        self._changed.set()
        if self._state == "starting" and cause == "fault":
            self._close_gates(cause)
        if not self._reconciling:
            self._reconciling = True
            self._context.spawn(self.reconcile, cause)

    def rails_lost(self) -> None:
        """The panel needs its whole sequence again, and no light until then."""
        self._damaged = True
        self._close_gates("reset")
        self.review("reset")

    def _close_gates(self, cause: str) -> None:
        for light in self.backlights.values():
            light.cover(PANEL_OFF.reason, PANEL_OFF, Motion(cause, self._context.now()))
            if light.written_code:
                self._context.spawn(light.move, None, cause)

    async def _reach(self, goal: Goal, cause: str, *, forced: bool) -> None:
        if self._damaged or self._state == "stopping":
            await self._go_down(cause, forced=True)
        state = self._state
        if goal == state:
            if goal == "sleep":
                await self._rest(True, cause)  # A failed request may have ended periodic mode.
            return
        lights = [action for action in self._on if action.step.backlight]
        if goal == "off":
            await self._go_down(cause, forced=forced)
        elif state == "off":
            self._enter("starting", cause)
            await self._run("on", [a for a in self._on if goal == "on" or a not in lights], cause)
            if goal == "sleep":
                self._state = "on"
                await self._rest(True, cause)
            self._enter(goal, cause)
        elif goal == "sleep":
            await self._run("sleep", [a for a in self._off if a.step.backlight], cause)
            await self._rest(True, cause, undo=lights)
            self._enter("sleep", cause)
        else:
            await self._rest(False, cause)
            await self._run("wake", lights, cause)
            self._enter("on", cause)

    async def _go_down(self, cause: str, *, forced: bool) -> None:
        before, self._damaged = self._state, False
        actions = [a for a in self._off if before != "sleep" or not a.step.backlight]
        if before != "stopping":
            self._enter("stopping", cause)
        if forced:
            await self._force("off", actions, cause)
        else:
            await self._run("off", actions, cause, back_to=before)
        self._enter("off", cause)

    async def _rest(self, asleep: bool, cause: str, undo: Sequence[Action] = ()) -> None:
        try:
            for bias in self.biases.values():
                await bias.rest(self, asleep, cause)
        except RequestError:
            with contextlib.suppress(RequestError):
                for bias in self.biases.values():
                    await bias.rest(self, not asleep, cause)
            await self._force("undo", undo, cause)
            raise

    async def _run(
        self, sequence: str, actions: Sequence[Action], cause: str, back_to: State | None = None
    ) -> None:
        """Run the actions, or else undo them and leave the panel as it was."""
        for index, action in enumerate(actions):
            try:
                await self._perform(sequence, index, action, cause)
            except RequestError as error:
                # A backlight's gate has moved even if its chip did not hear of it, and a fault
                # may be noticed after the step.
                faulted = isinstance(error, Fault)
                done = actions[: index + (faulted or bool(action.step.backlight))]
                if self._state == "starting":
                    self._state, back_to = "stopping", "off"
                try:
                    await self._force("undo", undone(done), "fault" if faulted else cause)
                except RequestError:
                    self._damaged = True
                else:
                    if back_to is not None:
                        self._enter(back_to, "failed")
                message = f"panel {self.name}: step {index + 1} of {sequence} ({action}): {error}"
                raise type(error)(message, step=str(action), index=index + 1) from error

    async def _force(self, sequence: str, actions: Sequence[Action], cause: str) -> None:
        """Run the actions with no undoing. Only a backlight may fail on the way."""
        for index, action in enumerate(actions):
            try:
                await self._perform(sequence, index, action, cause, fade=cause not in URGENT)
            except RequestError:
                if not action.step.backlight:
                    raise

    async def _perform(
        self, sequence: str, index: int, action: Action, cause: str, *, fade: bool = True
    ) -> None:
        step, about = action.step, {"index": index + 1, "step": str(action)}
        try:
            if step.wait_ms is not None:
                await self._wait(step.wait_ms / 1000)
            elif step.line is not None:
                await self._drive({step.line: action.up})
            elif step.bias is not None:
                bias = self.biases[step.bias]
                await (bias.turn_on if action.up else bias.turn_off)(cause, self)
            elif step.backlight is not None:
                await self._light(self.backlights[step.backlight], action, cause, fade)
            if self._state == "starting":
                self._require_fit()
        except RequestError as error:
            log.warning("a panel's step failed", panel=self.name, error=str(error), **about)
            self._context.publish("panel.failed", self.name, cause, None, error=str(error), **about)
            raise
        self._context.publish("panel.step", self.name, cause, None, sequence=sequence, **about)

    @property
    def _shorted(self) -> bool:
        biases = self.biases.values()
        return any(b.on and b.device.faults.forbids(Reaction.BIAS_OFF) for b in biases)

    def _require_fit(self) -> None:
        for bias in self.biases.values():
            bias.device.faults.require_clear(Reaction.BIAS_OFF)

    async def _wait(self, seconds: float) -> None:
        """A fault ends a wait on the way up; a shorted rail, every wait until both are down."""
        end = self._context.now() + seconds
        while (left := end - self._context.now()) > 1e-9 and not self._shorted:
            await self._changed.wait(max(left, 0.001))
            if self._state == "starting":
                self._require_fit()

    async def _light(self, light: BacklightControl, action: Action, cause: str, fade: bool) -> None:
        step, now = action.step, self._context.now()
        motion = Motion(cause, now, step.fade_ms if fade else 0)
        if not action.up:
            await light.move(light.cover(PANEL_OFF.reason, PANEL_OFF, motion), cause)
            return
        if self._damaged:
            raise Offline("the rails were lost on the way")
        if step.level is not None and not light.plan.user.target:
            light.set_level(step.level, Motion(cause, now))
        fading = light.uncover(PANEL_OFF.reason, motion)
        light.device.require_online()
        await light.move(fading, cause)

    async def _drive(self, levels: Mapping[LineAddress, bool]) -> None:
        for line, level in levels.items():
            await self._on_line(partial(self._lines[line].set, level))

    async def _on_line(self, action: Callable[[], T]) -> T:
        try:
            return await self._context.pins.submit(action, patience=OPENING_PATIENCE_S)
        except HardwareError as error:
            raise Offline(str(error)) from error

    def _enter(self, state: State, cause: str) -> None:
        self._state = state
        self._context.publish(f"panel.{state}", self.name, cause)
