"""A panel: its goal, and the sequences that reach it, each run to its end or undone."""

import asyncio
import contextlib
from collections.abc import Sequence

import anyio

from bld.config import PanelSettings
from bld.control.context import log
from bld.control.panel.parts import Parts, Stock
from bld.control.panel.sequence import Action, final_levels, sequences, undone
from bld.control.panel.waiting import Waiting
from bld.control.wanted.state import Goal, Phase
from bld.plugin import Reaction
from bld.protocol.errors import Busy, Fault, Invalid, Offline, RequestError
from bld.protocol.results import PanelState

FIRST_RETRY_S = 5.0
LAST_RETRY_S = 60.0
URGENT = ("fault", "reset")
"""With these causes the backlight goes off without its fade."""


class Panel:
    """Heat, a suspend and a reload hold a panel down for a time; its goal stays as it is.

    A new one believes what the wanted state says of the hardware, until `adopt` has looked.
    One that could not finish going down stays "stopping" until its device is back.
    """

    def __init__(self, name: str, stock: Stock) -> None:
        context, settings = stock.context, stock.board.panels[name]
        self.name = name
        self.waiting = Waiting(name, context)
        self.parts = Parts(self, stock)
        self.leaving = False
        """A reload is taking it down for good."""
        self._context = context
        self._record = record = context.wanted.panel(name)
        self._lock = anyio.Lock(fast_acquire=True)
        self._state: Phase = _phase_after(record.phase, cut=record.moving)
        self._damaged = False
        """It must go all the way down before anything else."""
        self._tripped: Fault | None = None
        """The fault that did that, which may be gone by now."""
        self._reconciling = self._released = False
        self._retry: asyncio.TimerHandle | None = None
        self._retry_s = FIRST_RETRY_S
        self._asking = False
        """The running sequence is a client's."""
        self.rearrange(settings)
        self.parts.close_gates("start")
        if self._state != "off":
            self.parts.claim(asleep=self._state == "sleep")
        elif record.phase is None:
            for bias in self.parts.biases.values():
                bias.expect_stranger()
        if record.goal is None and settings.on_at_start:
            record.goal = "on"

    @property
    def goal(self) -> Goal:
        """What is wanted, and allowed now."""
        held_down = self.leaving or self._context.suspended or self.parts.hot
        return "off" if held_down else self._record.goal or "off"

    @property
    def busy(self) -> bool:
        return self._lock.locked()

    def rearrange(self, settings: PanelSettings) -> None:
        """Take other steps, over the same devices and lines."""
        self.settings = settings
        self._on, self._off = sequences(settings)

    def state(self) -> PanelState:
        return PanelState(self.name, self._state, self.waiting.expected)

    async def adopt(self) -> None:
        """Compare a new panel with its hardware, and take over one that is on with no blink."""
        parts, record, wanted = self.parts, self._record, final_levels(self._on)
        async with self._lock:
            with contextlib.suppress(Offline):
                powered = await parts.found_powered(wanted, known=self._state != "off")
                if record.phase is None and record.goal != "off" and (powered or parts.lit):
                    record.goal = "on"
                    if powered:
                        parts.claim(asleep=False)
                        parts.take_rails_over()
                        self._enter("on", "adopted")
                if self._state in ("on", "sleep"):
                    self._damaged |= not powered
                    if not self._damaged:
                        await parts.lines.drive(wanted)
            if self._state == "on" and not self._damaged:
                parts.open_gates("adopted")
            elif self._state != "off":
                parts.close_gates("start")

    async def tidy(self) -> None:
        """After every panel had its chance to adopt: put this one properly off, if it is off."""
        parts = self.parts
        async with self._lock:
            if self._state != "off":
                return
            unseen = self._record.phase is None
            if parts.lit or (unseen and parts.lines.all and parts.rails_without_owner):
                self._damaged = True
                parts.take_rails_over()
            elif parts.online:
                with contextlib.suppress(Offline):
                    resting = final_levels(self._off)
                    at_rest = await parts.lines.are(resting)
                    await parts.lines.drive(resting)
                    if not at_rest or (unseen and self._context.wanted.restarted):
                        self._record.down_at = self._context.now()
                    self._record.phase = "off"
            self._context.wanted.keep()

    async def request(self, goal: Goal, cause: str) -> PanelState:
        """Shielded, like every sequence: no cancellation leaves half of one."""
        hurry = self.waiting.hurried(cause) if goal == "off" else contextlib.nullcontext()
        with anyio.CancelScope(shield=True), hurry:
            async with self._lock:
                if self.leaving:
                    raise Busy(f"the panel {self.name} is being reloaded; try again")
                if goal != "off":
                    self._context.require_running()
                    if goal == "sleep" and self._state == "off":
                        raise Invalid(
                            f"the panel {self.name} is off; only one that is on can sleep"
                        )
                    if self._state in ("on", "sleep"):
                        await self.parts.confirm_rails()
                    self.parts.require_fit()
                try:
                    await self._reach(goal, cause, asked=True)
                except RequestError:
                    self.review("restored")
                    raise
        return PanelState(self.name, goal)

    async def reconcile(self, cause: str, patient: bool = False) -> None:
        """Go to what is wanted, and allowed. A failure is tried again, less and less often.

        With `patient`, that pause is kept while a chip has no supply: it only seems to be back.
        """
        with anyio.CancelScope(shield=True):
            self._reconciling = False
            if self._record.phase is None and self.parts.online and not self._released:
                # A device was away at the start, so the panel may turn out to be on.
                await self.adopt()
                await self.tidy()
            async with self._lock:
                if self._released or (self._context.stopping and self._state == "off"):
                    return
                if self._retry is not None:
                    if patient and self._state == "off" and not self.parts.supplied:
                        return
                    self._retry.cancel()
                    self._retry = None
                if self.goal != "off":
                    self.parts.require_online()
                try:
                    await self._reach(self.goal, "fault" if self._tripped else cause, asked=False)
                except RequestError:
                    self._retry = self._context.later(self._retry_s, self.reconcile, "restored")
                    self._retry_s = min(2 * self._retry_s, LAST_RETRY_S)
                    raise
                self._retry_s = FIRST_RETRY_S

    async def release(self) -> None:
        """Let go of a panel that is leaving. Its backlights stay covered."""
        async with self._lock:
            self._released = True
            await self.parts.release()

    def review(self, cause: str) -> None:
        """One of its devices changed. A fault counts even if it is gone a moment later."""
        try:
            self.parts.require_fit()
        except Fault as fault:
            if self._state != "off":
                self._damaged, self._tripped = True, fault
            if self._state == "starting":
                self.parts.close_gates("fault")
            if self.parts.forbids(Reaction.BIAS_OFF) and self._record.goal is not None:
                self._record.goal = "off"
                self._context.wanted.keep()
        self.waiting.look_again()
        if not self._reconciling:
            self._reconciling = True
            self._context.spawn(self.reconcile, cause, True)

    def rails_lost(self) -> None:
        """The panel needs its whole sequence again, and no light until then."""
        self._damaged = True
        self.parts.close_gates("reset")
        self.review("reset")

    supply_lost = rails_lost

    def require_whole(self) -> None:
        """Give up a sequence that lights the panel, if its power failed on the way."""
        if self._tripped is not None:
            raise Fault(str(self._tripped))
        if self._damaged:
            raise Offline("the rails were lost on the way")

    async def _reach(self, goal: Goal, cause: str, *, asked: bool) -> None:
        record, self._asking = self._record, asked
        record.moving = goal != self._state or self._damaged
        self._context.wanted.keep()
        try:
            if self._damaged or self._state == "stopping":
                record.moving = True
                await self._go_down(cause, forced=True)
            await self._go_to(goal, cause)
            if asked:
                record.goal = goal
            if goal != "off":
                self.parts.take_rails_over()
        finally:
            record.moving = False
            self.parts.settle_levels(keep=self._state == "on")
            self._context.wanted.keep()

    async def _go_to(self, goal: Goal, cause: str) -> None:
        state, lights = self._state, [action for action in self._on if action.step.backlight]
        if goal == state:
            if goal == "sleep":
                await self._rest(True, cause)  # A failed request may have ended periodic mode.
            elif goal == "on" and self._asking and self.parts.never_lit:
                # It was adopted with its backlight dark, as a bootloader may leave it.
                await self._run("wake", [a for a in lights if a.step.level], cause)
        elif goal == "off":
            await self._go_down(cause, forced=not self._asking)
        elif state == "off":
            await self._stay_off()
            self._enter("starting", cause)
            await self._run("on", [a for a in self._on if goal == "on" or a not in lights], cause)
            if goal == "sleep":
                self._state = self._record.phase = "on"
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

    async def _stay_off(self) -> None:
        """Wait out the least off time, unless the panel is no longer to come up."""
        if self._record.down_at is not None:
            end = self._record.down_at + self.settings.min_off_ms / 1000
            context = self._context
            if end > context.now() and await self.waiting.until(
                end, lambda: self.leaving or bool(context.hurried_by)
            ):
                cause = context.hurried_by[0] if context.hurried_by else "a reload"
                raise Busy(f"the panel {self.name} was still resting, and {cause} came first")

    async def _go_down(self, cause: str, *, forced: bool) -> None:
        before = self._state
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
            await self.parts.rest(asleep, cause)
            self.require_whole()
        except RequestError:
            with contextlib.suppress(RequestError):
                await self.parts.rest(not asleep, cause)
            await self._force("undo", undo, cause)
            raise

    async def _run(
        self, sequence: str, actions: Sequence[Action], cause: str, back_to: Phase | None = None
    ) -> None:
        """Run the actions, or else undo them and leave the panel as it was."""
        for index, action in enumerate(actions):
            try:
                await self._perform(sequence, index, action, cause)
            except RequestError as error:
                # A fault may be noticed after the step.
                faulted = isinstance(error, Fault)
                begun = faulted or self._damaged or self.parts.left_a_mark(action)
                if self._state == "starting":
                    self._state = self._record.phase = "stopping"
                    back_to = "off"
                try:
                    undo = undone(actions[: index + begun])
                    if sequence == "off" and any(a.step.bias or a.step.supply for a in undo):
                        await self._context.pause(self.settings.min_off_ms / 1000)
                    await self._force("undo", undo, "fault" if faulted else cause)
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
        if action.idle:
            return
        about, rising = {"index": index + 1, "step": str(action)}, sequence in ("on", "wake")
        try:
            await self.parts.perform(action, cause, fade=fade, rising=rising, asked=self._asking)
            if rising:
                self.require_whole()
        except RequestError as error:
            log.warning("a panel's step failed", panel=self.name, error=str(error), **about)
            self._context.publish("panel.failed", self.name, cause, None, error=str(error), **about)
            raise
        self._context.publish("panel.step", self.name, cause, None, sequence=sequence, **about)

    def _enter(self, state: Phase, cause: str) -> None:
        self._state = self._record.phase = state
        if state == "off":
            self._damaged, self._tripped = False, None
            self._record.down_at = self._context.now()
        self._context.wanted.keep()
        self._context.publish(f"panel.{state}", self.name, cause)


def _phase_after(phase: Phase | None, *, cut: bool) -> Phase:
    """Where a panel stands whose last sequence may have been cut: dark, or to be taken down."""
    if phase in ("starting", "stopping"):
        return "stopping"
    return "sleep" if cut and phase == "on" else phase or "off"
