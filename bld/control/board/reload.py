"""The reload: moving a running board to a new board file, touching only what changed."""

import contextlib
from collections.abc import Iterator

from bld.config import Board, DeviceConfig
from bld.control.board.controller import DAEMON, Controller
from bld.control.board.converge import bring_up, converge
from bld.control.context import together
from bld.control.device.device import Device
from bld.control.panel.panel import Panel
from bld.plugin import DeviceSettings, I2cAddress, LineAddress, PwmAddress, Settings, UartAddress
from bld.protocol.errors import Offline
from bld.protocol.results import Reloaded

CAUSE = "reload"
FUNCTIONS = ("backlight", "bias", "flash")


async def reload(controller: Controller, board: Board, warnings: list[str]) -> Reloaded:
    """A device with the same wiring is configured anew where it stands, and stays lit.

    Any other changed device, and a panel that uses one or other lines, goes down and comes up.
    """
    async with controller.lock:
        controller.context.require_running()
        old = controller.board
        changed = [n for n, new in board.devices.items() if old.devices.get(n, new) != new]
        loads = [(x.devices, [_blend(x, name) for name in x.blends]) for x in (old, board)]
        draws_differ = board.power != old.power or (board.power and loads[0] != loads[1])
        flashes = [
            flash
            for name, flash in controller.flashes.items()
            if draws_differ
            or board.devices.get(name) != old.devices[name]
            or _wiring(old, name) != _wiring(board, name)
        ]
        try:
            for flash in flashes:
                flash.reloading = True
            await together([flash.off(CAUSE) for flash in flashes])
            warnings = warnings + await _move(controller, board, changed)
        finally:
            for flash in flashes:
                flash.reloading = False
        before, after = ({*each.devices, *each.panels, *each.supplies} for each in (old, board))
        changed += [n for n, new in board.supplies.items() if old.supplies.get(n, new) != new]
        changed += [n for n, new in board.panels.items() if old.panels.get(n, new) != new]
        result = Reloaded(
            sorted(after - before), sorted({*changed}), sorted(before - after), warnings
        )
        controller.context.publish("system.reloaded", DAEMON, CAUSE, result)
        return result


async def _move(controller: Controller, board: Board, changed: list[str]) -> list[str]:
    """Successors need no handing over: they find what is wanted under their names."""
    old = controller.board
    leaving = {name for name in old.devices if _wiring(old, name) != _wiring(board, name)}
    panels = [
        panel
        for name, panel in controller.panels.items()
        if _parts(old, name) != _parts(board, name) or leaving & panel.parts.devices.keys()
    ]
    devices = [controller.devices[name] for name in sorted(leaving)]
    controller.reloading = True
    try:
        failures = await _take_down(controller, devices, panels)
        for name in old.blends:
            if _blend(old, name) != _blend(board, name) or leaving & {*old.groups[name]}:
                controller.blends.pop(name).dissolve(CAUSE)
        controller.take(board)
        for panel in panels:
            await together([panel.release()])
            del controller.panels[panel.name]
        for device in devices:
            await controller.release(device)
        for name in old.supplies:
            if _line(old, name) != _line(board, name):
                supply = controller.supplies.pop(name)
                await together([supply.reconcile()])
                await together([supply.lines.close()])
        staying = [controller.devices[name] for name in changed if name not in leaving]
        await together([_reconfigure(controller, d, board.devices[d.name]) for d in staying])
        for name, panel in controller.panels.items():
            panel.rearrange(board.panels[name])
        await bring_up(controller, CAUSE)
    finally:
        controller.reloading = False
    return list(dict.fromkeys(failures + await converge(controller, CAUSE)))


async def _take_down(
    controller: Controller, devices: list[Device], panels: list[Panel]
) -> list[str]:
    """Switch off what is leaving, and end the leases on it. Returns what failed."""
    if not (devices or panels):
        return []
    with contextlib.ExitStack() as stack:
        for panel in panels:
            panel.leaving = True
            stack.enter_context(panel.waiting.hurried(CAUSE))
        # First the panels, whose running sequences still need their devices.
        await together([panel.reconcile(CAUSE) for panel in panels])
    for device in devices:
        device.leaving = True
    failures = await converge(controller, CAUSE)
    gone = {name for device in devices for name in controller.board.lights(device.name)}
    gone |= {name for name, members in controller.board.groups.items() if gone & {*members}}
    await controller.leases.end_all(CAUSE, lambda lease: lease.device in gone)
    for device in devices:
        await device.retire()
        if device.name in controller.backlights:
            controller.backlights[device.name].finish_fades("stopped", CAUSE)
    return failures


async def _reconfigure(controller: Controller, device: Device, config: DeviceConfig) -> None:
    # Only the old driver can tell what another program has changed since the last poll.
    await together([function.before_poll() for function in device.functions])
    async with device.lock:
        device.ready = False
        with contextlib.suppress(Offline):
            await device.call(lambda: None)  # A ramp step may be under way.
        if controller.simulator is not None:
            controller.simulator.add(device.name, config.plugin, config.settings)
        device.config, device.driver = config, config.plugin.driver(config.settings, device.ports)
        for function in device.functions:
            function.bind(device.driver)
        if device.worth_a_look:
            await device.start()


def _line(board: Board, supply: str | None) -> object:
    return (supply, board.supplies[supply].line) if supply and supply in board.supplies else None


def _blend(board: Board, name: str) -> object:
    if name not in board.blends:
        return None
    tables = [getattr(board.devices[x].settings, "backlight", None) for x in board.groups[name]]
    return board.groups[name], [table and table.curve for table in tables]


def _wiring(board: Board, device: str) -> object:
    if (config := board.devices.get(device)) is None:
        return None
    settings: DeviceSettings = config.settings
    functions = [name for name in FUNCTIONS if getattr(settings, name, None) is not None]
    ports = [*_addresses(settings), *settings.sysfs_folders()]
    return config.plugin, functions, ports, _line(board, config.supply)


def _addresses(table: Settings) -> Iterator[object]:
    for key, value in vars(table).items():
        if isinstance(value, Settings):
            yield from _addresses(value)
        elif isinstance(value, I2cAddress | LineAddress | PwmAddress | UartAddress):
            yield key, value


def _parts(board: Board, panel: str) -> object:
    if panel not in board.panels:
        return None
    return {
        (s.bias, s.line, _line(board, s.supply), s.backlight and board.lights(s.backlight))
        for s in board.panels[panel].steps
    } - {(None, None, None, None)}
