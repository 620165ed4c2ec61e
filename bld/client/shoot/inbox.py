"""The inbox: all that one `shoot` hears from its camera and the daemon, and how it asks."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any

from bld.client.bell import Bell
from bld.client.link import Request
from bld.frames import Frame


class Inbox:
    """Other threads and tasks put things in. Nothing here waits."""

    def __init__(
        self, send: Callable[[Request], None], now: Callable[[], float] = time.monotonic
    ) -> None:
        self.now = now
        self.bell = Bell()
        self.frames: deque[Frame] = deque(maxlen=256)
        self.answered: set[Request] = set()
        self.wanted = True
        """False once the source is to be closed."""
        self.source_closed = False
        self.source_error: Exception | None = None
        self._send = send
        self._news = False

    def ask(self, method: str, **params: Any) -> Request:
        request = Request(method, params, self._answer)
        self._send(request)
        return request

    def put(self, frame: Frame) -> None:
        self.frames.append(frame)
        self._ring()

    def source_ended(self) -> None:
        self.source_closed = True
        self._ring()

    def news(self) -> bool | None:
        """True if anything came in since the last call."""
        if not self._news:
            return None
        self._news = False
        return True

    def _answer(self, request: Request) -> None:
        self.answered.add(request)
        self._ring()

    def _ring(self) -> None:
        self._news = True
        self.bell.ring()
