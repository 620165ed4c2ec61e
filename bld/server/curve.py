"""CURVE on TCP: only the keys in the board file connect, and libzmq does the cryptography.

The daemon accepts each connection itself, so that it can count and close it, and passes its bytes
to a libzmq socket of its own.
"""

import asyncio
import contextlib
import os
import socket
import weakref
from collections.abc import Callable

import zmq
from zmq.utils import z85

from bld.errors import BldError
from bld.protocol import limits
from bld.server.allowance import Allowance, Share
from bld.server.connection import READ_BYTES, Connection, Service
from bld.server.room import Room
from bld.server.stream import Stream
from bld.server.zmtp import Message

ZAP_ENDPOINT = "inproc://zeromq.zap.01"
HANDSHAKE_BYTES = 8192
"""What a peer may send before it has shown a key."""
_READABLE = int(zmq.POLLIN)  # Arithmetic on the enum itself takes microseconds.

Socket = zmq.Socket[bytes]


class Gatekeeper:
    """Answers ZeroMQ's authentication protocol (ZAP, RFC 27). A reload changes the keys at once."""

    def __init__(self, key_file: str, folder: str, allows: Callable[[str], object]) -> None:
        self._connections = weakref.WeakValueDictionary[bytes, CurveConnection]()
        self._secret = _secret_key(key_file)
        self._path = os.path.abspath(os.path.join(folder, "curve.sock"))
        self._allows = allows
        self._context: zmq.Context[Socket] = zmq.Context()
        self._zap = self._context.socket(zmq.REP)
        self._zap.bind(ZAP_ENDPOINT)
        asyncio.get_running_loop().add_reader(self._zap.fileno(), self._judge)
        self._judge()

    def admit(self, sock: socket.socket, service: Service, room: Room) -> None:
        name = os.urandom(8).hex().encode()
        try:
            inner, near = self._guarded(service.socket_type, name)
        except OSError:
            sock.close()
            raise
        self._connections[name] = CurveConnection(sock, service, room, inner, near)

    def expel(self) -> None:
        """Close the subscriptions of keys that have been removed. Their requests are denied."""
        for connection in list(self._connections.values()):
            if connection.subscribes and connection.key and not self._allows(connection.key):
                connection.close()

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._zap.fileno())
        self._context.destroy(linger=0)

    def _guarded(self, socket_type: bytes, name: bytes) -> tuple[Socket, socket.socket]:
        """A libzmq socket that asks us about its peer, and the place of that peer."""
        with contextlib.ExitStack() as undo:
            try:
                kind = zmq.ROUTER if socket_type == b"ROUTER" else zmq.XPUB
                inner = undo.enter_context(self._context.socket(kind))
                inner.linger, inner.sndhwm, inner.rcvhwm = 0, 0, 1
                inner.maxmsgsize = limits.TCP_FRAME_BYTES if kind == zmq.ROUTER else 1024
                inner.curve_secretkey, inner.curve_server = self._secret, True
                inner.zap_domain = name
                inner.bind(f"ipc://{self._path}")
            except zmq.ZMQError as error:
                raise OSError(error.errno, error.strerror) from None
            near = undo.enter_context(socket.socket(socket.AF_UNIX))
            try:
                near.connect(self._path)
            finally:
                os.unlink(self._path)
            undo.pop_all()
        return inner, near

    def _judge(self) -> None:
        while _waiting(self._zap):
            version, request_id, name, _, _, _, credentials = self._zap.recv_multipart()
            key, connection = z85.encode(credentials).decode(), self._connections.get(name)
            verdict = [b"400", b"Denied"]
            if connection is not None and connection.connected and self._allows(key):
                verdict, connection.key = [b"200", b"OK"], key
                connection.place.greeted()
            self._zap.send_multipart([version, request_id, *verdict, b"", b""])


class CurveConnection(Connection):
    """`inner` is its libzmq socket, and `near` carries the encrypted bytes to and from that.

    libzmq's descriptor only says that something changed, and any use of the socket may take
    that word. So the socket is asked again after each receive and each send.
    """

    def __init__(
        self, sock: socket.socket, service: Service, room: Room, inner: Socket, near: socket.socket
    ) -> None:
        super().__init__(sock, service, room)
        self._inner = inner
        self._near = Stream(near, Share(Allowance(0, 0)), self._pass_out, self.close)
        self._near.drained = self._stream.resume
        self._route: list[bytes] = []
        self.subscribes = service.socket_type == b"PUB"
        self._heard = 0
        self._with_libzmq = 0
        """Bytes of answers that have not come back encrypted yet."""
        asyncio.get_running_loop().add_reader(self._inner.fileno(), self._look)
        self._look()

    def send(self, envelope: list[bytes], body: bytes, *, at_once: bool = True) -> None:
        if self.connected:
            self._inner.send_multipart([*self._route, *envelope, body])
            self._count(len(body) + sum(map(len, envelope)) + 1)
            self._look()

    def _count(self, size: int) -> None:
        self._with_libzmq += size
        self.unread.add(size)

    def _readable(self) -> None:
        if (data := self._stream.read(READ_BYTES)) is None:
            self._gone()
            self._near.end_writing()
            return
        self._heard += len(data)
        if self.key is None and self._heard > HANDSHAKE_BYTES:
            self.close()
            return
        self._near.write(data)
        if self._near.unsent.held:
            self._stream.pause()

    def _pass_out(self) -> None:
        if (data := self._near.read(16 * READ_BYTES)) is None:
            self._input_over = True
            self._ask_for_turn()
            return
        self._count(-min(len(data), self._with_libzmq))
        self._stream.write(data)
        # libzmq answers heartbeats by itself, whether or not those answers are read.
        if self.unread.held > 2 * self._service.unread.each:
            self.close()

    def _look(self) -> None:
        if _waiting(self._inner):
            self._ask_for_turn(now=False)

    def _serve_one(self) -> bool:
        if not _waiting(self._inner):
            return False
        first, *rest = self._inner.recv_multipart(copy=False)
        if not self.subscribes:
            self._route, self.peer_type = [first.bytes], str(rest[0].get("Socket-Type")).encode()
        frames = [frame.bytes for frame in ([first] if self.subscribes else rest)]
        self._service.receive(self, Message(frames, sum(map(len, frames))))
        return True

    def _release(self) -> None:
        super()._release()
        self._count(-self._with_libzmq)
        self._near.close()
        asyncio.get_running_loop().remove_reader(self._inner.fileno())
        self._inner.close()


def _waiting(inner: Socket) -> bool:
    return bool(int(inner.get(zmq.EVENTS)) & _READABLE)


def _secret_key(path: str) -> bytes:
    from zmq.auth import load_certificate

    try:
        _, secret = load_certificate(path)
        if secret is None:
            raise ValueError("it holds no secret key")
        zmq.curve_public(secret)
    except (OSError, ValueError, zmq.ZMQError) as error:
        raise BldError(
            f"daemon.tcp.key_file: cannot use {path}: {error}; name the .key_secret file that"
            " `bld keygen` wrote, and let the daemon's user read it"
        ) from None
    return secret
