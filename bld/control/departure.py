"""A client's departure: the closing of its connection, which ends the work that is tied to it."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

CAUSE = "disconnected"

Ending = Callable[[str], object]
"""Given the cause, ends some work."""


class Departure:
    def __init__(self) -> None:
        self.happened = False
        self._endings: dict[object, Ending] = {}

    def tie(self, key: object, ending: Ending) -> None:
        """Call `ending` when the client goes, or now if it has gone."""
        if self.happened:
            ending(CAUSE)
        else:
            self._endings[key] = ending

    def untie(self, key: object) -> None:
        self._endings.pop(key, None)

    def happen(self) -> None:
        self.happened = True
        while self._endings:
            self._endings.popitem()[1](CAUSE)


of_caller = ContextVar[Departure | None]("departure", default=None)
"""The dispatcher sets it in a request that must not outlive its connection."""


@contextlib.contextmanager
def ended_by_departure(ending: Ending) -> Iterator[None]:
    """Call `ending` if the present request's client goes during the block."""
    departure, key = of_caller.get() or Departure(), object()
    departure.tie(key, ending)
    try:
        yield
    finally:
        departure.untie(key)
