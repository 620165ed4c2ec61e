"""A ROUTER socket's side of a request: envelopes, and clients that never read."""

from collections.abc import Callable
from functools import partial

import msgspec
import zmq

from bld.protocol import errors
from bld.protocol.errors import Denied, Invalid, Limit
from bld.server.reader import Reader, Socket
from bld.server.rpc import Caller, Dispatcher, refusal

LARGE_BYTES = 4096
UNREAD_BYTES = 8 * 1024 * 1024
"""ZeroMQ counts a peer's unread answers, not their bytes; this bounds the large ones."""

Role = Callable[[zmq.Frame], str | None]
"""Given a frame, the role of its sender, or None if it may no longer connect."""


class _Id(msgspec.Struct):
    id: int | str | float | None = None


class CommandSocket:
    def __init__(self, socket: Socket, rpc: Dispatcher, role: Role | None = None) -> None:
        self._rpc = rpc
        self._role = role
        self._tag = b"ipc" if role is None else b"tcp"
        self._unread: dict[bytes, list[tuple[zmq.MessageTracker, int]]] = {}
        self._reader = Reader(socket, self._receive)

    def close(self) -> None:
        self._reader.close()

    def _receive(self, frames: list[zmq.Frame]) -> None:
        # REQ ends its envelope with an empty frame. DEALER may, or may send the body alone.
        body = next((n + 1 for n in range(1, len(frames) - 1) if not len(frames[n])), 1)
        envelope = [frame.bytes for frame in frames[:body]]
        reply = partial(self._reply, envelope, frames[-1])
        role = "control" if self._role is None else self._role(frames[-1])
        if role is None:
            reply(refusal(Denied("this key is no longer among the board file's clients")))
        elif len(frames) != body + 1:
            reply(refusal(Invalid("a request is one frame", code=errors.INVALID_REQUEST)))
        else:
            caller = Caller(self._tag + envelope[0], role == "control")
            self._rpc.handle(frames[body].buffer, caller, reply)

    def _reply(self, envelope: list[bytes], request: zmq.Frame, answer: bytes | None) -> None:
        if answer is None:
            # A notification has no answer, but a REQ socket cannot go on without a frame.
            if _socket_type(request) == "REQ":
                self._reader.send(envelope, b"")
        elif len(answer) <= LARGE_BYTES:
            self._reader.send(envelope, answer)
        else:
            self._reader.send(envelope, self._tracked(envelope[0], answer))

    def _tracked(self, peer: bytes, answer: bytes) -> bytes | zmq.Frame:
        for other in [peer] if len(self._unread) < 64 else list(self._unread):
            if left := [sent for sent in self._unread.pop(other, ()) if not sent[0].done]:
                self._unread[other] = left
        unread = self._unread.setdefault(peer, [])
        if sum(size for _, size in unread) > UNREAD_BYTES:
            error = Limit(
                f"unread answers are limited to {UNREAD_BYTES} bytes; this one was dropped"
            )
            request_id = msgspec.json.decode(answer, type=_Id).id if answer[:1] == b"{" else None
            return refusal(error, None if len(str(request_id)) > 256 else request_id)
        frame = zmq.Frame(answer, track=True, copy=False)
        assert frame.tracker is not None
        unread.append((frame.tracker, len(answer)))
        return frame


def _socket_type(frame: zmq.Frame) -> object:
    try:
        return frame.get("Socket-Type")
    except zmq.ZMQError:
        return None
