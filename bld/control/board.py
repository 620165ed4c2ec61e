"""The whole board: its devices and panels, from start through suspend to stop."""

import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import TypeVar

import anyio
from anyio.abc import TaskGroup, TaskStatus

from bld.config import Board, DeviceConfig
from bld.control.backlight import BacklightControl, Motion
from bld.control.bias import BiasControl
from bld.control.camera import Camera
from bld.control.context import Context, Platform, Publish, log, together
from bld.control.device import Device
from bld.control.flash import FlashControl
from bld.control.leases import Leases
from bld.control.lighting import Lighting
from bld.control.panel import ATTEMPTS, Panel
from bld.control.power import PowerBudget
from bld.control.ramps import Cover
from bld.control.saved import SavedLevels
from bld.control.supervisor import Supervisor
from bld.hardware.ports import Ports
from bld.hardware.worker import Worker
from bld.plugin import HardwareError, I2cAddress, Reaction
from bld.protocol.errors import Busy, Invalid, Offline, UnknownDevice
from bld.sim import Simulator

T = TypeVar("T")

SUSPENDED = Cover("suspended", 0)
DAEMON = "daemon"
SAVE_WITHIN_S = 2.0


class Controller:
    def __init__(self, context: Context, board: Board, saved: SavedLevels) -> None:
        self.context = context
        self.board = board
        self.saved = saved
        self.devices: dict[str, Device] = {}
        self.backlights: dict[str, BacklightControl] = {}
        self.biases: dict[str, BiasControl] = {}
        self.flashes: dict[str, FlashControl] = {}
        self.panels: dict[str, Panel] = {}
        self.leases = Leases(context)
        self.lighting = Lighting(context, self.leases)
        self.power = PowerBudget(context, self.backlights)
        self.camera = Camera(context, self.backlights)
        self.lock = anyio.Lock()
        """Keeps start, reload, suspend, resume and stop apart."""
        self.started_at = context.now()
        backend = context.platform.backend
        self.simulator = backend if isinstance(backend, Simulator) else None
        self._buses: dict[int, Worker] = {}

    @classmethod
    @contextlib.asynccontextmanager
    async def running(
        cls,
        board: Board,
        platform: Platform,
        publish: Publish,
        levels_path: str | None = None,
        note_path: str | None = None,
    ) -> AsyncIterator["Controller"]:
        """Start the board. However the block ends, the flash is off and no rail is alone."""
        failure = None
        async with anyio.create_task_group() as host:
            with anyio.CancelScope(shield=True):
                tasks: TaskGroup = await host.start(_host_background)
            context = Context(platform, tasks, publish)
            self = cls(context, board, SavedLevels(context, levels_path, note_path))
            try:
                await self.start()
                yield self
            except Exception as error:
                failure = error
            finally:
                try:
                    with anyio.CancelScope(shield=True):
                        await self.stop()
                finally:
                    tasks.cancel_scope.cancel()
                    self._close()
        if failure is not None:
            raise failure

    def find(self, table: Mapping[str, T], name: str | None, what: str) -> T:
        """The one that a request names, or the only one there is."""
        if name is not None and name in table:
            return table[name]
        if name is None and len(table) == 1:
            return next(iter(table.values()))
        if not table:
            raise UnknownDevice(f"this board has no {what}")
        names = [*table, *(self.board.groups if table is self.backlights else ())]
        choices = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
        if name is None:
            raise Invalid(f"say which {what} with `device` (-d for a command): {choices}")
        raise UnknownDevice(f"there is no {what} named {name!r}; choose from {choices}")

    def members(self, name: str | None) -> tuple[str, Sequence[BacklightControl]]:
        """A backlight or a group, by its name."""
        if name is not None and name in self.board.groups:
            if not all(member in self.backlights for member in self.board.groups[name]):
                raise Busy(f"the group {name} is being reloaded; try again")
            return name, [self.backlights[member] for member in self.board.groups[name]]
        light = self.find(self.backlights, name, "backlight")
        return light.name, (light,)

    async def start(self) -> None:
        self.take(self.board)
        await self.bring_up(self.board.devices, self.board.panels, "start")

    def take(self, board: Board) -> None:
        self.board, self.power.settings = board, board.power
        self.context.budgeted = board.power is not None
        self.saved.file.interval_s = board.daemon.save_interval_s
        if self.context.platform.trace is not None:
            self.context.platform.trace.describe(board.text)

    async def bring_up(
        self,
        device_names: Iterable[str],
        panel_names: Iterable[str],
        cause: str,
        prepare: Callable[[Mapping[str, Panel]], None] = lambda panels: None,
    ) -> None:
        """Start devices and panels of the board, adopting what is found lit.

        `prepare` may say what is wanted of them before any hardware is touched.
        """
        devices = [self._assemble(name, self.board.devices[name]) for name in device_names]
        panels = [
            Panel(name, self.board.panels[name], self.context, self.biases, self.backlights)
            for name in panel_names
        ]
        prepare({panel.name: panel for panel in panels})
        await together([_start(device) for device in devices])
        for panel in panels:
            await panel.adopt()
        for panel in panels:
            await panel.tidy()
            self.panels[panel.name] = panel
        for device in devices:
            device.on_change = partial(self._review, device)
            self.context.spawn(Supervisor(device).run)
        await together([panel.reconcile(cause) for panel in panels])

    async def take_down(self, names: Iterable[str], cause: str) -> list[str]:
        """Power devices down and forget them. Their panels are already off. Returns what failed."""
        devices = [self.devices[name] for name in names]
        gone = {device.name for device in devices}
        await self.leases.end_all(cause, lambda lease: lease.device in gone)

        async def switch_off() -> None:
            await self._darken([self.backlights[n] for n in gone & self.backlights.keys()], cause)
            await together([self.biases[n].turn_off(cause) for n in gone & self.biases.keys()])

        failures = await _insist(switch_off, devices)
        for device in devices:
            device.retired = True
            device.review()
        await together([self.flashes[name].off(cause) for name in gone & self.flashes.keys()])
        await together([_power_down(device) for device in devices])
        for device in devices:
            if device.name in self.backlights:
                self.backlights[device.name].finish_fades("stopped", cause)
            for table in (self.devices, self.backlights, self.biases, self.flashes):
                table.pop(device.name, None)
            await self._release(device)
        return failures

    async def suspend(self, cause: str) -> None:
        async with self.lock:
            if not self.context.suspended:
                failures = await self._go_dark(cause)
                await self._save()
                self.context.publish("system.suspended", DAEMON, cause)
                if failures:
                    raise Offline("; ".join(failures))

    async def resume(self, cause: str) -> None:
        """The chips may have lost power meanwhile, so all that is needed is programmed again."""
        async with self.lock:
            if self.context.stopping:
                self.context.require_running()
            await self.end_flashes(cause)
            self.context.suspended = False
            motion = Motion(cause, self.context.now())
            for light in self.backlights.values():
                light.uncover(SUSPENDED.reason, motion)
            await together([_start(device) for device in self.devices.values() if device.needed])
            await together([panel.reconcile(cause) for panel in self.panels.values()])
            await together([light.move(None, cause) for light in self.backlights.values()])
            for device in self.devices.values():
                device.review()
            self.context.publish("system.resumed", DAEMON, cause)

    async def stop(self) -> None:
        context, cause = self.context, "stopping"
        if context.stopping:
            return
        context.stopping = True
        context.publish("system.stopping", DAEMON, cause)
        await self.end_flashes(cause)
        async with self.lock:
            await self.leases.end_all(cause, lambda lease: True)
            for light in self.backlights.values():
                light.finish_fades("stopped", cause)
            if self.board.daemon.on_stop == "power-down":
                await self._go_dark(cause)
            else:
                await together([light.show() for light in self.backlights.values()])
                await self._reconcile(cause)
            await together([_retire(device) for device in self.devices.values()])
            await self._save()

    async def end_flashes(self, cause: str) -> None:
        self.camera.abort_screen_flashes(cause)
        await together([flash.off(cause) for flash in self.flashes.values()])

    async def _go_dark(self, cause: str) -> list[str]:
        self.context.suspended = True
        await self.end_flashes(cause)

        async def switch_off() -> None:
            await together([panel.reconcile(cause) for panel in self.panels.values()])
            await self._darken(self.backlights.values(), cause)
            await self._reconcile(cause)
            await together([_power_down(device) for device in self.devices.values()])

        return await _insist(switch_off, list(self.devices.values()))

    async def _darken(self, lights: Iterable[BacklightControl], cause: str) -> None:
        motion = Motion(cause, self.context.now())
        await together(
            [x.move(x.cover(SUSPENDED.reason, SUSPENDED, motion), cause) for x in lights]
        )

    async def _reconcile(self, cause: str) -> None:
        await together([panel.reconcile(cause) for panel in self.panels.values()])
        await together([bias.reconcile(cause) for bias in self.biases.values()])

    async def _save(self) -> None:
        with anyio.move_on_after(SAVE_WITHIN_S) as scope:
            await self.saved.flush()
        if scope.cancelled_caught:
            log.warning("the disk is too slow; the levels may not be saved")

    def _review(self, device: Device) -> None:
        faults = device.faults
        cause = "fault" if faults.hot or faults.forbids(Reaction.BIAS_OFF) else "restored"
        for panel in self.panels.values():
            if device.name in panel.biases or device.name in panel.backlights:
                panel.review(cause)
        if device.name in self.biases and device.online:
            self.context.spawn(self.biases[device.name].reconcile, cause)

    def _assemble(self, name: str, config: DeviceConfig) -> Device:
        platform = self.context.platform
        if self.simulator is not None:
            self.simulator.add(name, config.plugin, config.settings)
        ports = Ports(name, platform.backend, platform.clock, platform.trace)
        device = self.devices[name] = Device(name, config, self.context, self._worker(name), ports)
        if device.driver.flash is not None:
            self.flashes[name] = FlashControl(device, self.leases, self.power)
        if device.driver.bias is not None:
            self.biases[name] = BiasControl(device)
        if device.driver.backlight is not None:
            self.backlights[name] = BacklightControl(device, self.saved)
        tables = (self.flashes, self.biases, self.backlights)
        device.functions = [table[name] for table in tables if name in table]
        return device

    def _worker(self, name: str) -> Worker:
        """Devices on one I2C bus share a worker; any other has its own."""
        values = vars(self.board.devices[name].settings).values()
        i2c = next((value for value in values if isinstance(value, I2cAddress)), None)
        if i2c is None:
            return self.context.worker(f"the port of {name}")
        if i2c.bus not in self._buses:
            self._buses[i2c.bus] = self.context.worker(f"/dev/i2c-{i2c.bus}")
        return self._buses[i2c.bus]

    async def _release(self, device: Device) -> None:
        with contextlib.suppress(HardwareError):
            backend = self.context.platform.backend
            await device.worker.submit(partial(backend.close, device.name), keep=True)
        if device.worker not in self._buses.values():
            device.worker.close()
        if self.simulator is not None and device.name not in self.board.devices:
            self.simulator.remove(device.name)

    def _close(self) -> None:
        for worker in {*self._buses.values(), *(device.worker for device in self.devices.values())}:
            worker.close()
        self.context.close()


async def _host_background(task_status: TaskStatus[TaskGroup]) -> None:
    """Shielded, because a stop needs the supervisors and the last resort, whatever caused it."""
    async with anyio.create_task_group() as tasks:
        tasks.cancel_scope.shield = True
        task_status.started(tasks)
        await anyio.sleep_forever()


async def _insist(switch_off: Callable[[], Awaitable[None]], devices: list[Device]) -> list[str]:
    """Outlast a short bus error. Returns a line for each device that is still on."""
    for _ in range(ATTEMPTS):
        await switch_off()
        devices = [d for d in devices if any(function.showing for function in d.functions)]
        await together([device.settled() for device in devices])
        if not devices:
            break
    failures = [f"{device.name} could not be switched off: {device.error}" for device in devices]
    for failure in failures:
        log.error("an output is left on", error=failure)
    return failures


async def _start(device: Device) -> None:
    async with device.lock:
        await device.start()


async def _power_down(device: Device) -> None:
    async with device.lock:
        if device.ready and not device.needs_order:
            await device.power_down()


async def _retire(device: Device) -> None:
    """Let a running sequence or a rescue end, and start no other."""
    await device.settled()
    async with device.lock:
        device.retired = True
        device.review()
