"""A connected socket on the event loop, whose unsent bytes count against an allowance."""

import asyncio
import socket
from collections.abc import Callable

from bld.server.allowance import Share


class Stream:
    """Unlike asyncio's transports it reads on after a failed write.

    The last words of a client that has gone may be `flash.off`.
    """

    def __init__(
        self,
        sock: socket.socket,
        unsent: Share,
        readable: Callable[[], None],
        broken: Callable[[], None],
    ) -> None:
        sock.setblocking(False)
        self.unsent = unsent
        self.drained: Callable[[], None] = lambda: None
        self._socket, self._descriptor = sock, sock.fileno()
        self._readable, self._broken = readable, broken
        self._loop = asyncio.get_running_loop()
        self._queue = bytearray()
        self._reading = self._ended = self._mute = False
        self.resume()

    def read(self, size: int) -> bytes | None:
        """What has arrived, or None at the end."""
        try:
            if data := self._socket.recv(size):
                return data
        except BlockingIOError:
            return b""
        except OSError:
            pass
        self.pause()
        self._ended = True
        return None

    def pause(self) -> None:
        if self._reading:
            self._reading = False
            self._loop.remove_reader(self._descriptor)

    def resume(self) -> None:
        if not (self._reading or self._ended):
            self._reading = True
            self._loop.add_reader(self._descriptor, self._readable)

    def write(self, data: bytes, *, at_once: bool = True) -> None:
        """Without `at_once`, all that one turn of the loop writes shares a system call."""
        sent = self._send(data) if at_once and not self._queue else 0
        if sent < len(data) and not self._mute:
            if not self._queue:
                self._loop.add_writer(self._descriptor, self._flush)
            self._queue += memoryview(data)[sent:]
            self.unsent.add(len(data) - sent)

    def end_writing(self) -> None:
        try:
            self._socket.shutdown(socket.SHUT_WR)
        except OSError:
            self._broken()

    def close(self) -> None:
        if self._queue:
            self._send(self._queue)
        self.pause()
        self._ended = self._mute = True
        self._forget(len(self._queue))
        self._socket.close()

    def _send(self, data: bytes | bytearray) -> int:
        try:
            return len(data) if self._mute else self._socket.send(data)
        except BlockingIOError:
            return 0
        except OSError:
            self._mute = True
            self._loop.call_soon(self._broken)
            return len(data)

    def _flush(self) -> None:
        self._forget(self._send(self._queue))
        if not self._queue:
            self.drained()

    def _forget(self, count: int) -> None:
        if count:
            self.unsent.add(-count)
            if count < len(self._queue):
                del self._queue[:count]
            else:
                self._queue = bytearray()
                self._loop.remove_writer(self._descriptor)
