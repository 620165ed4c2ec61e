"""Reading one sensor at intervals, on a thread of its own, so that a slow one delays no other."""

import asyncio
import contextlib
import math
import threading
from collections.abc import Callable
from queue import Empty
from typing import NamedTuple, Protocol

import structlog

from bld.auto.sensors import Reading, Sensor, SensorError

log = structlog.get_logger()

SLOW_S = 3.0
"""A reading that takes longer is out of date. An OPT3001 needs 0.8 s."""
MISSES = 3
"""So many failures in a row make a sensor lost; fewer leave its last reading in force."""
STEADY_S = 60.0
"""A sensor that fails again within this time is not named again."""


class Inbox(Protocol):
    """The part of `queue.SimpleQueue` that the thread sleeps on; a virtual clock has its own."""

    def put(self, item: None, /) -> None: ...
    def empty(self) -> bool: ...
    def get(self, block: bool = True, timeout: float | None = None) -> object: ...


class Sample(NamedTuple):
    reading: Reading
    began: float


class Poller:
    """Wakes the event loop only for a reading that differs from the last, unless `eager`."""

    def __init__(
        self, sensor: Sensor, period_s: float, changed: Callable[[], None], inbox: Inbox
    ) -> None:
        self.sensor = sensor
        self.sample: Sample | None = None
        """The latest, or None while the sensor is lost."""
        self.answered = False
        self.eager = False
        self._period_s, self._changed, self._inbox = period_s, changed, inbox
        self._loop = asyncio.get_running_loop()
        self._reading_since = math.inf
        self._lost = self._named = False
        self._lost_at = -math.inf
        threading.Thread(target=self._run, name=f"poll {sensor.name}", daemon=True).start()

    def close(self) -> None:
        self._inbox.put(None)

    def check(self) -> None:
        """Notice a reading that does not return."""
        if self._loop.time() - self._reading_since > SLOW_S:
            self._lose(f"it has not answered for over {SLOW_S:g} s")

    def _run(self) -> None:
        misses = MISSES - 1
        self._inbox.empty()
        while True:
            began = self._reading_since = self._loop.time()
            try:
                reading = self.sensor.read()
                if self._loop.time() - began > SLOW_S:
                    raise SensorError(f"it takes over {SLOW_S:g} s to answer")
            except SensorError as error:
                misses += 1
                if misses == MISSES:
                    self._tell(self._lose, str(error))
            else:
                misses, last, self.sample = 0, self.sample, Sample(reading, began)
                if self.eager or self._lost or last is None or last.reading != reading:
                    self._tell(self._found, self.sample)
            self._reading_since = math.inf
            with contextlib.suppress(Empty):
                self._inbox.get(timeout=self._period_s)
                return

    def _tell(self, job: Callable[..., None], news: object) -> None:
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(job, news)

    def _lose(self, why: str) -> None:
        if not self._lost:
            self._named = self._loop.time() - self._lost_at > STEADY_S
            if self._named:
                kind, name = self.sensor.kind, self.sensor.name
                log.warning(
                    f"a {kind} is lost; its rule rests until it answers", name=name, why=why
                )
            self._lost, self._lost_at = True, self._loop.time()
            self.sample, self.answered = None, True
            self._changed()

    def _found(self, sample: Sample) -> None:
        if self._lost and self._named:
            log.info(f"a {self.sensor.kind} answers again", name=self.sensor.name)
        self._lost, self.answered = False, True
        self.sample = self.sample or sample
        self._changed()
