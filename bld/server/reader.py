"""Reading a ZeroMQ socket on the event loop."""

import asyncio
from collections.abc import Callable

import zmq

MAX_FRAMES = 16
BURST = 4
"""So many messages in a row are no backlog yet."""
REST_S = 0.001
_READABLE = int(zmq.POLLIN)  # Arithmetic on the enum itself takes microseconds.

Socket = zmq.Socket[bytes]


class Reader:
    """One message for each turn of the loop, so that a flood starves nothing.

    A loop that never waits takes the GIL back before a bus worker has woken to it, which stalls
    ramps for whole frames. So a backlog is read in rounds of one message from each sender, with
    a rest between them.

    ZeroMQ's descriptor only says that something changed, and any use of the socket may take
    that word. So the socket is asked again after each receive and each send.
    """

    def __init__(self, socket: Socket, receive: Callable[[list[zmq.Frame]], None]) -> None:
        self._socket = socket
        self._receive = receive
        self._loop = asyncio.get_running_loop()
        self._descriptor = socket.fileno()
        self._again: asyncio.Handle | None = None
        self._in_a_row = 0
        self._round: set[bytes] = set()
        self._loop.add_reader(self._descriptor, self._signalled)
        self._look_soon()

    def send(self, frames: list[bytes], last: bytes | zmq.Frame) -> None:
        socket = self._socket
        if not socket.closed:
            for frame in frames:
                socket.send(frame, zmq.SNDMORE)
            socket.send(last)
            self._look_soon()

    def close(self) -> None:
        self._loop.remove_reader(self._descriptor)
        if self._again is not None:
            self._again.cancel()

    def _waiting(self) -> bool:
        if int(self._socket.get(zmq.EVENTS)) & _READABLE:
            return True
        self._in_a_row = 0
        self._round.clear()
        return False

    def _signalled(self) -> None:
        if self._again is None:
            self._read()
        elif self._round:
            self._waiting()  # Takes the descriptor's word, or the loop would spin through a rest.

    def _look_soon(self) -> None:
        if self._again is None:
            self._again = self._loop.call_soon(self._read)

    def _read(self) -> None:
        socket, self._again = self._socket, None
        if not self._waiting():
            return
        frames = [frame := socket.recv(copy=False)]
        while frame.more:
            frame = socket.recv(copy=False)
            if len(frames) < MAX_FRAMES:
                frames.append(frame)
        self._in_a_row += 1
        # Asked before the answer goes out, so that a client who waits for each is never slowed.
        if self._in_a_row > BURST and self._waiting():
            self._rest_between_rounds(frames[0].bytes)
        try:
            self._receive(frames)
        finally:
            self._look_soon()

    def _rest_between_rounds(self, sender: bytes) -> None:
        if sender in self._round:
            self._round.clear()
            self._again = self._loop.call_later(REST_S, self._read)
        self._round.add(sender)
