"""A panel's parts (lines, rails and backlights), and performing one step on them."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Protocol, TypeVar

from bld.config import PanelSettings
from bld.control.backlight.light import PANEL_OFF, BacklightControl, Motion
from bld.control.context import Context, Signal
from bld.control.device.device import OPENING_PATIENCE_S
from bld.control.panel.rails import BiasControl, Owner
from bld.control.panel.sequence import Action, pin_name
from bld.hardware.interfaces import HardwareError, LineAddress
from bld.hardware.ports import Ports
from bld.plugin import Reaction
from bld.protocol.errors import Offline

T = TypeVar("T")


class Whole(Owner, Protocol):
    """The panel that the parts belong to."""

    def require_whole(self) -> None: ...


class Parts:
    """A backlight's *gate* is the cover that keeps it dark while its panel is not on."""

    def __init__(
        self,
        panel: Whole,
        settings: PanelSettings,
        context: Context,
        biases: Mapping[str, BiasControl],
        backlights: Mapping[str, BacklightControl],
    ) -> None:
        steps = (*settings.on, *(settings.off or ()))
        self.biases = {s.bias: biases[s.bias] for s in steps if s.bias}
        self.backlights = {s.backlight: backlights[s.backlight] for s in steps if s.backlight}
        self.devices = {name: bias.device for name, bias in self.biases.items()}
        self.devices |= {name: light.device for name, light in self.backlights.items()}
        self.changed = Signal()
        """Has a waiting step look again at whether it should go on."""
        self._panel = panel
        self._context = context
        self._owner = f"panel:{panel.name}"
        self._given_level: set[BacklightControl] = set()
        platform = context.platform
        ports = Ports(self._owner, platform.backend, platform.clock, platform.trace)
        addresses = dict.fromkeys(step.line for step in steps if step.line is not None)
        self._lines = {line: ports.line(pin_name(line), line) for line in addresses}

    @property
    def online(self) -> bool:
        return all(device.online for device in self.devices.values())

    @property
    def lit(self) -> bool:
        return any(light.written_code for light in self.backlights.values())

    @property
    def hot(self) -> bool:
        return any(bias.device.faults.hot for bias in self.biases.values())

    @property
    def has_lines(self) -> bool:
        return bool(self._lines)

    @property
    def rails_without_owner(self) -> bool:
        return any(bias.on and not bias.owners for bias in self.biases.values())

    def forbids(self, reaction: Reaction) -> bool:
        return any(bias.device.faults.forbids(reaction) for bias in self.biases.values())

    def require_online(self) -> None:
        for device in self.devices.values():
            device.require_online()

    def require_fit(self) -> None:
        for bias in self.biases.values():
            bias.device.faults.require_clear(Reaction.BIAS_OFF)

    def claim(self, *, asleep: bool) -> None:
        """The panel was left powered."""
        for bias in self.biases.values():
            bias.adopt(self._panel, asleep=asleep)

    def take_rails_over(self) -> None:
        """From now on the rails are wanted for the panel, and go down with it."""
        for bias in self.biases.values():
            bias.record.on = False

    async def found_powered(self, wanted: Mapping[LineAddress, bool], *, known: bool) -> bool:
        """Whether the rails are on, and the backlight is lit or the lines are at these levels.

        Unless the panel is `known` to have been on, something must be seen to be powered.
        """
        levels = {line: await self._on_line(self._lines[line].get) for line in wanted}
        railed = all(bias.on or not bias.device.online for bias in self.biases.values())
        seen = known or any(bias.on for bias in self.biases.values()) or any(levels.values())
        return railed and (self.lit or (seen and levels == wanted))

    async def confirm_rails(self) -> None:
        for bias in self.biases.values():
            await bias.confirm()

    async def rest(self, asleep: bool, cause: str) -> None:
        for bias in self.biases.values():
            await bias.rest(self._panel, asleep, cause)

    def close_gates(self, cause: str) -> None:
        for light in self.backlights.values():
            light.cover(PANEL_OFF.reason, PANEL_OFF, Motion(cause, self._context.now()))
            if light.written_code:
                self._context.spawn(light.move, None, cause)

    def open_gates(self, cause: str) -> None:
        for light in self.backlights.values():
            light.uncover(PANEL_OFF.reason, Motion(cause, self._context.now()))

    def settle_levels(self, *, keep: bool) -> None:
        """A level that a step gave becomes the user's if the panel came on."""
        while self._given_level:
            self._given_level.pop().settle_given_level(keep=keep)

    async def drive(self, levels: Mapping[LineAddress, bool]) -> None:
        for line, level in levels.items():
            await self._on_line(partial(self._lines[line].set, level))

    async def release(self) -> None:
        for bias in self.biases.values():
            bias.owners.pop(self._panel, None)
        await self._on_line(partial(self._context.platform.backend.close, self._owner))

    async def perform(
        self, action: Action, cause: str, *, fade: bool, rising: bool, asked: bool
    ) -> None:
        step = action.step
        if step.wait_ms is not None:
            await self._wait(step.wait_ms / 1000, rising=rising)
        elif step.line is not None:
            await self.drive({step.line: action.up})
        elif step.bias is not None:
            bias = self.biases[step.bias]
            await (bias.turn_on if action.up else bias.turn_off)(cause, self._panel)
        elif step.backlight is not None:
            motion = Motion(cause, self._context.now(), step.fade_ms if fade else 0)
            await self._light(self.backlights[step.backlight], action, motion, asked=asked)

    async def _wait(self, seconds: float, *, rising: bool) -> None:
        """A fault ends a wait on the way up; a shorted rail, every wait until both are down."""
        end = self._context.now() + seconds
        while (left := end - self._context.now()) > 1e-9 and not self._shorted:
            await self.changed.wait(max(left, 0.001))
            if rising:
                self._panel.require_whole()

    @property
    def _shorted(self) -> bool:
        biases = self.biases.values()
        return any(b.on and b.device.faults.forbids(Reaction.BIAS_OFF) for b in biases)

    async def _light(
        self, light: BacklightControl, action: Action, motion: Motion, *, asked: bool
    ) -> None:
        if not action.up:
            await light.move(light.cover(PANEL_OFF.reason, PANEL_OFF, motion), motion.cause)
            return
        self._panel.require_whole()
        level = action.step.level
        # Only a new request overrides a 0 that was asked for.
        if level is not None and not light.plan.user.target and (asked or not light.record.asked):
            light.set_level(level, motion._replace(fade_ms=0))
            self._given_level.add(light)
        fading = light.uncover(PANEL_OFF.reason, motion)
        light.device.require_online()
        await light.move(fading, motion.cause)

    async def _on_line(self, action: Callable[[], T]) -> T:
        try:
            return await self._context.pins.submit(action, patience=OPENING_PATIENCE_S)
        except HardwareError as error:
            raise Offline(str(error)) from error
