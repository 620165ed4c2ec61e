"""The trace: one JSON line for each hardware operation."""

import threading
from typing import BinaryIO

import msgspec

VERSION = 1

_encode = msgspec.json.Encoder().encode


class Trace:
    """Writes records from any worker at once, so it is for files in memory.

    The daemon has a `TraceFile`, which never waits for its disk.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._preamble: dict[str, object] = {}
        self._lock = threading.Lock()

    def describe(self, board_text: str) -> None:
        """Put the format's version and the board file on the next record, for the decoder."""
        with self._lock:
            self._preamble = {"version": VERSION, "board": board_text}

    def record(self, fields: dict[str, object]) -> None:
        with self._lock:
            self._file.write(_encode(fields | self._preamble) + b"\n")
            self._preamble = {}
