"""A panel's parts (supplies, lines, rails and backlights), and performing one step on them."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from bld.config import Board
from bld.control.backlight.light import PANEL_OFF, BacklightControl, Motion
from bld.control.context import Context, together
from bld.control.device.lines import Lines
from bld.control.device.supply import Supply, User
from bld.control.panel.rails import BiasControl, Owner
from bld.control.panel.sequence import Action
from bld.control.panel.waiting import Waiting
from bld.hardware.interfaces import LineAddress
from bld.hardware.owners import PANEL
from bld.plugin import Reaction


class Whole(Owner, User, Protocol):
    """The panel that the parts belong to."""

    waiting: Waiting

    def require_whole(self) -> None: ...


class Stock(Protocol):
    """Where a panel finds its parts."""

    board: Board
    context: Context
    supplies: dict[str, Supply]
    biases: dict[str, BiasControl]
    backlights: dict[str, BacklightControl]


class Parts:
    """A backlight's *gate* is the cover that keeps it dark while its panel is not on."""

    def __init__(self, panel: Whole, stock: Stock) -> None:
        board = stock.board
        steps = board.panels[panel.name].steps
        self.supplies = {s.supply: stock.supplies[s.supply] for s in steps if s.supply}
        self.biases = {s.bias: stock.biases[s.bias] for s in steps if s.bias}
        self._members = {
            name: [stock.backlights[member] for member in board.lights(name)]
            for name in (step.backlight for step in steps if step.backlight)
        }
        self.backlights = {x.name: x for members in self._members.values() for x in members}
        self.devices = {name: bias.device for name, bias in self.biases.items()}
        self.devices |= {name: light.device for name, light in self.backlights.items()}
        self.lines = Lines(PANEL + panel.name, (s.line for s in steps if s.line), stock.context)
        self._panel = panel
        self._context = stock.context
        self._given_level: set[BacklightControl] = set()

    @property
    def online(self) -> bool:
        return all(device.online for device in self.devices.values())

    @property
    def supplied(self) -> bool:
        return all(device.supplied for device in self.devices.values())

    @property
    def lit(self) -> bool:
        return any(light.written_code for light in self.backlights.values())

    @property
    def never_lit(self) -> bool:
        return not any(x.record.level or x.record.asked for x in self.backlights.values())

    @property
    def hot(self) -> bool:
        return any(bias.device.faults.hot for bias in self.biases.values())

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
        for supply in self.supplies.values():
            supply.take_over(self._panel)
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
        switched = [x.on for x in self.supplies.values()] + [x.on for x in self.biases.values()]
        fed = all(supply.on for supply in self.supplies.values())
        railed = all(bias.on or not bias.device.online for bias in self.biases.values())
        lined = await self.lines.are(wanted) and (known or any(switched) or any(wanted.values()))
        return fed and railed and (self.lit or lined)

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

    async def release(self) -> None:
        """A supply that it still holds stays on, as its lines do: the rails may be live."""
        for bias in self.biases.values():
            bias.owners.pop(self._panel, None)
        await self.lines.close()

    def left_a_mark(self, failed: Action) -> bool:
        """Whether a step that failed needs undoing. A gate moves even if no chip hears of it."""
        step = failed.step
        stranded = step.bias is not None and self.biases[step.bias].stranded
        return stranded or bool(step.backlight or step.supply)

    async def perform(
        self, action: Action, cause: str, *, fade: bool, rising: bool, asked: bool
    ) -> None:
        step, panel, now = action.step, self._panel, self._context.now()
        if step.wait_ms is not None:

            def cut_short() -> bool:
                """By a fault on the way up; by a shorted rail, until both are down."""
                if rising:
                    panel.require_whole()
                return self._shorted

            await panel.waiting.until(now + step.wait_ms / 1000, cut_short)
        elif step.wait_for is not None:
            await panel.waiting.for_signal(
                step.wait_for, step.patience_ms, cause, panel.require_whole
            )
        elif step.line is not None:
            await self.lines.drive({step.line: action.up})
        elif step.supply is not None:
            supply = self.supplies[step.supply]
            await (supply.acquire if action.up else supply.release_with_chips)(panel)
        elif step.bias is not None:
            bias = self.biases[step.bias]
            await (bias.turn_on if action.up else bias.turn_off)(cause, panel)
        elif step.backlight is not None:
            lights = self._members[step.backlight]
            if action.up:
                await self._prepare_to_light(lights, step.level, cause, asked=asked)
            fade_ms = step.fade_ms if fade else 0
            motion = Motion(cause, self._context.now(), fade_ms, in_step=len(lights) > 1)
            gate = PANEL_OFF.reason
            fades = {
                x: x.uncover(gate, motion) if action.up else x.cover(gate, PANEL_OFF, motion)
                for x in lights
            }
            if failures := await together([x.move(each, cause) for x, each in fades.items()]):
                raise failures[0]
            for light in lights if action.up else ():
                light.device.require_online()

    @property
    def _shorted(self) -> bool:
        biases = self.biases.values()
        return any(b.on and b.device.faults.forbids(Reaction.BIAS_OFF) for b in biases)

    async def _prepare_to_light(
        self, lights: Sequence[BacklightControl], level: float | None, cause: str, *, asked: bool
    ) -> None:
        if len(lights) > 1 or not lights[0].device.seen:
            # A chip that is still starting would join a fade late; a first start settles its level.
            await together([light.device.use(lambda: None) for light in lights])
        self._panel.require_whole()
        # Only a new request overrides a 0 that was asked for.
        if level is not None and (asked or not any(light.record.asked for light in lights)):
            for light in lights:
                if not light.plan.user.target:
                    light.set_level(level, Motion(cause, self._context.now()))
                    self._given_level.add(light)
