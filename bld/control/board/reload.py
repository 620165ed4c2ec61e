"""The reload: moving a running board to a new board file, touching only what changed."""

import contextlib
from collections.abc import Callable, Iterator, Mapping

from bld.config import Board, DeviceConfig, PanelSettings
from bld.control.backlight.light import PANEL_OFF, Motion
from bld.control.backlight.requests import BLANKED
from bld.control.board.controller import DAEMON, Controller
from bld.control.board.lifecycle import take_down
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
        draws_differ = board.power != old.power or (board.power and board.devices != old.devices)
        flashes = [
            flash
            for name, flash in controller.flashes.items()
            if draws_differ or board.devices.get(name) != old.devices[name]
        ]
        try:
            for flash in flashes:
                flash.reloading = True
            await together([flash.off(CAUSE) for flash in flashes])
            warnings = warnings + await _move(controller, board, changed)
        finally:
            for flash in flashes:
                flash.reloading = False
        before, after = {*old.devices, *old.panels}, {*board.devices, *board.panels}
        changed += [n for n, new in board.panels.items() if old.panels.get(n, new) != new]
        result = Reloaded(
            sorted(after - before), sorted({*changed}), sorted(before - after), warnings
        )
        controller.context.publish("system.reloaded", DAEMON, CAUSE, result)
        return result


async def _move(controller: Controller, board: Board, changed: list[str]) -> list[str]:
    old = controller.board.devices
    leaving = [name for name in old if _wiring(old[name]) != _wiring(board.devices.get(name))]
    leaving_panels = [
        name
        for name, panel in controller.panels.items()
        if _parts(panel.settings) != _parts(board.panels.get(name))
        or any(device in leaving for device in (*panel.biases, *panel.backlights))
    ]
    carry_over = _wishes(controller, leaving, leaving_panels)
    await together([controller.panels.pop(name).retire(CAUSE) for name in leaving_panels])
    controller.take(board)
    failures = await take_down(controller, leaving, CAUSE)
    staying = [controller.devices[name] for name in changed if name not in leaving]
    await together([_reconfigure(controller, d, board.devices[d.name]) for d in staying])
    for name, panel in controller.panels.items():
        panel.rearrange(board.panels[name])
    await controller.bring_up(
        [name for name in board.devices if name not in controller.devices],
        [name for name in board.panels if name not in controller.panels],
        CAUSE,
        carry_over,
    )
    motion = Motion(CAUSE, controller.context.now())
    gated = {name for panel in controller.panels.values() for name in panel.backlights}
    freed = [
        x
        for x in controller.backlights.values()
        if x.name not in gated and x.plan.layer(PANEL_OFF.reason)
    ]
    await together([light.move(light.uncover(PANEL_OFF.reason, motion), CAUSE) for light in freed])
    return failures


def _wishes(
    controller: Controller, devices: list[str], panels: list[str]
) -> Callable[[Mapping[str, Panel]], None]:
    """What is wanted of these now, as a function that hands it to their successors."""
    plans = {n: x.plan for n, x in controller.backlights.items() if n in devices}
    railed = {n for n, x in controller.biases.items() if n in devices and x.wanted and not x.owners}
    goals = {name: controller.panels[name].wanted for name in panels}

    def carry_over(new_panels: Mapping[str, Panel]) -> None:
        motion = Motion(CAUSE, controller.context.now())
        for name in plans.keys() & controller.backlights.keys():
            light, blank = controller.backlights[name], plans[name].layer(BLANKED.reason)
            light.set_level(plans[name].user.target, motion)
            if blank is not None and blank.weight.target:
                light.cover(BLANKED.reason, BLANKED, motion)
        for name in railed & controller.biases.keys():
            controller.biases[name].wanted = True
        for name in goals.keys() & new_panels.keys():
            new_panels[name].wanted = goals[name]

    return carry_over


async def _reconfigure(controller: Controller, device: Device, config: DeviceConfig) -> None:
    async with device.lock:
        device.ready = False
        with contextlib.suppress(Offline):
            await device.call(lambda: None)  # A ramp step may be under way.
        if controller.simulator is not None:
            controller.simulator.add(device.name, config.plugin, config.settings)
        device.config, device.driver = config, config.plugin.driver(config.settings, device.ports)
        for function in device.functions:
            function.bind(device.driver)
        await device.start()


def _wiring(config: DeviceConfig | None) -> object:
    if config is None:
        return None
    settings: DeviceSettings = config.settings
    functions = [name for name in FUNCTIONS if getattr(settings, name, None) is not None]
    return config.plugin, functions, [*_addresses(settings), *settings.sysfs_folders()]


def _addresses(table: Settings) -> Iterator[object]:
    for key, value in vars(table).items():
        if isinstance(value, Settings):
            yield from _addresses(value)
        elif isinstance(value, I2cAddress | LineAddress | PwmAddress | UartAddress):
            yield key, value


def _parts(settings: PanelSettings | None) -> object:
    if settings is None:
        return None
    steps = (*settings.on, *(settings.off or ()))
    return {(step.bias, step.line, step.backlight) for step in steps if step.wait_ms is None}
