"""The blocking and the async way to run a `shoot`, each with a reader for the source."""

import contextlib
import inspect
import math
import threading
from collections.abc import AsyncIterable, Iterable, Iterator
from typing import Any, TypeVar

from bld.client.connection import Connection
from bld.client.link import Request
from bld.client.shoot.inbox import Inbox
from bld.client.shoot.steps import Photo, Shooting, Steps
from bld.frames import Frame, Source

T = TypeVar("T")


def inbox_on(connection: Connection) -> Inbox:
    def send(request: Request) -> None:
        connection.reactor.soon(lambda: connection.link.send(request))

    return Inbox(send)


def shoot(inbox: Inbox, source: Source, params: dict[str, Any]) -> Photo:
    shooting, frames = Shooting(inbox, source, params), source.frames()
    if not isinstance(frames, Iterable):
        raise TypeError("frames() must give an iterator; an async one needs bld.connect_async()")
    try:
        _read_in_thread(inbox, frames)
        return _run(inbox, shooting.run())
    finally:
        _run(inbox, shooting.tidy())


async def shoot_async(inbox: Inbox, source: Source, params: dict[str, Any]) -> Photo:
    import asyncio  # Here, so that blocking programs never pay for it.

    shooting, frames, reader = Shooting(inbox, source, params), source.frames(), None
    if isinstance(frames, AsyncIterable):
        reader = asyncio.create_task(_read_async(inbox, frames))
        reader.add_done_callback(lambda _: inbox.source_ended())
    else:
        _read_in_thread(inbox, frames)
    try:
        return await _run_async(inbox, shooting.run())
    finally:
        if reader is not None:
            reader.cancel()
        await _run_async(inbox, shooting.tidy())


def _run(inbox: Inbox, steps: Steps[T]) -> T:
    try:
        while True:
            inbox.bell.wait(inbox.news, _seconds_to(inbox, next(steps)))
    except StopIteration as end:
        result: T = end.value
        return result


async def _run_async(inbox: Inbox, steps: Steps[T]) -> T:
    try:
        while True:
            await inbox.bell.wait_async(inbox.news, _seconds_to(inbox, next(steps)))
    except StopIteration as end:
        result: T = end.value
        return result


def _seconds_to(inbox: Inbox, time: float) -> float | None:
    return None if time == math.inf else max(time - inbox.now(), 0.001)


def _read_in_thread(inbox: Inbox, frames: Iterable[Frame]) -> None:
    """Nothing can interrupt a stalled iterator, so it gets a thread that nobody has to wait for."""

    def read() -> None:
        with _reporting(inbox), contextlib.ExitStack() as stack:
            iterator = iter(frames)
            if inspect.isgenerator(iterator):
                stack.callback(iterator.close)
            for frame in iterator:
                if not inbox.wanted:
                    break
                inbox.put(frame)
        inbox.source_ended()

    threading.Thread(target=read, name="bld-frames", daemon=True).start()


async def _read_async(inbox: Inbox, frames: AsyncIterable[Frame]) -> None:
    with _reporting(inbox):
        iterator = aiter(frames)
        try:
            async for frame in iterator:
                if not inbox.wanted:
                    break
                inbox.put(frame)
        finally:
            if inspect.isasyncgen(iterator):
                await iterator.aclose()


@contextlib.contextmanager
def _reporting(inbox: Inbox) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        inbox.source_error = error
