"""All the rules of a board at work, through the daemon's restarts and the file's reloads."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterable, Callable, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from queue import SimpleQueue
from typing import Any

import structlog

from bld.auto.ambient import Ambient
from bld.auto.corrections import Corrections, ToThread
from bld.auto.follower import Call, Follower
from bld.auto.idle import Idle
from bld.auto.inputs import Inputs, input_folders
from bld.auto.limit import FADE_S, Limit, capped
from bld.auto.poller import SLOW_S, Inbox
from bld.client.errors import Unreachable
from bld.client.events import Event
from bld.client.subscription import DISCONNECTED, RESTARTED
from bld.config import Board, BoardError
from bld.config.auto import AmbientRule, IdleRule
from bld.protocol.errors import RequestError

log = structlog.get_logger()

CHECK_S = 5.0
RECONNECT_S = 0.5


def _time_asleep() -> float:
    return time.clock_gettime(time.CLOCK_BOOTTIME) - time.monotonic()


@dataclass(frozen=True)
class Surroundings:
    """What the engine needs of the machine. `connect` gives calls, and the events from then on."""

    load: Callable[[], Board]
    connect: Callable[[], AbstractAsyncContextManager[tuple[Call, AsyncIterable[Event]]]]
    corrections_file: str
    input_folders: Sequence[str] = field(default_factory=input_folders)
    inbox: Callable[[], Inbox] = SimpleQueue
    time_asleep: Callable[[], float] = _time_asleep
    to_thread: ToThread = asyncio.to_thread


class Engine:
    def __init__(self, board: Board, world: Surroundings) -> None:
        self._board, self._world = board, world
        self._corrections = Corrections(world.corrections_file, world.to_thread)
        self._followers: dict[tuple[Any, ...], Follower] = {}
        self._inputs: Inputs | None = None
        self._reload = asyncio.Event()

    def reload(self) -> None:
        self._reload.set()

    async def run(self) -> None:
        """Until cancelled."""
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._corrections.keep_saved())
                tasks.create_task(self._check())
                self._arrange()
                await self._stay_connected()
        finally:
            for follower in self._followers.values():
                follower.retire()
            if self._inputs:
                self._inputs.close()

    async def _stay_connected(self) -> None:
        absent = False
        while True:
            try:
                async with self._world.connect() as (call, events):
                    absent = False
                    log.info("ready", board=self._board.path, rules=len(self._followers))
                    await self._serve(call, events)
            except* (Unreachable, RequestError) as errors:
                if not absent:
                    log.warning("waiting for the daemon", why=str(errors.exceptions[0]))
                absent = True
            self.reload()  # The next daemon may have read a newer file.
            await asyncio.sleep(RECONNECT_S)

    async def _serve(self, call: Call, events: AsyncIterable[Event]) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._direct(call, tasks))
            async for event in events:
                if event.event in (DISCONNECTED, RESTARTED):
                    raise Unreachable(event.cause)
                if event.event == "system.reloaded":
                    self.reload()
                elif event.event == "system.resumed" and self._inputs:
                    self._inputs.touch()
                for follower in self._followers.values():
                    follower.hear(event)
            raise Unreachable("the connection has closed")

    async def _direct(self, call: Call, tasks: asyncio.TaskGroup) -> None:
        """At a reload the new rules take their caps before the old let go, so nothing blinks."""
        running: dict[Follower, asyncio.Task[None]] = {}
        while True:
            if self._reload.is_set():
                self._reload.clear()
                self._load()
            retired = [each for each in self._arrange() if each in running]
            for follower in retired:
                await running.pop(follower)
            for follower in self._followers.values():
                if follower not in running:
                    follower.connected()
                    running[follower] = tasks.create_task(follower.follow(call))
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(SLOW_S):
                    for follower in self._followers.values():
                        await follower.settled.wait()
            await asyncio.sleep(FADE_S if retired else 0)
            for follower in retired:
                await follower.hold(call, {})
            await self._reload.wait()

    def _load(self) -> None:
        try:
            board = self._world.load()
        except BoardError as error:
            for line in str(error).splitlines():
                log.error("not reloaded; the old rules stay in force", reason=line)
            return
        if board.auto != self._board.auto:
            log.info("reloaded", board=board.path)
        self._board = board

    def _arrange(self) -> list[Follower]:
        """Have a follower for each rule; one whose rule is unchanged goes on. Returns the rest."""
        board, old = self._board, self._followers
        keys: list[tuple[Any, ...]] = [(rule,) for rule in (*board.auto.ambient, *board.auto.idle)]
        keys += [
            (rule, capped(rule, board, "backlight"), capped(rule, board, "flash"))
            for rule in board.auto.limit
        ]
        self._followers = {}
        if board.auto.idle and self._inputs is None:
            self._inputs = Inputs(self._world.input_folders, self._input)
        for key in dict.fromkeys(keys):
            self._followers[key] = old.pop(key) if key in old else self._follower(*key)
        for follower in old.values():
            follower.retire()
        if self._inputs and not board.auto.idle:
            self._inputs.close()
            self._inputs = None
        return list(old.values())

    def _follower(self, rule: Any, *targets: tuple[str, ...]) -> Follower:
        if isinstance(rule, AmbientRule):
            return Ambient(rule, self._corrections, self._world.inbox())
        if isinstance(rule, IdleRule):
            assert self._inputs
            return Idle(rule, self._inputs)
        return Limit(rule, targets[0], targets[1], self._world.inbox())

    def _input(self, key: int) -> None:
        for follower in self._followers.values():
            if isinstance(follower, Idle):
                follower.key(key)

    async def _check(self) -> None:
        """Look for sensors that hang, and for a system sleep that the daemon was not told of."""
        asleep = self._world.time_asleep()
        while True:
            await asyncio.sleep(CHECK_S)
            for follower in self._followers.values():
                follower.check()
            before, asleep = asleep, self._world.time_asleep()
            if self._inputs:
                self._inputs.scan()
                if asleep - before > 1:
                    self._inputs.touch()
