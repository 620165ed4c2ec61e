"""The bound on connections: a room with seats, standing places, and doors that fill it."""

import asyncio
import select
import socket
import struct
from collections import Counter
from collections.abc import Callable

from bld.protocol import limits

GRACE_S = 0.1
"""A connection without a seat has this long for its handshake, and again for `flash.off`."""
BURST = 8
REST_S = 0.002


class Room:
    """A connection gets a seat after its handshake, if one is free, and is never put out of it.

    Until then it stands. When the room is full, whoever has stood longest makes way.
    """

    def __init__(self, seats: int, seats_each: int, standing: int) -> None:
        self.seats, self.seats_each = seats, seats_each
        self.seated = Counter[object]()
        """For each local process."""
        self.places: set[Place] = set()
        self.standing: dict[Place, None] = {}
        self._size = seats + standing

    def enter(self, sock: socket.socket, put_out: Callable[[], None]) -> "Place":
        return Place(self, _owner(sock), put_out)

    def make_way(self, now: float) -> None:
        oldest = next(iter(self.standing), None)
        if oldest is not None and now - oldest.since >= GRACE_S:
            oldest.put_out()

    def is_full(self) -> bool:
        return len(self.places) >= self._size

    def close(self) -> None:
        for place in list(self.places):
            place.put_out()


class Place:
    def __init__(self, room: Room, owner: object, put_out: Callable[[], None]) -> None:
        loop = asyncio.get_running_loop()
        self.since, self.put_out = loop.time(), put_out
        self._room, self._owner = room, owner
        self._patience = loop.call_later(limits.HANDSHAKE_MS / 1000, put_out)
        room.places.add(self)
        room.standing[self] = None

    def greeted(self) -> None:
        self._patience.cancel()
        if not self.seated():
            # A client sends from now on, and what it sends to a closed connection is lost.
            self.since = asyncio.get_running_loop().time()
            self._room.standing[self] = self._room.standing.pop(self)

    def seated(self) -> bool:
        """Whether it has a seat. It takes one that has come free."""
        room = self._room
        if self in room.standing:
            taken = len(room.places) - len(room.standing)
            if taken >= room.seats or room.seated[self._owner] >= room.seats_each:
                return False
            del room.standing[self]
            room.seated[self._owner] += 1
        return True

    def leave(self) -> None:
        room = self._room
        self._patience.cancel()
        room.places.remove(self)
        if self in room.standing:
            del room.standing[self]
        else:
            room.seated -= Counter([self._owner])


class Door:
    """Accepts from a listening socket. In a rush, the kernel's backlog does the waiting."""

    def __init__(
        self, listener: socket.socket, room: Room, admit: Callable[[socket.socket], object]
    ) -> None:
        self._listener, self._room, self._admit = listener, room, admit
        self._loop = asyncio.get_running_loop()
        self._rest: asyncio.TimerHandle | None = None
        listener.setblocking(False)
        self._open()

    def close(self) -> None:
        self._loop.remove_reader(self._listener.fileno())
        if self._rest is not None:
            self._rest.cancel()

    def _open(self) -> None:
        self._loop.add_reader(self._listener.fileno(), self._accept)

    def _accept(self) -> None:
        room = self._room
        for _ in range(BURST):
            if room.is_full():
                if not _knocks(self._listener):
                    return
                room.make_way(self._loop.time())
                if room.is_full():
                    break
            try:
                self._admit(self._listener.accept()[0])
            except BlockingIOError:
                return
            except OSError:  # Out of descriptors, or the client has gone already.
                room.make_way(self._loop.time())
                break
        self.close()
        self._rest = self._loop.call_later(REST_S, self._open)


def _knocks(listener: socket.socket) -> bool:
    poll = select.poll()
    poll.register(listener, select.POLLIN)
    return bool(poll.poll(0))


def _owner(sock: socket.socket) -> object:
    if sock.family != socket.AF_UNIX:
        return None
    return struct.unpack("3i", sock.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))[0]
