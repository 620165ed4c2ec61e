"""A spool: a bounded queue and a thread, between the daemon and an output that may stall."""

import asyncio
import contextlib
import os
import queue
import select
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Generic, TypeVar

T = TypeVar("T")

STALLED_S = 0.02
"""No answer waits longer than this for an output."""
LAST_WRITE_S = 0.5
GATHER_S = 0.002
"""The rest after a write, unless an answer waits, so that a spool seldom takes the GIL."""


class Spool(Generic[T]):
    """`put` is for any thread and never waits. What finds the queue full is dropped and counted.

    `write` runs on the spool's thread and must not raise. It is given items, and the number that
    were dropped after them.
    """

    def __init__(self, name: str, limit_bytes: int, write: Callable[[list[T], int], None]) -> None:
        self._limit = limit_bytes
        self._write = write
        self._lock = threading.RLock()  # Re-entrant, as a finalizer may log from inside `put`.
        self._wake = queue.SimpleQueue[None]()
        self._items: list[T] = []
        self._size = self._dropped = self._put = self._written = 0
        self._busy_since = 0.0
        self._waiters: list[Callable[[], object]] = []
        self._awaited = threading.Event()
        threading.Thread(target=self._run, name=name, daemon=True).start()

    def put(self, item: T, size: int) -> None:
        with self._lock:
            if self._size >= self._limit:
                self._dropped += 1
                return
            if self._put == self._written:
                self._busy_since = time.monotonic()
            self._items.append(item)
            self._size += size
            self._put += 1
            if len(self._items) == 1:
                self._wake.put(None)

    async def catch_up(self) -> None:
        """Wait until what has been put is written, unless the output has stalled."""
        put = self._put
        while self._written < put and (left := self._busy_since + STALLED_S - time.monotonic()) > 0:
            loop, woken = asyncio.get_running_loop(), asyncio.Event()
            with self._lock:
                self._waiters.append(partial(loop.call_soon_threadsafe, woken.set))
            self._awaited.set()
            if self._written < put:
                timer = loop.call_later(max(left, 0.001), woken.set)
                await woken.wait()
                timer.cancel()

    def finish(self) -> None:
        """Before the exit, give the output a last moment."""
        end = time.monotonic() + LAST_WRITE_S
        while self._written < self._put and time.monotonic() < end:
            time.sleep(0.001)

    def _run(self) -> None:
        while True:
            self._wake.get()
            with self._lock:
                items, dropped = self._items, self._dropped
                self._items, self._size, self._dropped = [], 0, 0
            self._write(items, dropped)
            self._written += len(items)
            with self._lock:
                waiters, self._waiters = self._waiters, []
            for wake in waiters:
                with contextlib.suppress(RuntimeError):  # The loop has closed.
                    wake()
            self._awaited.wait(GATHER_S)
            self._awaited.clear()


def write_all(descriptor: int, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        try:
            rest = rest[os.write(descriptor, rest) :]
        except BlockingIOError:
            room = select.poll()
            room.register(descriptor, select.POLLOUT)
            room.poll()
