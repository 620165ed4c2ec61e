"""The trace: one JSON line for each hardware operation."""

import threading
from typing import BinaryIO

import msgspec
import structlog


class Trace:
    """Writes records from any worker. A full disk ends the trace, never the operation."""

    def __init__(self, file: BinaryIO) -> None:
        self._file: BinaryIO | None = file
        self._lock = threading.Lock()

    def record(self, fields: dict[str, object]) -> None:
        line = msgspec.json.encode(fields) + b"\n"
        with self._lock:
            if self._file is None:
                return
            try:
                self._file.write(line)
            except OSError as error:
                self._file = None
                structlog.get_logger().warning("the trace stops here", error=str(error))
