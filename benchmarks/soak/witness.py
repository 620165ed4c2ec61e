"""`bld`, with a record of what its twins show. Nothing of the daemon's own state gets into it.

All twins and lines share one lock, and the witness looks each time that is released. So it sees
the whole board at one instant, after every transfer, edge and injection.
"""

import math
import os
import runpy
import threading
import time
from typing import Any

import msgspec

from bld.sim import simulator
from bld.sim.seat import Seat

VARIABLE = "SOAK_RECORD"
PMIC, PANEL = "pmic", "panel:main"
BEAT_S = 0.02


class Sight(msgspec.Struct, tag=True):
    """Holds until the next one, also across processes."""

    flash_ma: float
    timeout_at: float | None
    """When the chip ends this pulse by itself; None for a torch."""
    draw_ma: float
    """The most that all lights have drawn together since the flash lit; 0 while it is dark."""
    rails_v: tuple[float, float]
    backlight: bool
    lines: list[str]
    """The panel's lines that are high."""
    t: float = 0


class Pause(msgspec.Struct, tag=True):
    """A time in which the machine did not run the process."""

    start: float
    end: float


class Witness:
    def __init__(self, path: str) -> None:
        self.lock = threading.RLock()
        self.seats: dict[str, Seat] = {}
        self._file = os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)
        self._last = Sight(math.nan, None, 0, (0, 0), False, [])

    def look(self, touched: str) -> None:
        pmic, last = self.seats.get(PMIC), self._last
        if pmic is None or pmic.twin is None or not (last.flash_ma or touched in (PMIC, PANEL)):
            return
        t = pmic.now()
        seen = pmic.twin.inspect(t)
        pulse, timeout_at = seen["last_pulse"], None
        if pulse and pulse["end"] is None:
            timeout_at = pulse["start"] + 0.032 * ((seen["registers"]["07"] & 0x1F) + 1)
        elif pulse and last.timeout_at:
            t = pulse["end"]
        panel = self.seats.get(PANEL) or Seat(PANEL, "", pmic.clock, pmic._storage)
        sight = Sight(
            seen["flash_ma"],
            timeout_at,
            max(last.draw_ma, sum(map(_draw_ma, self.seats.values()))) if seen["flash_ma"] else 0,
            (seen["positive_v"], -seen["negative_v"]),
            seen["backlight_ma"] > 0,
            [line for line in ("VDDIO", "RESX") if panel.level(line)],
        )
        if sight != last:
            self._last = sight
            self._write(msgspec.structs.replace(sight, t=t))

    def note_pauses(self) -> None:
        """A loop or a worker that blocks does not hold this thread up, and so has no excuse."""
        due = time.monotonic()
        while True:
            if (now := time.monotonic()) > due + BEAT_S:
                self._write(Pause(due, now))
            due = now + BEAT_S
            time.sleep(BEAT_S)

    def _write(self, row: Sight | Pause) -> None:
        os.write(self._file, msgspec.json.encode(row) + b"\n")


class WatchedLock:
    def __init__(self, witness: Witness, name: str) -> None:
        self._witness, self._name = witness, name

    def __enter__(self) -> None:
        self._witness.lock.acquire()

    def __exit__(self, *_: object) -> None:
        try:
            self._witness.look(self._name)
        finally:
            self._witness.lock.release()


def _draw_ma(seat: Seat) -> float:
    """`draw_ma` in the board file is the draw at a light's limit."""
    if seat.twin is None:
        return 0
    seen, table = seat.twin.inspect(seat.now()), seat.twin.wiring.table
    return sum(
        float(table[light]["draw_ma"] * seen[f"{light}_ma"] / table[light][limit])
        for light, limit in (("backlight", "max_current_ma"), ("flash", "max_flash_ma"))
        if table.get(light)
    )


def main() -> None:
    witness = Witness(os.environ[VARIABLE])

    def watched_seat(name: str, *rest: Any) -> Seat:
        seat = Seat(name, *rest)
        seat.lock = WatchedLock(witness, name)  # type: ignore[assignment]
        with witness.lock:
            witness.seats[name] = seat
        return seat

    simulator.Seat = watched_seat  # type: ignore[assignment, attr-defined]
    threading.Thread(target=witness.note_pauses, daemon=True).start()
    runpy.run_module("bld", run_name="__main__")


if __name__ == "__main__":
    main()
