"""`levels.json`: the users' levels and colours, kept across boots and power cuts."""

import math
import os
from collections.abc import Awaitable, Callable

import anyio
import msgspec
import structlog

from bld.control.wanted.state import Level, Mix
from bld.files import read_file, replace_file, set_aside
from bld.hardware.interfaces import HardwareError

log = structlog.get_logger()

VERSION = 1
MAX_BYTES = 1024 * 1024
QUIET_S = 1.0
"""A change waits this long, so that a held key or a slider makes one write."""
UNREADABLE = (OSError, ValueError, RecursionError, msgspec.DecodeError)

OnDisk = Callable[[Callable[[], None]], Awaitable[None]]


class _File(msgspec.Struct, omit_defaults=True):
    version: int
    levels: dict[str, Level]
    mixes: dict[str, Mix] = {}
    """Of warm and cool groups. A daemon that knows none passes over this key."""


def read_levels(path: str) -> dict[str, float]:
    return _read(path).levels


def _read(path: str) -> _File:
    saved = msgspec.json.decode(read_file(path, MAX_BYTES), type=_File)
    if saved.version != VERSION:
        raise ValueError(f"it has version {saved.version}, and this bld reads {VERSION}")
    return saved


def put_aside(path: str, what: str, error: Exception) -> bool:
    """Move a damaged file out of the way, with a warning. Returns whether that worked."""
    try:
        log.warning(f"set unreadable {what} aside", file=set_aside(path), error=str(error))
    except OSError as failure:
        log.warning(
            f"cannot read the {what} or set that aside; nothing will be written there",
            file=path,
            error=f"{error}; {failure}",
        )
        return False
    return True


class SavedLevels:
    """No trouble with the file ever stops the daemon."""

    def __init__(self, path: str | None, on_disk: OnDisk) -> None:
        self.interval_s = 0.0
        self._file = _File(VERSION, {})
        if path is not None and os.path.lexists(path):
            try:
                self._file = _read(path)
            except UNREADABLE as error:
                path = path if put_aside(path, "saved levels", error) else None
        self._path = path
        self._on_disk = on_disk
        self.levels = self._file.levels
        self.mixes = self._file.mixes = {name: x for name, x in self._file.mixes.items() if any(x)}
        self._written = self._copy()
        self._lock = anyio.Lock()
        self._changed = anyio.Event()
        self._failure: str | None = None

    def note(self, name: str, level: float) -> None:
        self.levels[name] = level
        self._changed.set()

    def note_mix(self, name: str, mix: Mix) -> None:
        self.mixes[name] = mix
        self._changed.set()

    def forget_group(self, name: str) -> None:
        if self.mixes.pop(name, None) is not None:
            self.levels.pop(name, None)
            self._changed.set()

    def _copy(self) -> _File:
        return _File(VERSION, dict(self.levels), dict(self.mixes))

    async def keep_saving(self) -> None:
        """Write each change, and each write that failed, at most once in an interval."""
        tried_at = -math.inf
        while self._path is not None:
            while self._file == self._written:
                self._changed = anyio.Event()
                await self._changed.wait()
            await anyio.sleep(max(QUIET_S, tried_at + self.interval_s - anyio.current_time()))
            if self._file != self._written:
                tried_at = anyio.current_time()
                await self.flush()

    async def flush(self) -> None:
        async with self._lock:
            if self._path is None or self._file == self._written:
                return
            path, file = self._path, self._copy()
            data = msgspec.json.format(msgspec.json.encode(file)) + b"\n"
            try:
                await self._on_disk(lambda: replace_file(path, data, durable=True))
            except (OSError, HardwareError) as error:
                if str(error) != self._failure:
                    log.warning("cannot save the levels", file=path, error=str(error))
                self._failure = str(error)
            else:
                if self._failure is not None:
                    log.info("the levels are saved again", file=path)
                self._written, self._failure = file, None
