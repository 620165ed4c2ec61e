"""One owner's place on the simulated board: its twin, its lines and the faults on its bus."""

import math
import threading
from collections import deque

from bld.hardware.clock import Clock
from bld.hardware.interfaces import HardwareError, OnEdge
from bld.plugin.twin import NoAnswer, Twin
from bld.sim import bus
from bld.sim.errors import SimError
from bld.sim.storage import Storage

DRIVEN, LEVEL, OUTSIDE = range(3)
"""The integers in a line's cell."""

LOST_GPIO, NO_EDGES = _QUIRKS = ("lost_gpio", "no_edges")
"""What a GPIO controller may do: lose writes without an error, or have no interrupt."""

_HANG_SLICE_S = 0.05
_RESTART_MS = 10
_OWN_INJECTIONS = (*bus.FAILURES, bus.HANG, *_QUIRKS, "brown_out", "bus_khz", "reset_peaks")


class Seat:
    """A panel's seat has no twin. Every method but `admit` needs `lock` to be held."""

    def __init__(self, name: str, chip: str, clock: Clock, storage: Storage) -> None:
        self.name = name
        self.chip = chip
        self.clock = clock
        self.lock = threading.Lock()
        self.twin: Twin | None = None
        self.t = -math.inf
        """The time of the twin's last input."""
        self.bit_time_s = 0.0
        self.supplied = True
        self.faults: dict[str, bus.BusFault] = {}
        self.edges: deque[tuple[float, str, bool]] = deque()
        """The levels that a UART has yet to drive, each with its time and its pin."""
        self.quirks: set[str] = set()
        self._watchers: dict[str, OnEdge] = {}
        self._storage = storage
        self._brown_outs = 0
        self._silent_until = -math.inf
        self._cells: dict[str, memoryview] = {}
        self._conditions: dict[str, float | None] = {}
        self._endings: dict[str, float] = {}

    def now(self) -> float:
        """The time for the twin's next input. Timed conditions that are over by then end first."""
        t = self.clock.now()
        if self.edges:
            self.play_edges(t)
        if self._endings:
            for name, end in sorted(self._endings.items(), key=lambda item: item[1]):
                if end <= t:
                    self.t = max(self.t, end)
                    self._condition(self.t, name, False, None)
        if t > self.t:
            self.t = t
        return self.t

    def play_edges(self, until: float) -> None:
        while self.edges and self.edges[0][0] <= until:
            t, pin, level = self.edges.popleft()
            self.t = max(self.t, t)
            self.drive(self.t, pin, level)

    def is_injected(self, name: str) -> bool:
        return name in self._conditions

    def addressed(self) -> float:
        """The time of an I2C transfer. A chip that is starting after a brown-out misses it."""
        if (t := self.now()) < self._silent_until or not self.supplied:
            raise NoAnswer
        return t

    def mount(self, twin: Twin) -> None:
        """Put in a twin. One that replaces another keeps its violations and its conditions."""
        t = self.now()
        if self.twin is not None:
            self.twin.inspect(t)
            twin.violations[:0] = self.twin.violations
        self.twin = twin
        for name, value in self._conditions.items():
            twin.inject(t, name, True, value)

    def cell(self, port: str) -> memoryview:
        if port not in self._cells:
            self._cells[port] = self._storage.cell(f"{self.name}\n{self.chip}\n{port}")
        return self._cells[port]

    def level(self, pin: str) -> bool:
        cell = self.cell(pin)
        return bool(cell[LEVEL] if cell[DRIVEN] else cell[OUTSIDE])

    def drive(self, t: float, pin: str, level: bool | None) -> None:
        """Drive a line, or with None leave it to the outside."""
        cell = self.cell(pin)
        cell[LEVEL] = bool(level)
        cell[DRIVEN] = level is not None
        if self.twin is not None:
            self.twin.pin(t, pin, self.level(pin))

    def watch(self, pin: str, on_edge: OnEdge | None) -> bool:
        self._watchers.pop(pin, None)
        if on_edge is not None and NO_EDGES not in self.quirks:
            self._watchers[pin] = on_edge
        return pin in self._watchers

    def admit(self, *, writing: bool) -> str | None:
        """Put a transfer through the injected faults, which may block it or fail it.

        Returns the error of a write that must take effect before it fails.
        """
        with self.lock:
            t = self.now()
            hits = {name: fault for name, fault in self.faults.items() if fault.strikes(t)}
        if hang := hits.pop(bus.HANG, None):
            end, brown_outs = self.clock.now() + hang.duration_s, self._brown_outs
            while self.faults.get(bus.HANG) is hang and (left := end - self.clock.now()) > 1e-9:
                self.clock.sleep(min(left, _HANG_SLICE_S))
            if self._brown_outs != brown_outs:
                raise HardwareError(f"{self.name}: the chip lost power in the transfer (injected)")
        for name, text in bus.FAILURES.items():
            if name in hits:
                if name == "lost_ack" and writing:
                    return f"{self.name}: {text}"
                raise HardwareError(f"{self.name}: {text}")
        return None

    def inject(
        self,
        name: str,
        active: bool,
        value: float | None,
        after: int,
        count: int | None,
        duration_s: float,
    ) -> None:
        assert self.twin is not None
        t = self.now()
        if name not in _OWN_INJECTIONS and name not in self.twin.injections:
            names = ", ".join(sorted({*_OWN_INJECTIONS, *self.twin.injections}))
            raise SimError(f"{self.name} has no fault {name!r}; choose from {names}")
        if name == bus.HANG or name in bus.FAILURES:
            if not active:
                self.faults.pop(name, None)
            elif name == bus.HANG:
                self.faults[name] = bus.hang(after, count, duration_s)
            else:
                self.faults[name] = bus.failure(t, after, count, duration_s)
        elif after or count is not None:
            raise SimError(f"after and count are for bus faults; leave them out for {name}")
        elif name not in _OWN_INJECTIONS:
            self._condition(t, name, active, value)
            if active and duration_s < math.inf:
                self._endings[name] = t + duration_s
                # Nothing runs at that time, so the edge is told ahead of the clock.
                self._tell_edge(name, False, t + duration_s)
        elif duration_s < math.inf:
            raise SimError(f"{name} has no duration; leave out duration_ms")
        elif name in _QUIRKS:
            (self.quirks.add if active else self.quirks.discard)(name)
        elif name == "bus_khz":
            self.bit_time_s = bus.bit_time_s(value, "the value of bus_khz") if active else 0.0
        elif name == "brown_out" and active:
            self._brown_outs += 1
            self._silent_until = t + (_RESTART_MS if value is None else value) / 1000
            self.twin.brown_out(t)
        elif name in self.twin.injections and active:
            self.twin.inject(t, name, True, None)

    def _tell_edge(self, pin: str, level: bool, t: float) -> None:
        if pin in self._watchers and not self.cell(pin)[DRIVEN]:
            self._watchers[pin](level, t)

    def _condition(self, t: float, name: str, active: bool, value: float | None) -> None:
        assert self.twin is not None
        if name == "strobe":
            # The sensor shares this line with the host, whose driver is the stronger one.
            if active != self.cell(name)[OUTSIDE]:
                self._tell_edge(name, active, t)
            self.cell(name)[OUTSIDE] = active
            self.twin.pin(t, name, self.level(name))
        else:
            try:
                self.twin.inject(t, name, active, value)
            except ValueError as error:
                raise SimError(f"{self.name}: {error}") from error
            if active:
                self._conditions[name] = value
            else:
                self._conditions.pop(name, None)
        self._endings.pop(name, None)
