"""The command socket's side of a request: envelopes, and clients that never read."""

from collections.abc import Callable
from functools import partial

import msgspec

from bld.protocol import errors, limits
from bld.protocol.errors import Denied, Invalid, Limit
from bld.server import decode
from bld.server.allowance import Allowance
from bld.server.connection import Connection
from bld.server.rpc import Caller, Dispatcher, refusal
from bld.server.zmtp import Message

LARGE_BYTES = 4096

Role = Callable[[str], str | None]
"""Given a public key, its role, or None if it may no longer connect."""


class _Id(msgspec.Struct):
    id: int | str | float | None = None


class Commands:
    socket_type = b"ROUTER"

    def __init__(self, rpc: Dispatcher, role: Role) -> None:
        self.unread = Allowance(limits.UNREAD_BYTES_PER_CLIENT, limits.UNREAD_BYTES)
        self.turns = rpc.turns
        self._rpc = rpc
        self._role = role

    def receive(self, connection: Connection, message: Message) -> None:
        frames = message.frames
        # REQ ends its envelope with an empty frame. DEALER may, or may send the body alone.
        body = frames.index(b"") + 1 if b"" in frames[:-1] else 0
        envelope = frames[:body]
        reply = partial(self._reply, connection, envelope)
        role = "control" if connection.key is None else self._role(connection.key)
        size = message.size - sum(map(len, envelope))
        if message.size - size + body > limits.ENVELOPE_BYTES:
            connection.close()
        elif role is None:
            reply(refusal(Denied("this key is no longer among the board file's clients")))
        elif len(frames) != body + 1:
            reply(refusal(Invalid("a request is one frame", code=errors.INVALID_REQUEST)))
        elif size != len(frames[body]):
            reply(refusal(decode.too_large(size)))
        else:
            seated = connection.place.seated()
            caller = Caller(connection.name, role == "control", seated, connection.connected)
            self._rpc.handle(frames[body], caller, reply)

    def disconnected(self, connection: Connection) -> None:
        self._rpc.disconnected(connection.name)

    def _reply(self, connection: Connection, envelope: list[bytes], answer: bytes | None) -> None:
        if answer is None:
            # A notification has no answer, but a REQ socket cannot go on without a frame.
            if connection.peer_type != b"REQ":
                return
            answer = b""
        if len(answer) > LARGE_BYTES and not connection.unread.has_room(len(answer)):
            answer = _dropped(answer)
        if connection.unread.has_room(len(answer), stretched=True):
            connection.send(envelope, answer)


def _dropped(answer: bytes) -> bytes:
    error = Limit(
        f"unread answers are limited to {limits.UNREAD_BYTES_PER_CLIENT} bytes for a client and"
        f" {limits.UNREAD_BYTES} for all; this one was dropped"
    )
    request_id = msgspec.json.decode(answer, type=_Id).id if answer[:1] == b"{" else None
    return refusal(error, None if len(str(request_id)) > 256 else request_id)
