"""ZMTP 3, ZeroMQ's wire format (its RFCs 23 and 37), for connections without encryption.

libzmq cannot serve these: it accepts connections without a bound, aborts the process when the
descriptors run out, and does not say whose connection has closed.
"""

from typing import NamedTuple

from bld.protocol import limits

_MORE, _LONG, _COMMAND = 1, 2, 4
GREETING = b"\xff" + bytes(8) + b"\x7f\x03\x01" + b"NULL".ljust(20, b"\0") + bytes(32)
_PEERS = {b"ROUTER": (b"REQ", b"DEALER", b"ROUTER"), b"PUB": (b"SUB", b"XSUB")}
_KEPT_BYTES = limits.REQUEST_BYTES + limits.ENVELOPE_BYTES
_LEFT_OUT = b"?"


class Malformed(Exception):
    """The peer does not speak ZMTP 3 as a socket that fits ours."""


class Message(NamedTuple):
    frames: list[bytes]
    size: int
    """Of all frames as they were sent. Those beyond the limit of a request are not kept."""


class Command(NamedTuple):
    name: bytes
    data: bytes


def ready(own_type: bytes) -> bytes:
    """The end of our side of the handshake, which began with `GREETING`."""
    socket_type = b"\x0bSocket-Type" + len(own_type).to_bytes(4) + own_type
    return command(b"READY", socket_type + b"\x08Identity" + bytes(4))


def peer_type(first: Message | Command, own_type: bytes) -> bytes:
    """The socket type that the peer names in its side of the handshake."""
    data = first.data if isinstance(first, Command) and first.name == b"READY" else b""
    at = 0
    while at < min(len(data), 4096):
        name_end = at + 1 + data[at]
        end = name_end + 4 + int.from_bytes(data[name_end : name_end + 4])
        name, value = data[at + 1 : name_end], data[name_end + 4 : end]
        if name.lower() == b"socket-type" and value in _PEERS[own_type]:
            return value
        at = end
    raise Malformed


def command(name: bytes, data: bytes) -> bytes:
    return _frame(bytes([len(name)]) + name + data, _COMMAND)


def encode(envelope: list[bytes], body: bytes) -> bytes:
    head = b""
    for frame in envelope:
        head += _frame(frame, _MORE)
    return head + _frame(body, 0)


def _frame(data: bytes, flags: int) -> bytes:
    if len(data) < 256:
        return b"%c%c%b" % (flags, len(data), data)
    return b"%c%b%b" % (flags | _LONG, len(data).to_bytes(8), data)


class Decoder:
    """Add what arrives to `buffer`, and `take` until there is nothing."""

    def __init__(self) -> None:
        self.buffer = bytearray()
        self._greeted = False
        self._frames: list[bytes] = []
        self._size = 0
        self._to_skip = 0
        self._complete = False

    @property
    def held(self) -> int:
        return len(self.buffer) + self._size

    def take(self) -> Message | Command | None:
        buffer, frames = self.buffer, self._frames
        if not (self._greeted or self._greet()):
            return None
        while not self._to_skip or self._skip():
            if self._complete:
                message = Message(frames, self._size)
                self._frames, self._size, self._complete = [], 0, False
                return message
            if (arrived := len(buffer)) < 2:
                break
            flags, start, size = buffer[0], 2, buffer[1]
            if flags & _LONG:
                if arrived < (start := 9):
                    break
                size = int.from_bytes(buffer[1:start])
            end = start + size
            if self._size + size > _KEPT_BYTES:
                frame, self._to_skip = _LEFT_OUT, end
            elif arrived < end:
                break
            else:
                frame = bytes(buffer[start:end]) if size else b""
                del buffer[:end]
            if flags & _COMMAND:
                return _command(frame)
            if len(frames) >= limits.MESSAGE_FRAMES:
                raise Malformed
            frames.append(frame)
            self._size += size
            self._complete = not flags & _MORE
        return None

    def _greet(self) -> bool:
        seen = bytes(self.buffer[: len(GREETING)])
        if seen[:1] not in (b"", b"\xff") or seen[10:11] in (b"\0", b"\1", b"\2"):
            raise Malformed
        if len(seen) >= len(GREETING):
            if seen[12:32] != GREETING[12:32]:
                raise Malformed
            del self.buffer[: len(GREETING)]
            self._greeted = True
        return self._greeted

    def _skip(self) -> bool:
        count = min(self._to_skip, len(self.buffer))
        del self.buffer[:count]
        self._to_skip -= count
        return not self._to_skip


def _command(frame: bytes) -> Command:
    if not frame or frame[0] >= len(frame):
        raise Malformed
    return Command(frame[1 : 1 + frame[0]], frame[1 + frame[0] :])
