"""Convergence: making the hardware match the wanted state.

A start, a reload, a suspend, a resume and a stop each change what is wanted or allowed, and then
converge the board. A device that comes back or cools down converges its own part in the same way.
"""

from collections.abc import Iterable, Sequence

from bld.control.backlight.light import PANEL_OFF, BacklightControl, Motion
from bld.control.backlight.plan import Cover
from bld.control.board.controller import Controller
from bld.control.context import log, together
from bld.control.device.device import Device
from bld.control.device.supervisor import Supervisor
from bld.control.device.supply import Supply
from bld.control.panel.panel import Panel
from bld.protocol.errors import RequestError

ATTEMPTS = 3
SUSPENDED = Cover("suspended", 0)


async def bring_up(board: Controller, cause: str) -> None:
    """Start the board's devices and panels that do not exist yet, adopting what they show."""
    for name in board.board.supplies:
        settings = board.board.supply_in_force(name)
        if name not in board.supplies:
            board.supplies[name] = Supply(name, settings, board.context)
            await together([board.supplies[name].adopt()])
        board.supplies[name].settings = settings
    devices, panels = board.assemble(cause)
    _cover(board, board.backlights.values(), cause)
    await together([device.start_first() for device in devices if device.worth_a_look])
    for blend in board.blends.values():
        if blend.starting:
            blend.settle()
    for panel in panels:
        await panel.adopt()
    for panel in panels:
        await panel.tidy()
    for device in devices:
        board.context.spawn(Supervisor(device).run)
    board.admit(devices, panels)


async def converge(board: Controller, cause: str) -> list[str]:
    """Returns a line for each part that did not get where it is wanted.

    It outlasts a short bus error while anything that must go down is still on.
    """
    failures: list[RequestError] = []
    devices = list(board.devices.values())
    for _ in range(ATTEMPTS):
        failures = await _one_pass(board, devices, cause)
        stuck = [device for device in devices if device.resting and device.showing]
        falling = [p for p in board.panels.values() if p.goal == "off" and p.state().state != "off"]
        await together([device.settled() for device in _devices_of(stuck, falling)])
        if not (stuck or falling):
            break
    lines = [f"{device.name} could not be switched off: {device.error}" for device in stuck]
    for line in lines:
        log.error("an output is left on", error=line)
    lines += [f"{d.name} is offline: {d.error}" for d in devices if d.needed and not d.online]
    idle = [supply for supply in board.supplies.values() if supply.on and not supply.users]
    lines += [f"the supply {supply.name} could not be switched off" for supply in idle]
    for panel in board.panels.values():
        if (state := panel.state().state) != panel.goal and not panel.busy:
            reason = f": {failures[0]}" if failures and not lines else ""
            lines.append(f"the panel {panel.name} is {state}, not {panel.goal}{reason}")
    return lines


async def _one_pass(board: Controller, devices: list[Device], cause: str) -> list[RequestError]:
    lights = list(board.backlights.values())
    gated = {name for panel in board.panels.values() for name in panel.parts.backlights}
    moved = _cover(board, [x for x in lights if not x.device.resting], cause)
    await together(
        [device.start_anew() for device in devices if device.needed and not device.powered]
    )
    failures = await together([panel.reconcile(cause) for panel in board.panels.values()])
    # Only now, so that a panel's backlight goes dark with its own fade.
    moved |= _cover(board, lights, cause)
    for light in lights:
        if light.name not in gated and light.plan.layer(PANEL_OFF.reason) and not board.reloading:
            light.uncover(PANEL_OFF.reason, Motion(cause, board.context.now()))
            moved.add(light)
    await together([x.move(None, cause) if x in moved else x.show() for x in lights])
    await together([bias.reconcile(cause) for bias in board.biases.values()])
    await together([device.rest() for device in devices if device.resting])
    await together([supply.reconcile() for supply in board.supplies.values()])
    for device in devices:
        device.alarm.set()
    return failures


def _cover(
    board: Controller, lights: Iterable[BacklightControl], cause: str
) -> set[BacklightControl]:
    """Cover the lights of resting devices, and no others. Returns those that changed."""
    motion, key = Motion(cause, board.context.now()), SUSPENDED.reason
    changed = {x for x in lights if x.device.resting != (x.plan.layer(key) is not None)}
    for light in changed:
        if light.device.resting:
            light.cover(key, SUSPENDED, motion)
        else:
            light.uncover(key, motion)
    return changed


def _devices_of(devices: Sequence[Device], panels: Sequence[Panel]) -> set[Device]:
    return {*devices, *(device for panel in panels for device in panel.parts.devices.values())}
