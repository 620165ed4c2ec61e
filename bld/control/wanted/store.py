"""The store of the wanted state: where it comes from at a start, and keeping it."""

import asyncio
import contextlib
import os
from collections.abc import Callable, Container
from typing import NamedTuple, TypeVar

from bld.control.wanted.note import Note, boot_id, read_note
from bld.control.wanted.saved import UNREADABLE, OnDisk, SavedLevels, log, put_aside, read_levels
from bld.control.wanted.state import (
    BiasRecord,
    FlashRecord,
    LightRecord,
    PanelRecord,
    PowerRecord,
    State,
)

T = TypeVar("T")

RETRY_S = 1.0


class Files(NamedTuple):
    """None for a file that is not to be used."""

    levels: str | None = None
    note: str | None = None
    covered: str | None = None
    """What a daemon without the note leaves: the levels of backlights that something covered."""
    woken: str | None = None
    """What the sleep unit leaves when the system wakes, in case no daemon is there to hear it."""


class Wanted:
    """Whoever changes a record calls `keep`, on the event loop, before acting on it."""

    def __init__(self, files: Files, on_disk: OnDisk) -> None:
        self.state = State()
        self.restarted = False
        """A daemon ran before in this boot, so a light that is found is newer than a saved one."""
        self.saved = SavedLevels(files.levels, on_disk)
        self._note = None if files.note is None else Note(files.note)
        self._retry: asyncio.TimerHandle | None = None
        self._failing = False
        if files.covered is not None and os.path.lexists(files.covered):
            self._inherit(files.covered)
        elif files.note is not None and os.path.lexists(files.note):
            self._resume(files.note)
        self.state.boot = boot_id()
        self._woken = files.woken
        if self._woken is not None and os.path.lexists(self._woken):
            self.state.suspended = False
        for name, light in self.state.backlights.items():
            if light.asked and light.level is not None:
                self.saved.note(name, light.level)
            if light.mix_asked and light.mix is not None:
                self.saved.note_mix(name, light.mix)
        self.keep()
        if files.covered is not None and not self._failing:
            with contextlib.suppress(OSError):
                os.unlink(files.covered)

    def light(self, name: str) -> LightRecord:
        return _record(self.state.backlights, name, LightRecord)

    def panel(self, name: str) -> PanelRecord:
        return _record(self.state.panels, name, PanelRecord)

    def bias(self, name: str) -> BiasRecord:
        return _record(self.state.biases, name, BiasRecord)

    def flash(self, name: str) -> FlashRecord:
        return _record(self.state.flashes, name, FlashRecord)

    def device(self, name: str) -> PowerRecord:
        return _record(self.state.devices, name, PowerRecord)

    def supply(self, name: str) -> PowerRecord:
        return _record(self.state.supplies, name, PowerRecord)

    def forget_groups(self, but: Container[str]) -> None:
        """Drop the warm and cool groups that the board has no more. Their members go on alone."""
        lights = self.state.backlights
        for name in {*self.saved.mixes, *(name for name, light in lights.items() if light.mix)}:
            if name not in but:
                lights.pop(name, None)
                self.saved.forget_group(name)

    def set_suspended(self, suspended: bool) -> None:
        if suspended and self._woken is not None:
            with contextlib.suppress(OSError):
                os.unlink(self._woken)
        self.state.suspended = suspended
        self.keep()

    def keep(self, only_light: str | None = None) -> None:
        """Put the state in the note. It takes microseconds, and never fails the caller.

        Name a backlight if only its record has changed, which is quicker on a large board.
        """
        if self._note is None or self._retry is not None:
            return
        try:
            self._note.write(self.state, only_light)
        except OSError as error:
            if not self._failing:
                log.warning("cannot keep the wanted state", file=self._note.path, error=str(error))
            self._failing = True
            self._retry = asyncio.get_running_loop().call_later(RETRY_S, self._try_again)
            # No note is better than one that is out of date.
            self._note.close()
            with contextlib.suppress(OSError):
                os.unlink(self._note.path)
        else:
            self._failing = False

    def close(self) -> None:
        if self._retry is not None:
            self._retry.cancel()
        if self._note is not None:
            self._note.close()
            self._note = None

    def _try_again(self) -> None:
        self._retry = None
        self.keep()

    def _resume(self, path: str) -> None:
        try:
            state = read_note(path)
        except UNREADABLE as error:
            self.restarted = True
            if not put_aside(path, "wanted state", error):
                self._note = None
            return
        if state.is_of(boot_id()):
            self.state, self.restarted = state, True

    def _inherit(self, path: str) -> None:
        self.restarted = True
        try:
            levels = read_levels(path)
        except UNREADABLE as error:
            put_aside(path, "covered levels", error)
            return
        self.state.backlights = {name: LightRecord(x) for name, x in levels.items() if x}


def _record(table: dict[str, T], name: str, new: Callable[[], T]) -> T:
    return table.setdefault(name, new())
