"""The bell: a wake-up that threads and tasks can both wait for."""

import contextlib
import math
import threading
import time
from collections.abc import Callable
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
        rung = threading.Event()
        self._waiters.add(rung.set)
        try:
            while (found := look()) is None:
                if not rung.wait(min(end - time.monotonic(), threading.TIMEOUT_MAX)):
                    break
                rung.clear()
            return found
        finally:
            self._waiters.discard(rung.set)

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
