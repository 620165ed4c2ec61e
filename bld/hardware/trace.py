"""The trace: one JSON line for each hardware operation."""

import threading
from typing import BinaryIO

import msgspec
import structlog

VERSION = 1

_encode = msgspec.json.Encoder().encode


class Trace:
    """Writes records from any worker. A full disk ends the trace, never the operation.

    Each line is one write, which the kernel keeps whole, so the buses seldom share a lock.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file: BinaryIO | None = file
        self._preamble: dict[str, object] = {}
        self._lock = threading.Lock()

    def describe(self, board_text: str) -> None:
        """Put the format's version and the board file on the next record, for the decoder."""
        with self._lock:
            self._preamble = {"version": VERSION, "board": board_text}

    def record(self, fields: dict[str, object]) -> None:
        if self._preamble:
            with self._lock:
                self._write(fields | self._preamble)
                self._preamble = {}
        else:
            self._write(fields)

    def _write(self, fields: dict[str, object]) -> None:
        if (file := self._file) is None:
            return
        try:
            file.write(_encode(fields) + b"\n")
        except (OSError, ValueError) as error:
            self._file = None
            structlog.get_logger().warning("the trace stops here", error=str(error))
