"""A simulated supply: a line with which the twins behind it lose and regain their power."""

from collections.abc import Callable
from typing import Any

from bld.sim.ports import SimLine
from bld.sim.seat import Seat

PIN = "supply"
"""Whatever the line is called, so that a twin can find it."""
OUTPUTS = ("backlight_ma", "flash_ma", "positive_v", "negative_v")


class SimSupply(SimLine):
    def __init__(
        self, seats: Callable[[str], Seat], owner: str, fed: Callable[[], list[Seat]]
    ) -> None:
        super().__init__(seats, owner, PIN)
        self._fed = fed

    def set(self, level: bool) -> None:
        super().set(level)
        for seat in self._fed():
            feed(seat, level)


def feed(seat: Seat, on: bool) -> None:
    with seat.lock:
        if seat.twin is None or on == seat.supplied:
            return
        t, seat.supplied = seat.now(), on
        if on:
            seat.twin.brown_out(t)
        elif live := [key for key, x in seat.twin.inspect(t).items() if key in OUTPUTS and x]:
            seat.twin.violation(f"its supply was switched off with {', '.join(live)} still on")


def unpowered(seen: dict[str, Any]) -> dict[str, Any]:
    """What a twin shows without its supply."""
    return seen | {key: 0.0 for key in OUTPUTS if key in seen} | {"powered": False}
