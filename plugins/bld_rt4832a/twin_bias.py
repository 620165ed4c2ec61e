"""The bias rails of the RT4832A twin: Tables 2 and 3, in time, judged by what the panel needs."""

import math
from collections.abc import Callable, Mapping
from typing import Any

_DISCHARGE_S = 0.020
_LEAK_S = 0.200  # Not in the datasheet: a floating rail drains through the panel.
_DELAYS_S = (0.0, 0.001, 0.002, 0.005)
_SLACK_S = 1e-6


class Rail:
    """One rail's size in volts, which moves in a straight line after each change."""

    def __init__(self, name: str, register: int, shift: int, slews: tuple[float, ...]) -> None:
        self.name = name
        self.register = register
        self.shift = shift
        """Where the rail's enable, ground and discharge bits sit in 0C."""
        self.slews = slews
        """In mV/µs."""
        self.on = False
        self.target_v = 0.0
        self.done_at = -math.inf
        """When it has risen or has been discharged, after it was last switched."""
        self._from_v = 0.0
        self._start = self._end = -math.inf

    def volts(self, t: float) -> float:
        if t + _SLACK_S >= self._end:
            return self.target_v
        share = (t - self._start) / (self._end - self._start)
        return self._from_v + (self.target_v - self._from_v) * share

    def move(self, t: float, target_v: float, seconds: float) -> None:
        self._from_v, self.target_v = self.volts(t), target_v
        self._start, self._end = t, t + seconds


class BiasModel:
    """Call `advance` before each change of its inputs, and `update` after it."""

    def __init__(
        self, state: Any, board: Mapping[str, Any] | None, violation: Callable[[str], None]
    ) -> None:
        self._state = state
        self._regs = state.registers
        self._violation = violation
        self.positive = Rail("positive", 0x0E, 4, (8.5, 5.6, 4.6, 2.8))
        self.negative = Rail("negative", 0x0F, 1, (9.9, 6.2, 4.9, 2.9))
        self._first, self._second = self.positive, self.negative
        if board and board["order"] == "negative-first":
            self._first, self._second = self._second, self._first
        self._needed_s: float | None = board["delay_ms"] / 1000 if board else None
        self._due = math.inf
        """When the chip's sequencer switches the rail that it is holding back."""
        for rail, on in zip((self.positive, self.negative), self._goal(), strict=True):
            rail.on = on
            rail.target_v = self._set_v(rail.register) if on else 0.0

    def advance(self, t: float) -> None:
        while self._due <= t + _SLACK_S:
            self.update(self._due)

    def update(self, t: float) -> None:
        self._due = math.inf
        goal = dict(zip((self.positive, self.negative), self._goal(), strict=True))
        # Rails that switch in the same instant do so in the order that the panel likes.
        for rail in (self._first, self._second):
            if goal[rail] and not rail.on and self._sequencer_allows(t, rail):
                self._rise(t, rail)
        for rail in (self._second, self._first):
            if not goal[rail] and rail.on and self._sequencer_allows(t, rail):
                self._fall(t, rail)
        for rail in goal:
            if rail.on:
                if rail.target_v != self._set_v(rail.register):
                    self._slew(t, rail)
                self._check_headroom(rail)

    def collapse(self, t: float, cause: str | None) -> None:
        """Both rails lose their supply. `cause` names the culprit, if there is one."""
        rails = (self.positive, self.negative)
        if cause and all(rail.on for rail in rails):
            self._violation(f"{cause} with both rails up")
        elif cause and any(not rail.on and t + _SLACK_S < rail.done_at for rail in rails):
            self._violation(f"{cause} while a rail was discharging")
        self._due = math.inf
        for rail in rails:
            rail.on, rail.done_at = False, -math.inf
            rail.move(t, 0.0, 0.0)

    def outputs(self, t: float, battery_v: float) -> tuple[float, float, float]:
        """The boost voltage, and the sizes of the positive and the negative rail."""
        running = self.positive.on or self.negative.on
        boost_v = self._set_v(0x0D) if running else 0.0
        positive_v, negative_v = self.positive.volts(t), self.negative.volts(t)
        if self._regs[0x0C] & 0x80 and running:
            return battery_v, min(positive_v, battery_v), min(negative_v, battery_v)
        return boost_v, positive_v, negative_v

    def _goal(self) -> tuple[bool, bool]:
        """Whether the positive and the negative rail end up on."""
        if not self._state.enable:
            return False, False
        if self._regs[0x09] & 0x20:
            positive, negative = bool(self._state.enp), bool(self._state.enm)
        else:
            positive, negative = bool(self._regs[0x0C] & 0x40), bool(self._regs[0x0C] & 0x08)
        if self._regs[0x0D] >> 6 and negative and not positive:
            # Table 3: with a delay, neither can the negative rail start nor the positive stop.
            return self.positive.on and self.negative.on, self.negative.on
        return positive, negative

    def _sequencer_allows(self, t: float, rail: Rail) -> bool:
        delay_s = _DELAYS_S[self._regs[0x0D] >> 6]
        rising = not rail.on
        if not delay_s or rising == (rail is self.positive):
            return True
        other = self.positive if rising else self.negative
        if other.on != rising:
            # The other rail switches in this same update; look again once it has.
            self._due = t
            return False
        if t + _SLACK_S >= other.done_at + delay_s:
            return True
        self._due = other.done_at + delay_s
        return False

    def _rise(self, t: float, rail: Rail) -> None:
        self._check_order(t, rail, "rose", self._first, other_on=True)
        rail.on = True
        rail.done_at = t + self._slew(t, rail)

    def _fall(self, t: float, rail: Rail) -> None:
        self._check_order(t, rail, "fell", self._second, other_on=False)
        bits = self._regs[0x0C] >> rail.shift
        discharged, grounded = bits & 0x01, bits & 0x02
        rail.on = False
        rail.done_at = t + (_DISCHARGE_S if discharged else 0.0)
        rail.move(t, 0.0, _DISCHARGE_S if discharged or grounded else _LEAK_S)

    def _slew(self, t: float, rail: Rail) -> float:
        target_v = self._set_v(rail.register)
        slew: float = rail.slews[self._regs[rail.register] >> 6]
        seconds = abs(target_v - rail.volts(t)) / slew / 1000
        rail.move(t, target_v, seconds)
        return seconds

    def _set_v(self, register: int) -> float:
        return round(4 + 0.05 * int(self._regs[register] & 0x3F), 2)

    def _check_order(self, t: float, rail: Rail, verb: str, other: Rail, *, other_on: bool) -> None:
        if self._needed_s is None or rail is other:
            return
        if other.on != other_on:
            self._violation(f"rails out of order: the {rail.name} rail {verb} first")
        elif self._needed_s and t + _SLACK_S < other.done_at + self._needed_s:
            self._violation(
                f"the {rail.name} rail {verb} {(t - other.done_at) * 1000:.3g} ms after the"
                f" {other.name} rail had settled; the panel needs {self._needed_s * 1000:g} ms"
            )

    def _check_headroom(self, rail: Rail) -> None:
        boost_v, rail_v = self._set_v(0x0D), rail.target_v
        if boost_v - rail_v < 0.150 - 1e-6 and not self._regs[0x0C] & 0x80:
            self._violation(
                f"lost headroom: the boost is at {boost_v:g} V, the {rail.name} rail"
                f" at {rail_v:g} V"
            )
