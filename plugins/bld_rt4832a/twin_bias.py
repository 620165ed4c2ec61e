"""The bias rails of the RT4832A twin: Tables 2 to 4, in time, judged by what the panel needs."""

import math
from collections.abc import Callable, Mapping
from typing import Any

_DISCHARGE_S = 0.020
_LEAK_S = 0.200  # Not in the datasheet: a floating rail drains through the panel.
_DELAYS_S = (0.0, 0.001, 0.002, 0.005)
_CYCLES_S = ((0.002, 0.050), (0.0016, 0.030))
"""Periodic mode's on-time and period."""
_WAKE_S = 0.020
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

    def shift_time(self, seconds: float) -> None:
        self._start += seconds
        self._end += seconds
        self.done_at += seconds

    def move(self, t: float, target_v: float, seconds: float) -> None:
        self._from_v, self.target_v = self.volts(t), target_v
        self._start, self._end = t, t + seconds


class BiasModel:
    """Call `advance` before each change of its inputs, and `update` after it."""

    def __init__(
        self,
        state: Any,
        board: Mapping[str, Any] | None,
        violation: Callable[[str], None],
        battery_v: float,
    ) -> None:
        self.battery_v = battery_v
        self.needs_all_pins = False
        """The other reading of 08[5]: its plus signs mean AND."""
        self.restarts = 0
        """How many periods of periodic mode have begun, the first one apart."""
        self._state = state
        self._regs = state.registers
        self._violation = violation
        self.positive = Rail("positive", 0x0E, 4, (8.5, 5.6, 4.6, 2.8))
        self.negative = Rail("negative", 0x0F, 1, (9.9, 6.2, 4.9, 2.9))
        self._first, self._second = self.positive, self.negative
        if board and board["order"] == "negative-first":
            self._first, self._second = self._second, self._first
        self._needed_s: float | None = board["delay_ms"] / 1000 if board else None
        self._needed_asleep_s = self._needed_s
        if board and board.get("sleep_delay_ms") is not None:
            self._needed_asleep_s = board["sleep_delay_ms"] / 1000
        self._due = math.inf
        """When the chip's sequencer switches the rail that it is holding back."""
        self._edge_at = math.inf
        """When periodic mode next switches the rails."""
        self._resting = False
        """Periodic mode is between two on-times."""
        self._steady_at = -math.inf
        self._said: set[str] = set()
        for rail, on in zip((self.positive, self.negative), self._goal(), strict=True):
            rail.on = on
            rail.target_v = self._output_v(rail.register) if on else 0.0

    def advance(self, t: float) -> None:
        self._follow_mode(t)
        restarts = self.restarts
        while min(self._due, self._edge_at) <= t + _SLACK_S:
            if self._due < self._edge_at - _SLACK_S:
                self.update(self._due)
                continue
            if self._resting and self.restarts > restarts + 2:
                self._skip_periods(t)
            self._edge(self._edge_at)

    def waking(self, t: float) -> bool:
        """Periodic mode has ended, and the rails are not yet steady."""
        return not self._cycling() and t + _SLACK_S < self._steady_at

    def update(self, t: float) -> None:
        self._follow_mode(t)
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
                if rail.target_v != self._output_v(rail.register):
                    self._slew(t, rail)
                self._check_headroom(rail)
            elif rail.target_v and not (self._cycling() or goal[rail]):
                self._drain(t, rail)

    def collapse(self, t: float, cause: str | None) -> None:
        """Both rails lose their supply. `cause` names the culprit, if there is one."""
        rails = (self.positive, self.negative)
        if cause and (self._cycling() or all(rail.on for rail in rails)):
            self._violation(f"{cause} with both rails up")
        elif cause and any(not rail.on and t + _SLACK_S < rail.done_at for rail in rails):
            self._violation(f"{cause} while a rail was discharging")
        self._due = self._edge_at = math.inf
        self._resting, self._steady_at = False, -math.inf
        for rail in rails:
            rail.on, rail.done_at = False, -math.inf
            rail.move(t, 0.0, 0.0)

    def outputs(self, t: float) -> tuple[float, float, float]:
        """The boost voltage, and the sizes of the positive and the negative rail."""
        running = self.positive.on or self.negative.on or self._cycling()
        boost_v = self._output_v(0x0D) if running else 0.0
        return boost_v, self.positive.volts(t), self.negative.volts(t)

    def held_by_pins(self) -> bool:
        """With 08[5] read as OR, ENP or ENM keeps the bias running while EN is low."""
        any_pin = self._state.enp or self._state.enm
        return bool(self._regs[0x08] & 0x20 and any_pin and not self.needs_all_pins)

    def _enabled(self) -> tuple[bool, bool]:
        state = self._state
        if not (state.enable or self.held_by_pins()):
            return False, False
        if self.needs_all_pins and self._regs[0x08] & 0x20 and not (state.enp and state.enm):
            return False, False
        if self._regs[0x09] & 0x20:
            return bool(state.enp), bool(state.enm)
        return bool(self._regs[0x0C] & 0x40), bool(self._regs[0x0C] & 0x08)

    def _cycling(self) -> bool:
        return self._edge_at < math.inf

    def _follow_mode(self, t: float) -> None:
        """Periodic mode begins with an on-time."""
        if self._regs[0x08] & 0x80 and any(self._enabled()):
            if not self._cycling():
                self._edge_at = t + _CYCLES_S[self._regs[0x08] >> 6 & 1][0]
                self._said.clear()
        elif self._cycling():
            self._edge_at, self._resting, self._steady_at = math.inf, False, t + _WAKE_S

    def _edge(self, t: float) -> None:
        on_s, period_s = _CYCLES_S[self._regs[0x08] >> 6 & 1]
        if self._resting:
            self.restarts += 1
        elif self.restarts and all(self._enabled()) and not self.negative.on:
            self._say("periodic mode's on-time ends before the negative rail has started")
        self._resting = not self._resting
        self._edge_at = t + (period_s - on_s if self._resting else on_s)
        self.update(t)

    def _skip_periods(self, t: float) -> None:
        """With no input, each period is like the one before, so a night's sleep costs nothing."""
        period_s = _CYCLES_S[self._regs[0x08] >> 6 & 1][1]
        count = max(0, math.floor((t - self._edge_at) / period_s))
        self.restarts += count
        self._edge_at += count * period_s
        self.positive.shift_time(count * period_s)
        self.negative.shift_time(count * period_s)

    def _say(self, text: str) -> None:
        """Record a violation, but only once if each period repeats it."""
        if not (self._cycling() and text in self._said):
            self._said.add(text)
            self._violation(text)

    def _goal(self) -> tuple[bool, bool]:
        """Whether the positive and the negative rail end up on."""
        positive, negative = (False, False) if self._resting else self._enabled()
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
        if self._resting and not (discharged or grounded):
            # A sleeping panel draws so little that the capacitor holds the rail until the restart.
            rail.move(t, rail.volts(t), 0.0)
            return
        if self._resting:
            self._say(f"periodic mode grounds the {rail.name} rail in each period")
        rail.move(t, 0.0, _DISCHARGE_S if discharged or grounded else _LEAK_S)

    def _drain(self, t: float, rail: Rail) -> None:
        """A rail that was resting is switched off for good."""
        bits = self._regs[0x0C] >> rail.shift
        rail.done_at = t + (_DISCHARGE_S if bits & 0x01 else 0.0)
        rail.move(t, 0.0, _DISCHARGE_S if bits & 0x03 else _LEAK_S)

    def _slew(self, t: float, rail: Rail) -> float:
        target_v = self._output_v(rail.register)
        slew: float = rail.slews[self._regs[rail.register] >> 6]
        seconds = abs(target_v - rail.volts(t)) / slew / 1000
        rail.move(t, target_v, seconds)
        return seconds

    def _output_v(self, register: int) -> float:
        """Power saving passes the battery through, whether that is less than is set or more."""
        return self.battery_v if self._regs[0x0C] & 0x80 else self._set_v(register)

    def _set_v(self, register: int) -> float:
        return round(4 + 0.05 * int(self._regs[register] & 0x3F), 2)

    def _check_order(self, t: float, rail: Rail, verb: str, other: Rail, *, other_on: bool) -> None:
        asleep = self._cycling() or (other_on and self.waking(t))
        needed_s = self._needed_asleep_s if asleep else self._needed_s
        if needed_s is None or rail is other:
            return
        if other.on != other_on:
            self._say(f"rails out of order: the {rail.name} rail {verb} first")
        elif needed_s and t + _SLACK_S < other.done_at + needed_s:
            self._say(
                f"the {rail.name} rail {verb} {(t - other.done_at) * 1000:.3g} ms after the"
                f" {other.name} rail had settled; the panel needs {needed_s * 1000:g} ms"
            )

    def _check_headroom(self, rail: Rail) -> None:
        boost_v, rail_v = self._set_v(0x0D), rail.target_v
        if boost_v - rail_v < 0.150 - 1e-6 and not self._regs[0x0C] & 0x80:
            self._violation(
                f"lost headroom: the boost is at {boost_v:g} V, the {rail.name} rail"
                f" at {rail_v:g} V"
            )
