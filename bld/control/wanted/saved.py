"""The users' levels, kept across restarts and power cuts."""

import itertools
import math
import os
from typing import Annotated

import anyio
import msgspec

from bld.control.context import Context, Signal, log
from bld.files import replace_file
from bld.plugin import BacklightSettings, HardwareError

VERSION = 1
MAX_BYTES = 1024 * 1024
QUIET_S = 1.0
"""A change waits this long, so that a held key or a slider makes one write."""
COVERED_QUIET_S = 0.1

Levels = dict[str, Annotated[float, msgspec.Meta(ge=0, le=1)]]


class _File(msgspec.Struct):
    version: int
    levels: Levels


class LevelFile:
    """A versioned file of levels. No trouble with it ever stops the daemon."""

    def __init__(self, context: Context, path: str | None, *, durable: bool) -> None:
        self._context = context
        self._path = path
        self._durable = durable
        self._lock = anyio.Lock()
        self._changed = Signal()
        self._failure: str | None = None
        self.existed = path is not None and os.path.lexists(path)
        self.levels = self._load(path) if path and self.existed else {}
        self._written = dict(self.levels) if self.existed or durable else None
        self.interval_s = 0.0

    def note(self, name: str, level: float | None) -> None:
        if self.levels.get(name) != level:
            if level is None:
                del self.levels[name]
            else:
                self.levels[name] = level
            self._changed.set()

    async def keep_saving(self, quiet_s: float) -> None:
        written_at = -math.inf
        while self._path is not None:
            if self.levels == self._written:
                await self._changed.wait(None)
            await anyio.sleep(max(quiet_s, written_at + self.interval_s - self._context.now()))
            if self.levels != self._written:
                written_at = self._context.now()
                if not await self.flush():
                    await self._changed.wait(None)

    async def flush(self) -> bool:
        async with self._lock:
            if self._path is None or self.levels == self._written:
                return True
            path, levels = self._path, dict(self.levels)
            data = msgspec.json.format(msgspec.json.encode(_File(VERSION, levels))) + b"\n"
            try:
                await self._context.on_disk(lambda: replace_file(path, data, durable=self._durable))
            except (OSError, HardwareError) as error:
                if str(error) != self._failure:
                    log.warning("cannot save the levels", file=path, error=str(error))
                self._failure = str(error)
                return False
            self._written, self._failure = levels, None
            return True

    def _load(self, path: str) -> dict[str, float]:
        try:
            with open(
                path, "rb", opener=lambda at, flags: os.open(at, flags | os.O_NONBLOCK)
            ) as file:
                saved = msgspec.json.decode(file.read(MAX_BYTES) or b"", type=_File)
            if saved.version != VERSION:
                raise ValueError(f"it has version {saved.version}, and this bld reads {VERSION}")
        except (OSError, ValueError, RecursionError, msgspec.DecodeError) as error:
            self._set_aside(path, error)
            return {}
        return saved.levels

    def _set_aside(self, path: str, error: Exception) -> None:
        names = (f"{path}.damaged{f'.{n}' if n else ''}" for n in itertools.count())
        aside = next(name for name in names if not os.path.lexists(name))
        try:
            os.rename(path, aside)
        except OSError as failure:
            self._path = None
            log.warning(
                "cannot read the saved levels or set them aside; none will be saved",
                file=path,
                error=f"{error}; {failure}",
            )
        else:
            log.warning("set unreadable saved levels aside", file=aside, error=str(error))


class SavedLevels:
    """Two files: the durable one, and a note in the runtime folder that a reboot removes.

    The note tells a restart from a boot. After a restart the light that is found is the user's
    own level, and newer than the saved one, unless the note says that something covered it.
    """

    def __init__(self, context: Context, path: str | None, note_path: str | None) -> None:
        self.file = LevelFile(context, path, durable=True)
        self._note = LevelFile(context, note_path, durable=False)
        self._was_covered = dict(self._note.levels)
        self._note.levels.clear()
        context.spawn(self.file.keep_saving, QUIET_S)
        context.spawn(self._note.keep_saving, COVERED_QUIET_S)

    def level_at_start(self, name: str, settings: BacklightSettings, found: float) -> float:
        saved = self._was_covered.pop(name, None) if found else None
        if saved is None and found and self._note.existed:
            return found
        if saved is None:
            saved = self.file.levels.get(name)
        if saved is None:
            return found or settings.start_level
        return max(saved, settings.restore_floor)

    def note_level(self, name: str, level: float) -> None:
        self.file.note(name, level)

    def note_covered(self, name: str, level: float | None) -> None:
        self._note.note(name, level)

    async def flush(self) -> None:
        await self.file.flush()
        await self._note.flush()
