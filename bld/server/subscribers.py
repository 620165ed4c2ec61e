"""The events socket: who has subscribed to which topics."""

import time

from bld.protocol import limits
from bld.server.allowance import Allowance
from bld.server.connection import Connection
from bld.server.turns import Turns
from bld.server.zmtp import Message


class Subscribers:
    """One that does not read misses events, as the gap in their numbers tells it."""

    socket_type = b"PUB"

    def __init__(self) -> None:
        self.unread = Allowance(limits.UNREAD_EVENT_BYTES_PER_CLIENT, limits.UNREAD_EVENT_BYTES)
        self.turns = Turns(lambda _: False, time.monotonic)
        self._prefixes: dict[Connection, tuple[bytes, ...]] = {}
        self._early: list[tuple[bytes, bytes]] | None = []
        """The events of the daemon's start, until `begin`."""

    def __len__(self) -> int:
        return len(self._prefixes)

    def begin(self) -> None:
        early, self._early = self._early, None
        for topic, body in early or ():
            self.publish(topic, body)

    def publish(self, topic: bytes, body: bytes) -> None:
        if self._early is not None:
            self._early.append((topic, body))
            return
        for connection, prefixes in self._prefixes.items():
            if topic.startswith(prefixes) and connection.unread.has_room():
                connection.send([topic], body, at_once=False)

    def receive(self, connection: Connection, message: Message) -> None:
        verb, prefix = message.frames[0][:1], message.frames[0][1:]
        if verb not in (b"\0", b"\1") or not connection.connected:
            return
        prefixes = {*self._prefixes.get(connection, ()), prefix}
        if verb == b"\0":
            prefixes.remove(prefix)
        self._prefixes[connection] = tuple(prefixes)
        too_many = len(prefixes) > limits.TOPICS or sum(map(len, prefixes)) > limits.TOPIC_BYTES
        if too_many or not connection.place.seated():
            connection.close()

    def disconnected(self, connection: Connection) -> None:
        self._prefixes.pop(connection, None)
