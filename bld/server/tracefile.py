"""The file of `bld run --trace`: written from a spool, and rotated at each start and by size."""

import contextlib
import errno
import os

import msgspec

from bld.control.context import log
from bld.errors import BldError
from bld.hardware.trace import VERSION, Trace
from bld.protocol import limits
from bld.server.spool import Spool, write_all

OLDER_FILES = 3
_FLAGS = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND

_encode = msgspec.json.Encoder().encode


class TraceFile(Trace):
    """Each file begins with the board, so that it can be read alone."""

    def __init__(self, path: str, limit_bytes: int, board_file: str) -> None:
        special = os.path.abspath(path).startswith(("/dev/std", "/dev/fd/", "/proc/"))
        self._rotates = not special and (os.path.isfile(path) or not os.path.exists(path))
        self._path = os.path.realpath(path) if self._rotates else path
        self._names = [self._path, *(f"{self._path}.{n + 1}" for n in range(OLDER_FILES))]
        if any(os.path.exists(name) and os.path.samefile(name, board_file) for name in self._names):
            raise BldError(f"--trace {path} would overwrite the board file; choose another name")
        self._limit = limit_bytes
        self._board = ""
        # The rest is the spool's thread's.
        self._descriptor: int | None = None
        self._board_written: str | None = None
        self._size = self._dropped = 0
        self._failing = False
        try:
            self._begin(os.O_NONBLOCK)
        except OSError as error:
            if error.errno != errno.ENXIO:  # A pipe whose reader is yet to come.
                raise BldError(f"cannot write the trace {path}: {error.strerror}") from None
        self.spool = Spool("the trace", limits.TRACE_QUEUE_BYTES, self._write_records)

    def describe(self, board_text: str) -> None:
        self._board = board_text

    def record(self, fields: dict[str, object]) -> None:
        line = _encode(fields)
        self.spool.put((line, self._board), len(line))

    def _begin(self, flags: int = 0) -> int:
        """Move the present file aside, and open a new one."""
        if self._descriptor is not None:
            descriptor, self._descriptor = self._descriptor, None
            os.close(descriptor)
        if self._rotates and os.path.exists(self._path) and os.path.getsize(self._path):
            try:
                for newer, older in reversed([*zip(self._names, self._names[1:], strict=False)]):
                    with contextlib.suppress(FileNotFoundError):
                        os.replace(newer, older)
            except OSError as error:
                log.warning("cannot keep the older trace", error=str(error))
        self._descriptor = os.open(self._path, _FLAGS | flags, 0o666)
        self._size, self._board_written = 0, None
        return self._descriptor

    def _write_records(self, records: list[tuple[bytes, str]], dropped: int) -> None:
        missing = self._dropped
        try:
            descriptor = self._descriptor
            if descriptor is None or (self._rotates and self._size >= self._limit):
                descriptor = self._begin()
            data = b"".join([self._line(*record) for record in records])
            write_all(descriptor, data)
        except OSError as error:
            self._dropped, self._board_written = missing + len(records), None
            if self._descriptor is not None:
                with contextlib.suppress(OSError):  # Half a line would spoil the next.
                    os.ftruncate(self._descriptor, self._size)
            if not self._failing:
                log.warning("cannot write the trace; its records are dropped", error=str(error))
            self._failing = True
        else:
            self._size += len(data)
            if lost := dropped + missing * self._failing:
                log.warning("the trace could not keep up", records_dropped=lost)
            self._failing = False
        self._dropped += dropped

    def _line(self, record: bytes, board: str) -> bytes:
        more: dict[str, object] = {}
        if board is not self._board_written:
            more, self._board_written = {"version": VERSION, "board": board}, board
        if self._dropped:
            more["dropped"], self._dropped = self._dropped, 0
        return b"%b,%b\n" % (record[:-1], _encode(more)[1:]) if more else record + b"\n"
