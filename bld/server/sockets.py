"""The daemon's sockets: two in the runtime folder, and two more if it serves TCP."""

import contextlib
import grp
import os
import socket
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Self

import anyio

from bld import paths
from bld.config import DaemonSettings, TcpSettings
from bld.errors import BldError
from bld.protocol import limits
from bld.server.commands import Commands
from bld.server.connection import PlainConnection, Service
from bld.server.room import Door, Room
from bld.server.rpc import Dispatcher
from bld.server.subscribers import Subscribers

if TYPE_CHECKING:
    from bld.server.curve import Gatekeeper

PATH_BYTES = 107
BACKLOG = 1024
CURVE_DESCRIPTORS = 5
EARLY_SUBSCRIBERS_S = 0.25
"""How long a start waits for those that have connected and not yet subscribed."""
_TCP_OPTIONS = {
    socket.TCP_NODELAY: 1,
    # A peer whose cable was pulled counts as gone after 10 s of silence and three probes.
    socket.TCP_KEEPIDLE: 10,
    socket.TCP_KEEPINTVL: 5,
    socket.TCP_KEEPCNT: 3,
}


class Sockets:
    """Bound before any hardware is touched; requests wait in them until `serve`."""

    def __init__(self, folder: str, settings: Callable[[], DaemonSettings]) -> None:
        self._folder = folder
        self._settings = settings
        self._subscribers = Subscribers()
        self.publish = self._subscribers.publish
        self._services: list[Service] = [self._subscribers]
        self._for_commands: list[tuple[socket.socket, Room]] = []
        self._keeper: Gatekeeper | None = None
        self._stack = contextlib.ExitStack()

    def __enter__(self) -> Self:
        try:
            self._listen_locally()
            if (tcp := self._settings().tcp) is not None:
                self._listen_on_tcp(tcp)
        except BaseException:
            self._stack.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def unsent(self) -> bool:
        return any(service.unread.held for service in self._services)

    async def serve(self, rpc: Dispatcher) -> None:
        await self._await_subscribers()
        self._subscribers.begin()
        self._services.append(commands := Commands(rpc, self._role))
        for listener, room in self._for_commands:
            self._open(listener, room, commands)

    def check_keys(self) -> None:
        if self._keeper is not None:
            self._keeper.expel()

    async def _await_subscribers(self) -> None:
        """Handshakes need turns of the loop, and a start leaves it too few for an encrypted one."""
        with anyio.move_on_after(EARLY_SUBSCRIBERS_S):
            await anyio.sleep(0.001)
            while sum(len(room.places) for _, room in self._for_commands) > len(self._subscribers):
                await anyio.sleep(0.005)

    def _role(self, key: str) -> str | None:
        tcp = self._settings().tcp
        return next((each.role for each in (tcp.clients if tcp else ()) if each.key == key), None)

    def _add(self, commands: socket.socket, events: socket.socket, room: Room) -> None:
        self._stack.callback(room.close)
        self._for_commands.append((commands, room))
        self._open(events, room, self._subscribers)

    def _open(self, listener: socket.socket, room: Room, service: Service) -> None:
        keeper = None if listener.family == socket.AF_UNIX else self._keeper
        admit = PlainConnection if keeper is None else keeper.admit
        self._stack.callback(Door(listener, room, lambda sock: admit(sock, service, room)).close)

    def _listen_locally(self) -> None:
        tcp = self._settings().tcp
        each = 0 if tcp is None else 1 if tcp.key_file is None else CURVE_DESCRIPTORS
        for_tcp = each * (limits.TCP_CONNECTIONS + limits.TCP_SPARE_CONNECTIONS)
        spare = limits.CONNECTION_DESCRIPTORS - for_tcp - limits.LOCAL_CONNECTIONS
        room = Room(limits.LOCAL_CONNECTIONS, limits.LOCAL_CONNECTIONS_PER_PROCESS, spare)
        self._add(self._local(paths.COMMAND_SOCKET), self._local(paths.EVENTS_SOCKET), room)

    def _local(self, name: str) -> socket.socket:
        group = self._settings().group
        try:
            gid = -1 if group is None else grp.getgrnam(group).gr_gid
        except (KeyError, ValueError):
            raise BldError(f"daemon.group: there is no group {group!r}; create it first") from None
        path = os.path.abspath(os.path.join(self._folder, name))
        if len(os.fsencode(path)) > PATH_BYTES:
            raise BldError(f"{path} is too long for a socket; set a shorter BLD_RUNTIME_DIR")
        _remove(path)  # The folder's lock is ours, so a daemon that has died left it.
        with _umask(0o177), _listening(f"ipc://{path}"):
            listener = self._stack.enter_context(socket.socket(socket.AF_UNIX))
            listener.bind(path)
            listener.listen(BACKLOG)
        self._stack.callback(_remove, path)
        try:
            os.chown(path, -1, gid)
            os.chmod(path, 0o660)
        except OSError as error:
            raise BldError(
                f"cannot give {path} to the group {group}: {error.strerror};"
                " make the daemon's user a member of it"
            ) from None
        return listener

    def _listen_on_tcp(self, tcp: TcpSettings) -> None:
        if tcp.key_file is not None:
            from bld.server.curve import Gatekeeper  # Only this needs libzmq.

            self._keeper = Gatekeeper(tcp.key_file, self._folder, self._role)
            self._stack.callback(self._keeper.close)
        room = Room(limits.TCP_CONNECTIONS, limits.TCP_CONNECTIONS, limits.TCP_SPARE_CONNECTIONS)
        self._add(self._tcp(tcp.address, tcp.port), self._tcp(tcp.address, tcp.port + 1), room)

    def _tcp(self, host: str, port: int) -> socket.socket:
        six = ":" in host
        with _listening(f"tcp://[{host}]:{port}" if six else f"tcp://{host}:{port}"):
            family, *_, address = socket.getaddrinfo(
                host.encode(), port, type=socket.SOCK_STREAM, flags=socket.AI_NUMERICHOST
            )[0]
            listener = socket.create_server(
                address, family=family, backlog=BACKLOG, dualstack_ipv6=six
            )
        self._stack.enter_context(listener)
        # Each connection inherits these.
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in _TCP_OPTIONS.items():
            listener.setsockopt(socket.IPPROTO_TCP, option, value)
        return listener


@contextlib.contextmanager
def _listening(endpoint: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        number = getattr(error, "errno", None) or 0
        reason = os.strerror(number) if number > 0 else error
        raise BldError(f"cannot listen on {endpoint}: {reason}") from None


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
