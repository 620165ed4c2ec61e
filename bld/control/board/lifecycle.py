"""A board's start, suspend, resume and stop."""

import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable

import anyio
from anyio.abc import TaskGroup, TaskStatus

from bld.config import Board
from bld.control.backlight.light import BacklightControl, Motion
from bld.control.backlight.plan import Cover
from bld.control.board.controller import DAEMON, Controller, start_device
from bld.control.context import Context, Platform, Publish, log, together
from bld.control.device.device import Device
from bld.control.panel.panel import ATTEMPTS
from bld.control.wanted.saved import SavedLevels
from bld.protocol.errors import Offline

SUSPENDED = Cover("suspended", 0)
SAVE_WITHIN_S = 2.0


@contextlib.asynccontextmanager
async def running(
    config: Board,
    platform: Platform,
    publish: Publish,
    levels_path: str | None = None,
    note_path: str | None = None,
) -> AsyncIterator[Controller]:
    """Start the board. However the block ends, the flash is off and no rail is alone."""
    failure = None
    async with anyio.create_task_group() as host:
        with anyio.CancelScope(shield=True):
            tasks: TaskGroup = await host.start(_host_background)
        context = Context(platform, tasks, publish)
        board = Controller(context, config, SavedLevels(context, levels_path, note_path))
        try:
            board.take(config)
            await board.bring_up(config.devices, config.panels, "start")
            yield board
        except Exception as error:
            failure = error
        finally:
            try:
                with anyio.CancelScope(shield=True):
                    await stop(board)
            finally:
                tasks.cancel_scope.cancel()
                board.close()
    if failure is not None:
        raise failure


async def take_down(board: Controller, names: Iterable[str], cause: str) -> list[str]:
    """Power devices down and forget them. Their panels are already off. Returns what failed."""
    devices = [board.devices[name] for name in names]
    gone = {device.name for device in devices}
    await board.leases.end_all(cause, lambda lease: lease.device in gone)

    async def switch_off() -> None:
        await _darken(board, [board.backlights[n] for n in gone & board.backlights.keys()], cause)
        await together([board.biases[n].turn_off(cause) for n in gone & board.biases.keys()])

    failures = await _insist(switch_off, devices)
    for device in devices:
        device.retired = True
        device.review()
    await together([board.flashes[name].off(cause) for name in gone & board.flashes.keys()])
    await together([_power_down(device) for device in devices])
    for device in devices:
        if device.name in board.backlights:
            board.backlights[device.name].finish_fades("stopped", cause)
        await board.release(device)
    return failures


async def suspend(board: Controller, cause: str) -> None:
    async with board.lock:
        if not board.context.suspended:
            failures = await _go_dark(board, cause)
            await _save(board)
            board.context.publish("system.suspended", DAEMON, cause)
            if failures:
                raise Offline("; ".join(failures))


async def resume(board: Controller, cause: str) -> None:
    """The chips may have lost power meanwhile, so all that is needed is programmed again."""
    async with board.lock:
        if board.context.stopping:
            board.context.require_running()
        await end_flashes(board, cause)
        board.context.suspended = False
        motion = Motion(cause, board.context.now())
        for light in board.backlights.values():
            light.uncover(SUSPENDED.reason, motion)
        await together([start_device(device) for device in board.devices.values() if device.needed])
        await together([panel.reconcile(cause) for panel in board.panels.values()])
        await together([light.move(None, cause) for light in board.backlights.values()])
        for device in board.devices.values():
            device.review()
        board.context.publish("system.resumed", DAEMON, cause)


async def stop(board: Controller) -> None:
    context, cause = board.context, "stopping"
    if context.stopping:
        return
    context.stopping = True
    context.publish("system.stopping", DAEMON, cause)
    await end_flashes(board, cause)
    async with board.lock:
        await board.leases.end_all(cause, lambda lease: True)
        for light in board.backlights.values():
            light.finish_fades("stopped", cause)
        if board.board.daemon.on_stop == "power-down":
            await _go_dark(board, cause)
        else:
            await together([light.show() for light in board.backlights.values()])
            await _reconcile(board, cause)
        await together([_retire(device) for device in board.devices.values()])
        await _save(board)


async def end_flashes(board: Controller, cause: str) -> None:
    board.camera.abort_screen_flashes(cause)
    await together([flash.off(cause) for flash in board.flashes.values()])


async def _go_dark(board: Controller, cause: str) -> list[str]:
    board.context.suspended = True
    await end_flashes(board, cause)

    async def switch_off() -> None:
        await together([panel.reconcile(cause) for panel in board.panels.values()])
        await _darken(board, board.backlights.values(), cause)
        await _reconcile(board, cause)
        await together([_power_down(device) for device in board.devices.values()])

    return await _insist(switch_off, list(board.devices.values()))


async def _darken(board: Controller, lights: Iterable[BacklightControl], cause: str) -> None:
    motion = Motion(cause, board.context.now())
    await together([x.move(x.cover(SUSPENDED.reason, SUSPENDED, motion), cause) for x in lights])


async def _reconcile(board: Controller, cause: str) -> None:
    await together([panel.reconcile(cause) for panel in board.panels.values()])
    await together([bias.reconcile(cause) for bias in board.biases.values()])


async def _save(board: Controller) -> None:
    with anyio.move_on_after(SAVE_WITHIN_S) as scope:
        await board.saved.flush()
    if scope.cancelled_caught:
        log.warning("the disk is too slow; the levels may not be saved")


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
