"""The thread that owns a client's sockets and timers.

ZeroMQ sockets are not thread-safe, and a receive must never be cancelled. So one long-lived reader
does all of it, and callers, whether threads or tasks, only hand it work and wait.
"""

import contextlib
import math
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable

import zmq

from bld.client.errors import closed
from bld.errors import BldError

Job = Callable[[], object]
Socket = zmq.Socket[bytes]
_FRAMES_PER_TURN = 256


class Reactor:
    """`soon`, `stop` and `join` are for any thread; all else is for the reactor's own jobs."""

    def __init__(self) -> None:
        self.context = zmq.Context()
        self.context.setsockopt(zmq.LINGER, 0)
        self.at_stop: set[Job] = set()
        self.stopped = False
        self._jobs: deque[Job] = deque()
        self._timers: dict[Job, float] = {}
        self._readers: dict[Socket, Callable[[list[bytes]], None]] = {}
        self._poller = zmq.Poller()
        self._wake_reader, self._wake_writer = os.pipe()
        os.set_blocking(self._wake_writer, False)
        self._poller.register(self._wake_reader, zmq.POLLIN)
        self._lock = threading.RLock()  # Re-entrant, as a finalizer may run inside `soon`.
        self._pid = os.getpid()
        self._thread = threading.Thread(target=self._run, name="bld-client", daemon=True)
        self._thread.start()

    @property
    def running(self) -> bool:
        return not self.stopped and os.getpid() == self._pid

    def soon(self, job: Job) -> None:
        if os.getpid() != self._pid:
            raise BldError("a client does not survive fork(); connect again in the child")
        with self._lock:
            if self.stopped:
                raise closed()
            self._jobs.append(job)
            self._wake()

    def stop(self) -> None:
        if os.getpid() == self._pid:
            with self._lock:
                if not self.stopped:
                    self.stopped = True
                    self._wake()

    def _wake(self) -> None:
        with contextlib.suppress(BlockingIOError):
            os.write(self._wake_writer, b"!")

    def join(self) -> None:
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def later(self, seconds: float, job: Job) -> None:
        """Run `job` once after a time, in place of any earlier timer for it."""
        self._timers[job] = time.monotonic() + seconds

    def cancel(self, job: Job) -> None:
        self._timers.pop(job, None)

    def watch(self, socket: Socket, reader: Callable[[list[bytes]], None]) -> None:
        self._readers[socket] = reader
        self._poller.register(socket, zmq.POLLIN)

    def discard(self, socket: Socket) -> None:
        del self._readers[socket]
        self._poller.unregister(socket)
        socket.close()

    def read(self, socket: Socket, most: int = _FRAMES_PER_TURN) -> bool:
        """Hand a socket's messages to its reader; true if there may be more."""
        for _ in range(most):
            if socket not in self._readers:
                return False
            try:
                frame = socket.recv(zmq.NOBLOCK, copy=False)
            except zmq.Again:
                return False
            frames = [frame.bytes]
            while frame.more:
                frames.append((frame := socket.recv(copy=False)).bytes)
            self._readers[socket](frames)
        return True

    def _run(self) -> None:
        try:
            while not self.stopped or self._jobs:
                try:
                    self._turn()
                except Exception:
                    sys.excepthook(*sys.exc_info())
                    self.stop()
        finally:
            for job in self.at_stop.copy():
                job()
            self.context.destroy()
            with self._lock:
                os.close(self._wake_reader)
                os.close(self._wake_writer)

    def _turn(self) -> None:
        due = min(self._timers.values(), default=None)
        wait_ms = None if due is None else max(0, math.ceil((due - time.monotonic()) * 1000))
        woken = False
        for source, _ in self._poller.poll(0 if self._jobs else wait_ms):
            if isinstance(source, int):
                woken = True
            else:
                self.read(source, 1)
        for _ in range(len(self._jobs)):
            self._jobs.popleft()()
        if woken:  # Only now, so that a request leaves first.
            os.read(self._wake_reader, 4096)
        now = time.monotonic()
        if due is not None and due <= now:
            for job in list(self._timers):
                if self._timers.get(job, math.inf) <= now:
                    del self._timers[job]
                    job()
