"""A socket to the daemon that also tells when the connection is made and lost."""

import os
import sys
from collections.abc import Callable

import zmq

from bld.client.endpoint import Keys
from bld.client.reactor import Reactor

UP = zmq.EVENT_HANDSHAKE_SUCCEEDED
ABSENT = zmq.EVENT_CONNECT_RETRIED
KEY_REFUSED = zmq.EVENT_HANDSHAKE_FAILED_AUTH
_CHANGES = UP | ABSENT | KEY_REFUSED | zmq.EVENT_DISCONNECTED
_NEVER_MS = 1_000_000_000


class Peer:
    """One attempt to connect. `on_change` gets `UP`, or how it ended; the owner then closes it."""

    def __init__(
        self,
        reactor: Reactor,
        kind: int,
        address: str,
        keys: Keys | None,
        on_message: Callable[[list[bytes]], None],
        on_change: Callable[[int], None],
    ) -> None:
        self._reactor = reactor
        self.socket = socket = reactor.context.socket(kind)
        # ZeroMQ's own reconnection would hand queued requests to the next daemon. With -1 for
        # "never" it would drop the last replies and report no `ABSENT`.
        socket.reconnect_ivl = _NEVER_MS
        socket.ipv6 = "[" in address
        if keys:
            socket.curve_serverkey, socket.curve_publickey, socket.curve_secretkey = keys
        if kind == zmq.SUB:
            socket.subscribe(b"")
        else:
            socket.sndhwm = socket.rcvhwm = 0

        def changed(frames: list[bytes]) -> None:
            while reactor.read(socket):  # What the daemon said before it went still counts.
                pass
            if not socket.closed:
                on_change(int.from_bytes(frames[0][:2], sys.byteorder))

        self._monitor = socket.get_monitor_socket(
            _CHANGES, f"inproc://monitor-{os.urandom(8).hex()}"
        )
        reactor.watch(socket, on_message)
        reactor.watch(self._monitor, changed)
        socket.connect(address)

    def close(self) -> None:
        self.socket.disable_monitor()
        self._reactor.discard(self._monitor)
        self._reactor.discard(self.socket)
