"""The trace: one JSON line for each hardware operation."""

import threading
from typing import BinaryIO

import msgspec
import structlog

VERSION = 1


class Trace:
    """Writes records from any worker. A full disk ends the trace, never the operation."""

    def __init__(self, file: BinaryIO) -> None:
        self._file: BinaryIO | None = file
        self._lock = threading.Lock()
        self._preamble: dict[str, object] = {}

    def describe(self, board_text: str) -> None:
        """Put the format's version and the board file on the next record, for the decoder."""
        with self._lock:
            self._preamble = {"version": VERSION, "board": board_text}

    def record(self, fields: dict[str, object]) -> None:
        with self._lock:
            if self._file is None:
                return
            if self._preamble:
                fields, self._preamble = fields | self._preamble, {}
            try:
                self._file.write(msgspec.json.encode(fields) + b"\n")
            except (OSError, ValueError) as error:
                self._file = None
                structlog.get_logger().warning("the trace stops here", error=str(error))
