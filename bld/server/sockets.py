"""The daemon's sockets: two in the runtime folder, and two more if it serves TCP."""

import contextlib
import grp
import os
from collections.abc import Callable, Iterator
from typing import Self

import zmq

from bld import paths
from bld.config import DaemonSettings
from bld.errors import BldError
from bld.server.auth import Gatekeeper
from bld.server.commands import CommandSocket, Role
from bld.server.reader import Socket
from bld.server.rpc import Dispatcher

BACKSTOP_BYTES = 16 * 1024 * 1024
"""ZeroMQ drops the sender of a larger frame without a word, so this is far above our limit."""
QUEUED_REQUESTS = 8
QUEUED_ANSWERS = 2048
QUEUED_EVENTS = 2048
LINGER_MS = 200


class Sockets:
    """Bound before any hardware is touched; requests wait in them until `serve`."""

    def __init__(self, folder: str, settings: Callable[[], DaemonSettings]) -> None:
        self._folder = folder
        self._settings = settings
        self._routers: list[tuple[Socket, Role | None]] = []
        self._publishers: list[Socket] = []
        self._stack = contextlib.ExitStack()

    def __enter__(self) -> Self:
        self._context: zmq.Context[Socket] = zmq.Context()
        self._stack.callback(self._context.destroy, linger=LINGER_MS)
        try:
            self._bind_local()
            self._bind_tcp()
        except BaseException:
            self._stack.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def serve(self, rpc: Dispatcher) -> None:
        for socket, role in self._routers:
            self._stack.callback(CommandSocket(socket, rpc, role).close)

    def publish(self, topic: bytes, body: bytes) -> None:
        for socket in self._publishers:
            socket.send(topic, zmq.SNDMORE)
            socket.send(body)

    def _pair(self, role: Role | None) -> tuple[Socket, Socket]:
        router, publisher = self._context.socket(zmq.ROUTER), self._context.socket(zmq.PUB)
        self._routers.append((router, role))
        self._publishers.append(publisher)
        router.maxmsgsize, router.rcvhwm = BACKSTOP_BYTES, QUEUED_REQUESTS
        router.sndhwm = QUEUED_ANSWERS
        publisher.maxmsgsize, publisher.sndhwm = 1024, QUEUED_EVENTS
        return router, publisher

    def _bind_local(self) -> None:
        group = self._settings().group
        try:
            gid = -1 if group is None else grp.getgrnam(group).gr_gid
        except (KeyError, ValueError):
            raise BldError(f"daemon.group: there is no group {group!r}; create it first") from None
        names = (paths.COMMAND_SOCKET, paths.EVENTS_SOCKET)
        for socket, name in zip(self._pair(None), names, strict=True):
            path = os.path.abspath(os.path.join(self._folder, name))
            if len(os.fsencode(path)) > zmq.IPC_PATH_MAX_LEN:
                raise BldError(f"{path} is too long for a socket; set a shorter BLD_RUNTIME_DIR")
            with _umask(0o177):
                _bind(socket, f"ipc://{path}")
            self._stack.callback(_remove, path)
            try:
                os.chown(path, -1, gid)
                os.chmod(path, 0o660)
            except OSError as error:
                raise BldError(
                    f"cannot give {path} to the group {group}: {error.strerror};"
                    " make the daemon's user a member of it"
                ) from None

    def _bind_tcp(self) -> None:
        tcp = self._settings().tcp
        if tcp is None:
            return
        keeper = None
        if tcp.key_file is not None:
            zap = self._context.socket(zmq.REP)
            keeper = Gatekeeper(zap, tcp.key_file, lambda: self._settings().tcp)
            self._stack.callback(keeper.close)
        six = ":" in tcp.address
        pair = self._pair(keeper.role if keeper else lambda _: "control")
        for port, socket in enumerate(pair, tcp.port):
            socket.ipv6 = six
            # Whoever reaches the port is heard before it has shown a key.
            socket.maxmsgsize = min(int(socket.maxmsgsize), BACKSTOP_BYTES // 16)
            if keeper is not None:
                keeper.guard(socket)
            _bind(socket, f"tcp://[{tcp.address}]:{port}" if six else f"tcp://{tcp.address}:{port}")


def _bind(socket: Socket, endpoint: str) -> None:
    try:
        socket.bind(endpoint)
    except zmq.ZMQError as error:
        raise BldError(f"cannot listen on {endpoint}: {os.strerror(error.errno or 0)}") from None


def _remove(path: str) -> None:
    with contextlib.suppress(OSError):
        os.unlink(path)


@contextlib.contextmanager
def _umask(mask: int) -> Iterator[None]:
    before = os.umask(mask)
    try:
        yield
    finally:
        os.umask(before)
