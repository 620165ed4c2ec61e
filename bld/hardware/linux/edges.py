"""A thread that passes on a GPIO line's edge events, with the kernel's timestamps."""

import contextlib
import math
import os
import select
import threading
import time

import gpiod

from bld.hardware.interfaces import OnEdge


class EdgeReader:
    def __init__(self, request: gpiod.LineRequest) -> None:
        self._request = request
        self._listener: tuple[OnEdge | None, float] = None, math.inf
        self._closing = os.eventfd(0)
        self._thread = threading.Thread(target=self._read, name="GPIO edges", daemon=True)
        self._thread.start()

    def listen(self, on_edge: OnEdge | None) -> None:
        """Pass the edges from now on to this function, or to none."""
        self._listener = on_edge, time.monotonic()

    def close(self) -> None:
        """Call it before the request is released."""
        os.eventfd_write(self._closing, 1)
        self._thread.join()
        os.close(self._closing)

    def _read(self) -> None:
        waiting = select.poll()
        for descriptor in (self._request.fd, self._closing):
            waiting.register(descriptor, select.POLLIN)
        # The line's next use reports a controller that is gone.
        with contextlib.suppress(OSError):
            while self._closing not in dict(waiting.poll()):
                for event in self._request.read_edge_events():
                    (on_edge, since), at = self._listener, event.timestamp_ns / 1e9
                    if on_edge is not None and at >= since:
                        on_edge(event.event_type == event.Type.RISING_EDGE, at)
