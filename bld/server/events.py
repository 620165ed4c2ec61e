"""The numbered log of events."""

import itertools
import os
from collections import deque
from collections.abc import Callable
from typing import Any

import msgspec

from bld.protocol import limits
from bld.protocol.events import EVENTS
from bld.protocol.results import Events

Listener = Callable[[bytes, bytes], None]
"""Given an event's topic and its JSON."""


class EventLog:
    def __init__(self, now: Callable[[], float]) -> None:
        self.run = os.urandom(6).hex()
        self.seq = 0
        self.listeners: list[Listener] = []
        self._now = now
        self._kept: deque[bytes] = deque(maxlen=limits.EVENTS_KEPT)

    def publish(self, event: str, device: str, cause: str, fields: dict[str, Any]) -> None:
        """Of `fields`, those that the protocol lists for this event are sent."""
        self.seq += 1
        record = {
            "seq": self.seq,
            "run": self.run,
            "t": self._now(),
            "event": event,
            "device": device,
            "cause": cause,
        }
        names = EVENTS[event].fields
        record.update(zip(names, map(fields.__getitem__, names), strict=True))
        body = msgspec.json.encode(record)
        self._kept.append(body)
        topic = f"{event}.{device}".encode()
        for listener in self.listeners:
            listener(topic, body)

    def since(self, seq: int, run: str | None) -> Events:
        """What is left of the events after `seq`. Those of another run are all gone."""
        restarted = seq > self.seq or run not in (None, self.run)
        skip = (0 if restarted else seq) - (self.seq - len(self._kept))
        kept: list[Any] = [*map(msgspec.Raw, itertools.islice(self._kept, max(skip, 0), None))]
        return Events(kept, restarted or skip < 0, self.seq, self.run)
