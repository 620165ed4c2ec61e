"""A panel's steps, each paired with the step that undoes it."""

from collections.abc import Sequence
from typing import NamedTuple

from bld.config import PanelSettings, Step
from bld.hardware.owners import pin_name
from bld.plugin import LineAddress


class Action(NamedTuple):
    step: Step
    up: bool
    """The supply, the bias or the backlight goes on, or the line goes to true."""
    undone: bool
    """What `up` is for the action that undoes this one."""

    def inverse(self) -> "Action":
        return Action(self.step, self.undone, self.up)

    @property
    def idle(self) -> bool:
        """Nobody is waited for on the way down."""
        return self.step.wait_for is not None and not self.up

    def __str__(self) -> str:
        step = self.step
        if step.line is not None:
            return f"line {pin_name(step.line)} = {str(self.up).lower()}"
        if step.wait_ms is not None:
            return f"wait {step.wait_ms:g} ms"
        if step.wait_for is not None:
            return f"wait for {step.wait_for}"
        kind = "bias" if step.bias else "supply" if step.supply else "backlight"
        return f"{kind} {getattr(step, kind)} {'on' if self.up else 'off'}"


def undone(actions: Sequence[Action]) -> list[Action]:
    """These actions taken back in reverse. A line that was pulsed goes back once, not in pulses."""
    before: dict[LineAddress, bool] = {}
    last_edge: dict[LineAddress, int] = {}
    for index, (step, up, was) in enumerate(actions):
        if step.line is not None:
            before.setdefault(step.line, was)
            if up != was or step.line not in last_edge:
                last_edge[step.line] = index
    return [
        Action(step, was if step.line is None else before[step.line], up)
        for index, (step, up, was) in reversed(list(enumerate(actions)))
        if step.line is None or last_edge[step.line] == index
    ]


def final_levels(actions: Sequence[Action]) -> dict[LineAddress, bool]:
    return {action.step.line: action.up for action in actions if action.step.line is not None}


def sequences(settings: PanelSettings) -> tuple[list[Action], list[Action]]:
    """The actions of powering up, and of powering down.

    Unless `off` says otherwise, a line rests at the opposite of where `on` leaves it.
    """
    lit = final_levels(_actions(settings.on, True, {}))
    resting = {line: not level for line, level in lit.items()}
    if settings.off is None:
        on = _actions(settings.on, True, resting)
        return on, undone(on)
    off = _actions(settings.off, False, lit)
    return _actions(settings.on, True, resting | final_levels(off)), off


def _actions(steps: Sequence[Step], up: bool, before: dict[LineAddress, bool]) -> list[Action]:
    levels, actions = dict(before), []
    for step in steps:
        if step.line is None:
            actions.append(Action(step, up, not up))
        else:
            level = up if step.value is None else step.value
            actions.append(Action(step, level, levels.get(step.line, not level)))
            levels[step.line] = level
    return actions
