"""Events for a program: filtered, queued and iterated."""

import contextlib
import threading
import weakref
from collections import deque
from collections.abc import Iterable
from typing import Any, Self

from msgspec import Struct

from bld.client.bell import Bell
from bld.client.connection import Connection
from bld.client.link import Request
from bld.client.subscription import GAP, Subscription, marker
from bld.errors import BldError
from bld.protocol.results import Status

QUEUED_EVENTS = 4096


class Event(Struct, frozen=True):
    """An event of the daemon, or one of the client's `stream.*` markers, whose `t` is None."""

    seq: int
    run: str
    t: float | None
    event: str
    device: str
    cause: str
    fields: dict[str, Any]
    """The fields that this kind of event adds; also `event["name"]`."""

    @property
    def topic(self) -> str:
        return f"{self.event}.{self.device}"

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name) if name in _COMMON else self.fields[name]


_COMMON = Event.__struct_fields__[:-1]


def to_event(data: dict[str, Any]) -> Event:
    common: list[Any] = [data.get(name) for name in _COMMON]
    common.append({name: value for name, value in data.items() if name not in _COMMON})
    return Event(*common)


class _Inbox:
    """A bounded queue from the reactor to the program. What overflows becomes a gap marker."""

    def __init__(self, topics: Iterable[str], device: str | None) -> None:
        self.bell = Bell()
        self.closed = False
        self._prefixes = tuple(topic.rstrip(".") + "." for topic in topics if topic) or ("",)
        self._device = device
        self._events: deque[Event] = deque()
        self._gap: Event | None = None
        self._lock = threading.Lock()

    def put(self, data: dict[str, Any]) -> None:
        event = to_event(data)
        wanted = f"{event.topic}.".startswith(self._prefixes)
        if event.event.startswith("stream.") or (wanted and self._device in (None, event.device)):
            with self._lock:
                self._events.append(event)
                if len(self._events) > QUEUED_EVENTS:
                    lost = self._events.popleft()
                    cause = "this program read its events too slowly; take a new status"
                    self._gap = to_event(marker(GAP, cause, lost.seq, lost.run))
            self.bell.ring()

    def take(self) -> Event | bool | None:
        """The next event; None if there is none yet, False if there will be no more."""
        with self._lock:
            if self.closed:
                return False
            gap, self._gap = self._gap, None
            return gap or (self._events.popleft() if self._events else None)

    def close(self) -> None:
        self.closed = True
        self.bell.ring()


class _Stream:
    def __init__(
        self,
        connection: Connection,
        topics: Iterable[str],
        device: str | None,
        since: Status | None,
    ) -> None:
        self._connection = connection
        self._inbox = inbox = _Inbox(topics, device)
        start = (since.seq, since.run) if since else (None, None)
        subscription = Subscription(connection.link, inbox.put, *start)
        reactor = connection.reactor

        def begin(request: Request) -> None:
            if not request.error and not inbox.closed:
                reactor.at_stop.add(inbox.close)
                subscription.answered(request)

        def end() -> None:
            reactor.at_stop.discard(inbox.close)
            subscription.close()

        def close() -> None:
            inbox.close()
            with contextlib.suppress(BldError):
                reactor.soon(end)

        self._first = subscription.question(begin)
        self._close = weakref.finalize(self, close)

    def close(self) -> None:
        """End the iteration, from any thread or task."""
        self._close()


class EventStream(_Stream):
    """An iterator and a context manager. It ends only when it, or its client, is closed."""

    def _open(self) -> Self:
        with self._connection.sending(self._first):
            self._first.wait()
        return self

    def get(self, timeout: float | None = None) -> Event | None:
        """The next event, or None after `timeout` seconds or once closed."""
        found = self._inbox.bell.wait(self._inbox.take, timeout)
        return found if isinstance(found, Event) else None

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Event:
        if event := self.get():
            return event
        raise StopIteration

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncEventStream(_Stream):
    """`EventStream` for `async for`. A cancelled wait loses no event."""

    async def _open(self) -> Self:
        with self._connection.sending(self._first):
            await self._first.wait_async()
        return self

    async def get(self, timeout: float | None = None) -> Event | None:
        """The next event, or None after `timeout` seconds or once closed."""
        found = await self._inbox.bell.wait_async(self._inbox.take, timeout)
        return found if isinstance(found, Event) else None

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Event:
        if event := await self.get():
            return event
        raise StopAsyncIteration

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()
