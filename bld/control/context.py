"""The context that the control layer shares: clock, workers, events and background tasks."""

import asyncio
import queue
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import anyio
import structlog
from anyio.abc import TaskGroup
from msgspec import Struct, structs

from bld.control.wanted.store import Files, Wanted
from bld.hardware.clock import Clock
from bld.hardware.interfaces import Backend
from bld.hardware.trace import Trace
from bld.hardware.worker import Inbox, Worker
from bld.protocol.errors import Busy, RequestError

log = structlog.get_logger()

T = TypeVar("T")
DISK_PATIENCE_S = 10.0
FEW_JOBS = 4
NEAR_S = 0.01
ON_THE_WIRE_S = 0.004
"""A job that has run this long waits for its bus, and gains nothing if the loop rests."""


class Publish(Protocol):
    def __call__(self, event: str, device: str, cause: str, fields: dict[str, Any], /) -> None: ...


@dataclass(frozen=True)
class Platform:
    """What the daemon runs on: Linux or the simulator, and real or virtual time."""

    backend: Backend
    clock: Clock
    trace: Trace | None = None
    inbox: Callable[[], Inbox] = queue.SimpleQueue


class Signal:
    """Wakes the one task that waits on it, now or at its next wait."""

    def __init__(self) -> None:
        self._event = anyio.Event()

    def set(self) -> None:
        self._event.set()

    async def wait(self, seconds: float | None) -> None:
        with anyio.move_on_after(seconds):
            await self._event.wait()
        if self._event.is_set():
            self._event = anyio.Event()


class Context:
    def __init__(
        self, platform: Platform, tasks: TaskGroup, publish: Publish, files: Files
    ) -> None:
        self.platform = platform
        self.now = platform.clock.now
        self.loop = asyncio.get_running_loop()
        self.stopping = False
        self.powering_down = False
        """A stop takes everything down, as a suspend does."""
        self.hurried_by: list[str] = []
        """A suspend or a stop that is under way, or waits for its turn."""
        self.on_wait: Callable[[], None] = lambda: None
        """Called when a panel begins to wait for a client's signal."""
        self.on_suspend: Callable[[], None] = lambda: None
        """Called when the daemon is suspended or resumed, before the hardware follows."""
        self.budgeted = False
        self._tasks = tasks
        self._publish = publish
        self._workers: list[Worker] = []
        self.pins = self.worker("the GPIO worker")
        """For lines that must not wait behind a bus."""
        self._disk = self.worker("the disk")
        self.wanted = Wanted(files, self.on_disk)

    @property
    def suspended(self) -> bool:
        return self.wanted.state.suspended or self.powering_down

    def set_suspended(self, suspended: bool) -> None:
        self.wanted.set_suspended(suspended)
        self.on_suspend()

    def worker(self, name: str) -> Worker:
        worker = Worker(name, self.platform.clock, self.platform.inbox())
        self._workers = [worker, *(each for each in self._workers if not each.closed)]
        return worker

    def behind(self, caught_up: Callable[[], None]) -> bool:
        """Whether some worker needs the processor. If so, `caught_up` is called when it is done.

        It does if a timer is due. While any is near, a few jobs are enough: the answers to many
        would come together, and hold that timer up.
        """
        now, workers = self.now(), self._workers
        for worker in workers:
            crowded = worker.handed >= FEW_JOBS and any(x.wakes_at < now + NEAR_S for x in workers)
            if (crowded or worker.wakes_at <= now) and now < worker.busy_since + ON_THE_WIRE_S:
                worker.on_caught_up = caught_up
                return True
        return False

    def on_disk(self, action: Callable[[], T]) -> Awaitable[T]:
        """Read or write files without blocking the loop."""
        return self._disk.submit(action, patience=DISK_PATIENCE_S)

    def close(self) -> None:
        self.pins.close()
        self._disk.close()
        self.wanted.close()

    def publish(
        self, event: str, device: str, cause: str, state: Struct | None = None, **fields: Any
    ) -> None:
        """Publish an event with the fields of `state`, a result of the protocol, and these."""
        if state is not None:
            fields = structs.asdict(state) | fields
        self._publish(event, device, cause, fields)

    def require_running(self) -> None:
        if self.stopping:
            raise Busy("the daemon is stopping")
        if self.suspended:
            raise Busy("the daemon is suspended; call system.resume first")

    async def pause(self, seconds: float) -> None:
        """Wait at least this long. The loop's own timers can be a millisecond early."""
        end = self.now() + seconds
        while seconds > 1e-9:
            await anyio.sleep(max(seconds, 0.001))
            seconds = end - self.now()

    def spawn(self, work: Callable[..., Awaitable[object]], *args: object) -> None:
        """Start background work. Its failure never reaches another task."""
        if not self._tasks.cancel_scope.cancel_called:
            self._tasks.start_soon(_contained, work, args, name="background")

    def later(
        self, seconds: float, work: Callable[..., Awaitable[object]], *args: object
    ) -> asyncio.TimerHandle:
        return self.loop.call_later(seconds, self.spawn, work, *args)


async def _contained(work: Callable[..., Awaitable[object]], args: tuple[object, ...]) -> None:
    try:
        await work(*args)
    except RequestError as error:
        # The device or panel that failed has published it, and will be tried again.
        log.debug("background work failed", error=str(error))
    except Exception:
        log.exception("internal error")


async def together(works: Iterable[Awaitable[object]]) -> list[RequestError]:
    """Run all to their ends at the same time, and return their failures."""
    waiting = list(works)
    if len(waiting) <= 1:
        try:
            for work in waiting:
                await work
        except RequestError as error:
            return [error]
        return []
    failures: list[RequestError] = []

    async def run(work: Awaitable[object]) -> None:
        failures.extend(await together([work]))

    async with anyio.create_task_group() as group:
        for work in waiting:
            group.start_soon(run, work)
    return failures
