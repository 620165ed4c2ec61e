"""A client's connection: its messages, which are served in turns, and its end."""

import itertools
import socket
from abc import ABC, abstractmethod
from typing import Protocol

from bld.server import zmtp
from bld.server.allowance import Allowance, Share
from bld.server.room import Room
from bld.server.stream import Stream
from bld.server.turns import Turns

READ_BYTES = 16 * 1024
_numbers = itertools.count(1)


class Service(Protocol):
    """What one of the daemon's addresses offers: commands or events."""

    socket_type: bytes
    unread: Allowance
    turns: Turns

    def receive(self, connection: "Connection", message: zmtp.Message, /) -> None: ...

    def disconnected(self, connection: "Connection", /) -> None: ...


class Connection(ABC):
    """What the client sent before it went is still served, after the service has heard of that."""

    def __init__(self, sock: socket.socket, service: Service, room: Room) -> None:
        self.name = b"%d" % next(_numbers)
        self.key: str | None = None
        """The client's public key, if it had to show one."""
        self.peer_type = b""
        self.connected = True
        self.unread = Share(service.unread)
        self.place = room.enter(sock, self.close)
        self._service = service
        self._stream = Stream(sock, self.unread, self._readable, self._gone)
        self._has_turn = self._input_over = self._closed = False

    @abstractmethod
    def send(self, envelope: list[bytes], body: bytes, *, at_once: bool = True) -> None: ...

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._gone()
            self._release()
            self.place.leave()

    @abstractmethod
    def _readable(self) -> None: ...

    @abstractmethod
    def _serve_one(self) -> bool:
        """Serve a message if one has arrived. Returns whether there may be another."""

    def _release(self) -> None:
        self._stream.close()

    def _gone(self) -> None:
        if self.connected:
            self.connected = False
            self._service.disconnected(self)

    def _ask_for_turn(self, *, now: bool = True) -> None:
        if not self._has_turn:
            self._has_turn = True
            self._service.turns.arrive(self._turn, now=now)

    def _turn(self) -> None:
        more = False
        try:
            more = not self._closed and self._serve_one()
        finally:
            self._has_turn = more
            if more:
                self._service.turns.add(self._turn)
            elif self._input_over:
                self.close()


class PlainConnection(Connection):
    def __init__(self, sock: socket.socket, service: Service, room: Room) -> None:
        super().__init__(sock, service, room)
        self._decoder = zmtp.Decoder()
        self._stream.write(zmtp.GREETING)

    def send(self, envelope: list[bytes], body: bytes, *, at_once: bool = True) -> None:
        self._stream.write(zmtp.encode(envelope, body), at_once=at_once)

    def _readable(self) -> None:
        if self._has_turn and len(self._decoder.buffer) >= READ_BYTES:
            self._stream.pause()
            return
        if (data := self._stream.read(READ_BYTES)) is None:
            self._input_over = True
            self._gone()
        else:
            self._decoder.buffer += data
            if self._decoder.held > READ_BYTES and not (self.peer_type and self.place.seated()):
                self.close()
            elif not (self.peer_type or self._serve_one()):  # A handshake waits for no turn.
                return
        self._ask_for_turn()

    def _serve_one(self) -> bool:
        try:
            if (taken := self._decoder.take()) is not None:
                self._serve(taken)
        except zmtp.Malformed:
            self.close()
            return False
        if taken is None or len(self._decoder.buffer) < READ_BYTES:
            self._stream.resume()
        return taken is not None and bool(self._decoder.buffer)

    def _serve(self, taken: zmtp.Message | zmtp.Command) -> None:
        if not self.peer_type:
            self.peer_type = zmtp.peer_type(taken, self._service.socket_type)
            self._stream.write(zmtp.ready(self._service.socket_type))
            self.place.greeted()
        elif isinstance(taken, zmtp.Message):
            self._service.receive(self, taken)
        elif taken.name == b"PING" and self.unread.has_room():
            self._stream.write(zmtp.command(b"PONG", taken.data[2:18]))
        elif taken.name in (b"CANCEL", b"SUBSCRIBE"):
            # As version 3.0 writes them, and as libzmq hands them on.
            frame = bytes([taken.name == b"SUBSCRIBE"]) + taken.data
            self._service.receive(self, zmtp.Message([frame], len(frame)))
