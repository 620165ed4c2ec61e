"""The bell: a wake-up that threads and tasks can both wait for."""

import contextlib
import math
import queue
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

T = TypeVar("T")


class Bell:
    """Waiters call `look` at each ring until it gives something. A cancelled wait takes nothing."""

    def __init__(self) -> None:
        self._waiters: set[Callable[[], None]] = set()

    def ring(self) -> None:
        for wake in self._waiters.copy():
            wake()

    def wait(self, look: Callable[[], T | None], timeout: float | None = None) -> T | None:
        end = math.inf if timeout is None else time.monotonic() + timeout
        rings = queue.SimpleQueue[None]()
        self._waiters.add(wake := partial(rings.put, None))
        try:
            while (found := look()) is None:
                rings.get(timeout=min(max(end - time.monotonic(), 0), threading.TIMEOUT_MAX))
            return found
        except queue.Empty:
            return None
        finally:
            self._waiters.discard(wake)

    async def wait_async(
        self, look: Callable[[], T | None], timeout: float | None = None
    ) -> T | None:
        import asyncio  # Here, so that blocking programs never pay for it.

        loop, rung = asyncio.get_running_loop(), asyncio.Event()

        def wake() -> None:
            with contextlib.suppress(RuntimeError):  # The loop has closed.
                loop.call_soon_threadsafe(rung.set)

        self._waiters.add(wake)
        try:
            async with asyncio.timeout(timeout):
                while (found := look()) is None:
                    await rung.wait()
                    rung.clear()
                return found
        except TimeoutError:
            return None
        finally:
            self._waiters.discard(wake)
