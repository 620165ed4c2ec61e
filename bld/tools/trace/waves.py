"""The changes of a trace's signals. They are kept in a temporary file, as a trace has no end."""

import struct
from collections.abc import Iterator
from functools import partial
from typing import BinaryIO, Literal, NamedTuple

from bld.tools.trace.reader import TraceError

MAX_SIGNALS = 8192
_CHANGE = struct.Struct("<dHd")


class Signal(NamedTuple):
    device: str
    name: str
    kind: Literal["pin", "%", "mA", "V"]


class Waves:
    """Changes must come in the order of time. Those before `start` count as made at `start`."""

    def __init__(self, spool: BinaryIO, start: float) -> None:
        self.start = self.end = start
        self._spool = spool
        self._latest: dict[Signal, tuple[int, float]] = {}

    @property
    def signals(self) -> list[Signal]:
        return list(self._latest)

    def change(self, t: float, signal: Signal, value: float) -> None:
        index, before = self._latest.get(signal, (len(self._latest), None))
        if index == MAX_SIGNALS:
            raise TraceError(f"the trace has more than {MAX_SIGNALS} signals, which is the limit")
        if value != before:
            self._latest[signal] = index, value
            self._spool.write(_CHANGE.pack(max(t, self.start), index, value))

    def __iter__(self) -> Iterator[tuple[float, Signal, float]]:
        signals = self.signals
        self._spool.seek(0)
        for block in iter(partial(self._spool.read, _CHANGE.size * 4096), b""):
            for t, index, value in _CHANGE.iter_unpack(block):
                yield t, signals[index], value
