"""A board's start, suspend, resume and stop."""

import contextlib
from collections.abc import AsyncIterator

import anyio
from anyio.abc import TaskGroup, TaskStatus

from bld.config import Board
from bld.control.board.controller import DAEMON, Controller
from bld.control.board.converge import bring_up, converge
from bld.control.context import Context, Platform, Publish, log, together
from bld.control.device.device import Device
from bld.control.wanted.store import Files
from bld.protocol.errors import Offline

SAVE_WITHIN_S = 2.0
NO_FILES = Files()


@contextlib.asynccontextmanager
async def running(
    config: Board, platform: Platform, publish: Publish, files: Files = NO_FILES
) -> AsyncIterator[Controller]:
    """Start the board. However the block ends, the flash is off and no rail is alone."""
    failure = None
    async with anyio.create_task_group() as host:
        with anyio.CancelScope(shield=True):
            tasks: TaskGroup = await host.start(_host_background)
        context = Context(platform, tasks, publish, files)
        context.spawn(context.wanted.saved.keep_saving)
        board = Controller(context, config)
        try:
            board.take(config)
            await bring_up(board, "start")
            await _first_convergence(board)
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


async def suspend(board: Controller, cause: str) -> None:
    """Each call tries again, and answers for the hardware as it then is."""
    async with _with_haste(board, cause):
        if board.context.stopping:
            board.context.require_running()
        first = not board.context.suspended
        board.context.set_suspended(True)
        in_doubt = await end_flashes(board, cause)
        failures = await converge(board, cause)
        if in_doubt:  # Its chip may be powered down by now.
            failures = await end_flashes(board, cause) + failures
        await _save(board)
        board.context.on_suspend()
        if first:
            board.context.publish("system.suspended", DAEMON, cause)
        if failures:
            raise Offline("; ".join(failures))


async def resume(board: Controller, cause: str) -> None:
    """The chips may have lost power meanwhile, so all that is needed is programmed again."""
    async with board.lock:
        if board.context.stopping:
            board.context.require_running()
        await end_flashes(board, cause)
        board.context.set_suspended(False)
        await together([device.start_anew() for device in board.devices.values() if device.powered])
        failures = await converge(board, cause)
        board.context.publish("system.resumed", DAEMON, cause)
        if failures:
            raise Offline("; ".join(failures))


async def stop(board: Controller) -> None:
    """The wanted state stays as it is, so that the next daemon brings back what goes down."""
    context, cause = board.context, "stopping"
    if context.stopping:
        return
    context.stopping = True
    context.publish("system.stopping", DAEMON, cause)
    await end_flashes(board, cause)
    async with _with_haste(board, cause):
        await board.leases.end_all(cause, lambda lease: True)
        for light in board.backlights.values():
            light.finish_fades("stopped", cause)
        context.powering_down = board.board.daemon.on_stop == "power-down"
        await converge(board, cause)
        await together([_retire(device) for device in board.devices.values()])
        await _save(board)


async def end_flashes(board: Controller, cause: str) -> list[str]:
    """Returns a line for each flash that is not known to be dark."""
    board.camera.abort_screen_flashes(cause)
    failures = await together([flash.off(cause) for flash in board.flashes.values()])
    return [str(failure) for failure in failures]


async def _first_convergence(board: Controller) -> None:
    """Return early if a panel waits for a signal, which no client can send until then."""
    may_serve = anyio.Event()
    board.context.on_wait = may_serve.set

    async def work() -> None:
        try:
            async with board.lock:
                await converge(board, "start")
        finally:
            may_serve.set()

    board.context.spawn(work)
    await may_serve.wait()


@contextlib.asynccontextmanager
async def _with_haste(board: Controller, cause: str) -> AsyncIterator[None]:
    """Hold the board's lock, and wait for no panel's signal to get it or meanwhile."""
    with board.hurried(cause):
        async with board.lock:
            yield


async def _save(board: Controller) -> None:
    with anyio.move_on_after(SAVE_WITHIN_S) as scope:
        await board.context.wanted.saved.flush()
    if scope.cancelled_caught:
        log.warning("the disk is too slow; the levels may not be saved")


async def _host_background(task_status: TaskStatus[TaskGroup]) -> None:
    """Shielded, because a stop needs the supervisors and the last resort, whatever caused it."""
    async with anyio.create_task_group() as tasks:
        tasks.cancel_scope.shield = True
        task_status.started(tasks)
        await anyio.sleep_forever()


async def _retire(device: Device) -> None:
    """Let a running sequence or a rescue end, and start no other."""
    await device.settled()
    await device.retire()
