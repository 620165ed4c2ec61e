"""The corrections that users made to the curves, kept in `auto.json` across reboots."""

import asyncio
import contextlib
import json
from collections.abc import Awaitable, Callable
from typing import Annotated

import msgspec
import structlog

from bld.auto.rules import Correction, Curve
from bld.config.auto import MAX_LUX
from bld.files import replace_file

log = structlog.get_logger()

SAVE_AFTER_S = 1.0
SAVE_INTERVAL_S = 5.0
"""However long a slider is dragged, the disk is written no more often."""

ToThread = Callable[..., Awaitable[None]]


class _Saved(msgspec.Struct):
    lux: Annotated[float, msgspec.Meta(ge=0, le=MAX_LUX)]
    level: Annotated[float, msgspec.Meta(gt=0, le=1)]
    curve: Curve


class Corrections:
    """One for each backlight. It applies only to the curve that it was made to."""

    def __init__(self, path: str, to_thread: ToThread) -> None:
        self._path, self._to_thread = path, to_thread
        self._saved: dict[str, _Saved] = {}
        self._unsaved = asyncio.Event()
        self._writing: asyncio.Future[None] | None = None
        self._failing = False
        try:
            with open(path, "rb") as file:
                self._saved = msgspec.json.decode(file.read(1 << 20), type=dict[str, _Saved])
        except FileNotFoundError:
            pass
        except (OSError, ValueError, RecursionError, msgspec.MsgspecError) as error:
            log.warning("starting without the saved corrections", file=path, error=str(error))

    def get(self, name: str, curve: Curve) -> Correction | None:
        saved = self._saved.get(name)
        return Correction(saved.lux, saved.level) if saved and saved.curve == curve else None

    def put(self, name: str, curve: Curve, correction: Correction) -> None:
        self._saved[name] = _Saved(*correction, curve)
        self._unsaved.set()

    async def keep_saved(self) -> None:
        """Until cancelled, and once more then."""
        try:
            while True:
                await self._unsaved.wait()
                await asyncio.sleep(SAVE_AFTER_S)
                await self._save()
                await asyncio.sleep(SAVE_INTERVAL_S - SAVE_AFTER_S)
        finally:
            if self._writing:
                with contextlib.suppress(OSError):
                    await self._writing
            if self._unsaved.is_set():
                await self._save()

    async def _save(self) -> None:
        """On a thread, as a slow disk must not delay waking the screen."""
        self._unsaved.clear()
        data = json.dumps(msgspec.to_builtins(self._saved)).encode()
        self._writing = asyncio.ensure_future(
            self._to_thread(replace_file, self._path, data, durable=True)
        )
        try:
            await asyncio.shield(self._writing)
            self._failing = False
        except OSError as error:
            self._unsaved.set()
            if not self._failing:
                log.warning("cannot save the corrections yet", file=self._path, error=str(error))
            self._failing = True
