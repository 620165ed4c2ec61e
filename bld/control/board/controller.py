"""The controller: a board's devices and panels, put together and found by name."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TypeVar

import anyio

from bld.config import Board, DeviceConfig
from bld.control.backlight.blend import Blend
from bld.control.backlight.light import BacklightControl
from bld.control.backlight.requests import Lighting
from bld.control.context import Context, together
from bld.control.device.device import Device
from bld.control.device.supply import Supply
from bld.control.flash.access import FlashControl
from bld.control.flash.battery import PowerBudget
from bld.control.flash.caps import Caps
from bld.control.flash.capture import Camera
from bld.control.flash.group import FlashGroup
from bld.control.leases import Leases
from bld.control.panel.panel import Panel
from bld.control.panel.rails import BiasControl
from bld.hardware.ports import Ports
from bld.hardware.worker import Worker
from bld.plugin import HardwareError, I2cAddress, Reaction
from bld.protocol.errors import Busy, Invalid, UnknownDevice
from bld.sim import Simulator

T = TypeVar("T")

DAEMON = "daemon"


class Controller:
    def __init__(self, context: Context, board: Board) -> None:
        self.context = context
        self.board = board
        self.supplies: dict[str, Supply] = {}
        self.devices: dict[str, Device] = {}
        self.backlights: dict[str, BacklightControl] = {}
        self.blends: dict[str, Blend] = {}
        self.biases: dict[str, BiasControl] = {}
        self.flashes: dict[str, FlashControl] = {}
        self.panels: dict[str, Panel] = {}
        self.leases = Leases(context)
        self.lighting = Lighting(context, self.leases)
        self.power = PowerBudget(context, self.backlights)
        self.camera = Camera(context, self.backlights, self.leases)
        self.caps = Caps()
        self.lock = anyio.Lock()
        """Keeps start, reload, suspend, resume and stop apart."""
        self.reloading = False
        """Parts are being taken down, and their successors do not exist yet."""
        self.started_at = context.now()
        backend = context.platform.backend
        self.simulator = backend if isinstance(backend, Simulator) else None
        self._buses: dict[int | str, Worker] = {}

    def find(self, table: Mapping[str, T], name: str | None, what: str) -> T:
        """The one that a request names, or the only one there is."""
        if name is not None and name in table:
            return table[name]
        if name is None and len(table) == 1:
            return next(iter(table.values()))
        if name in self._coming(what) or (name is None and not table and self._coming(what)):
            raise Busy(f"the {what} is being reloaded; try again")
        if not table:
            table_name = "[panels.NAME]" if what == "panel" else f"[devices.NAME.{what}]"
            raise UnknownDevice(
                f"this board has no {what}; that takes a table {table_name} in its file"
            )
        names = [*table, *(group for group in self.board.groups if self._is_group(group, what))]
        choices = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
        if name is None:
            raise Invalid(f"say which {what} with `device` (-d for a command): {choices}")
        raise UnknownDevice(f"there is no {what} named {name!r}; choose from {choices}")

    def _coming(self, what: str) -> list[str]:
        """What the board file has, and a reload is yet to start."""
        if what == "panel":
            return [name for name in self.board.panels if name not in self.panels]
        return [
            name
            for name, config in self.board.devices.items()
            if name not in self.devices
            if what == "device" or getattr(config.settings, what, None) is not None
        ]

    def members(
        self, name: str | None, *, for_warmth: bool = False
    ) -> tuple[str, Sequence[BacklightControl]]:
        """A backlight or a group, by its name. Warm and cool count as one, if none is named."""
        if (
            name is None
            and len(self.board.blends) == 1
            and (for_warmth or len(self.backlights) == 2)
        ):
            (name,) = self.board.blends
        if name is not None and self._is_group(name, "backlight"):
            whole = all(member in self.backlights for member in self.board.groups[name])
            if not whole or (name in self.board.blends and name not in self.blends):
                raise Busy(f"the group {name} is being reloaded; try again")
            return name, [self.backlights[member] for member in self.board.groups[name]]
        light = self.find(self.backlights, name, "backlight")
        return light.name, (light,)

    def flash_group(self, name: str | None) -> FlashGroup:
        """A flash or a group of them, by its name."""
        if name is not None and self._is_group(name, "flash"):
            members = [self.find(self.flashes, each, "flash") for each in self.board.groups[name]]
            return FlashGroup(name, members, self.leases, self.power)
        flash = self.find(self.flashes, name, "flash")
        return FlashGroup(flash.name, (flash,), self.leases, self.power)

    def every_flash(self) -> FlashGroup:
        if len(self.flashes) < 2:
            return self.flash_group(None)
        return FlashGroup(DAEMON, list(self.flashes.values()), self.leases, self.power)

    def _is_group(self, name: str, function: str) -> bool:
        """Whether this names a group whose members all have this function."""
        devices, members = self.board.devices, self.board.groups.get(name)
        return members is not None and all(
            getattr(devices[each].settings, function, None) is not None for each in members
        )

    def take(self, board: Board) -> None:
        self.board, self.power.settings = board, board.power
        self.context.budgeted = board.power is not None
        self.context.wanted.saved.interval_s = board.daemon.save_interval_s
        if self.context.platform.trace is not None:
            self.context.platform.trace.describe(board.text)

    def assemble(self, cause: str) -> tuple[list[Device], list[Panel]]:
        """Make the board's devices and panels that do not exist yet. It touches no hardware."""
        board = self.board
        devices = [self._assemble(name, board.devices[name]) for name in self._coming("device")]
        self.context.wanted.forget_groups(but=board.blends)
        for name in board.blends:
            if name not in self.blends:
                members = [self.backlights[member] for member in board.groups[name]]
                self.blends[name] = Blend(name, members, self.context, cause)
        return devices, [Panel(name, self) for name in self._coming("panel")]

    @contextlib.contextmanager
    def hurried(self, cause: str) -> Iterator[None]:
        """Meanwhile no panel waits for a signal."""
        self.context.hurried_by.append(cause)
        for panel in self.panels.values():
            panel.waiting.look_again()
        try:
            yield
        finally:
            self.context.hurried_by.remove(cause)

    def admit(self, devices: list[Device], panels: list[Panel]) -> None:
        """Put new devices and panels into service."""
        self.panels |= {panel.name: panel for panel in panels}
        for device in devices:
            device.on_change = partial(self._review, device)
            if device.faults.latched:
                self._review(device)

    def _review(self, device: Device) -> None:
        faults = device.faults
        cause = "fault" if faults.hot or faults.forbids(Reaction.BIAS_OFF) else "restored"
        for panel in self.panels.values():
            if device.name in panel.parts.devices:
                panel.review(cause)
        if device.name in self.biases and device.online:
            self.context.spawn(self.biases[device.name].reconcile, cause)

    def _assemble(self, name: str, config: DeviceConfig) -> Device:
        platform = self.context.platform
        if self.simulator is not None:
            self.simulator.add(name, config.plugin, config.settings)
        ports = Ports(name, platform.backend, platform.clock, platform.trace)
        device = self.devices[name] = Device(name, config, self.context, self._worker(name), ports)
        device.on_answer = partial(self._join_bus, device)
        if config.supply is not None:
            device.supply = self.supplies[config.supply]
            device.supply.chips.append(device)
        if device.driver.flash is not None:
            self.flashes[name] = FlashControl(device, self.leases, self.caps)
        if device.driver.bias is not None:
            self.biases[name] = BiasControl(device)
        if device.driver.backlight is not None:
            self.backlights[name] = BacklightControl(device)
        tables = (self.flashes, self.biases, self.backlights)
        device.functions = [table[name] for table in tables if name in table]
        return device

    def _worker(self, name: str) -> Worker:
        """Devices on one I2C bus share a worker; any other has its own."""
        values = vars(self.board.devices[name].settings).values()
        i2c = next((value for value in values if isinstance(value, I2cAddress)), None)
        if i2c is None:
            return self.context.worker(f"the port of {name}")
        bus = i2c.bus
        if isinstance(bus, str):
            bus = self.context.platform.backend.adapter(bus)
        if bus not in self._buses:
            self._buses[bus] = self.context.worker(
                bus if isinstance(bus, str) else f"/dev/i2c-{bus}"
            )
        return self._buses[bus]

    def _join_bus(self, device: Device) -> None:
        """An adapter that appeared late has a number now, and perhaps a worker already."""
        waiting = (worker for bus, worker in self._buses.items() if isinstance(bus, str))
        if device.worker in waiting and self.board.devices.get(device.name) == device.config:
            device.worker = self._worker(device.name)

    async def release(self, device: Device) -> None:
        """Forget a device that is down, and let go of its ports."""
        for table in (self.devices, self.backlights, self.biases, self.flashes):
            table.pop(device.name, None)
        if device.supply is not None:
            device.supply.chips.remove(device)
            await together([device.supply.release(device)])
        with contextlib.suppress(HardwareError):
            backend = self.context.platform.backend
            await device.worker.submit(partial(backend.close, device.name), keep=True)
        if device.worker not in self._buses.values():
            device.worker.close()
        if self.simulator is not None and device.name not in self.board.devices:
            self.simulator.remove(device.name)

    def close(self) -> None:
        for worker in {*self._buses.values(), *(device.worker for device in self.devices.values())}:
            worker.close()
        self.context.close()
