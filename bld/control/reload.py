"""Moving a running board to a new board file, touching only what changed."""

import contextlib
from collections.abc import Iterator

from bld.config import Board, DeviceConfig, PanelSettings
from bld.control.board import DAEMON, Controller
from bld.control.context import together
from bld.control.device import Device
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
        leaving = [n for n, c in old.devices.items() if _wiring(c) != _wiring(board.devices.get(n))]
        leaving_panels = [
            name
            for name, panel in controller.panels.items()
            if _parts(panel.settings) != _parts(board.panels.get(name))
            or any(device in leaving for device in (*panel.biases, *panel.backlights))
        ]
        draws_differ = board.power != old.power or (board.power is not None and changed + leaving)
        if draws_differ or (board.power and board.devices.keys() - old.devices.keys()):
            await controller.end_flashes(CAUSE)
        lit = [
            n for n in leaving_panels if controller.panels[n].wanted == "on" and n in board.panels
        ]
        levels = {
            name: controller.backlights[name].plan.user.target
            for name in leaving
            if name in controller.backlights
        }

        await together([controller.panels.pop(name).retire(CAUSE) for name in leaving_panels])
        controller.take(board)
        await controller.take_down(leaving, CAUSE)
        staying = [controller.devices[name] for name in changed if name not in leaving]
        await together([_reconfigure(controller, d, board.devices[d.name]) for d in staying])
        for name, panel in controller.panels.items():
            panel.rearrange(board.panels[name])
        controller.saved.carry_over(levels)
        await controller.bring_up(
            [name for name in board.devices if name not in controller.devices],
            [name for name in board.panels if name not in controller.panels],
            CAUSE,
            wanted_on=lit,
        )
        # Backlights that no longer belong to a panel show their levels again.
        await together([light.show() for light in controller.backlights.values()])

        before, after = {*old.devices, *old.panels}, {*board.devices, *board.panels}
        changed += [n for n, new in board.panels.items() if old.panels.get(n, new) != new]
        result = Reloaded(
            sorted(after - before), sorted({*changed}), sorted(before - after), warnings
        )
        controller.context.publish("system.reloaded", DAEMON, CAUSE, result)
        return result


async def _reconfigure(controller: Controller, device: Device, config: DeviceConfig) -> None:
    flash = controller.flashes.get(device.name)
    while True:
        if flash is not None:
            await flash.off(CAUSE)
        async with device.lock:
            if flash is not None and flash.needs_order:
                continue
            device.ready = False
            with contextlib.suppress(Offline):
                await device.call(lambda: None)  # A ramp step may be under way.
            if controller.simulator is not None:
                controller.simulator.add(device.name, config.plugin, config.settings)
            device.config, device.driver = (
                config,
                config.plugin.driver(config.settings, device.ports),
            )
            for function in device.functions:
                function.bind(device.driver)
            await device.start()
            return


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
