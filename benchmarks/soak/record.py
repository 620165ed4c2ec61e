"""The witness's record, judged by the board file: lit time, both budgets, and the rails."""

import bisect
import itertools
import math
import tomllib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import msgspec

from benchmarks.soak.rig import Daemon, Report
from benchmarks.soak.witness import Pause, Sight

LATE_S = 0.25
"""How late a torch may go out on a busy machine, beside the pauses that the witness saw."""
REST_SLACK_S = 0.005
DRAW_SLACK_MA = 5
"""For a chip's last code, and the twin's own rounding of its law."""

Interval = tuple[float, float]


class Span(NamedTuple):
    """The flash at one current."""

    start: float
    end: float
    ma: float
    timeout_at: float | None


class Record:
    def __init__(self, daemon: Daemon, board: str, unattended: Iterable[Interval] = ()) -> None:
        """In the `unattended` times, from a kill to `bld safe-off`, nothing can end a torch."""
        rows = msgspec.json.Decoder(Sight | Pause).decode_lines(daemon.record.read_bytes())
        self._board = tomllib.loads(board)
        self._flash = self._board["devices"]["pmic"]["flash"]
        self._sights = sights = [row for row in rows if isinstance(row, Sight)]
        pauses = [(row.start, row.end) for row in rows if isinstance(row, Pause)]
        self._excused = _merged([*pauses, *unattended])
        changes = [next(same) for _, same in itertools.groupby(sights, _flash_of)]
        ends = [*(sight.t for sight in changes[1:]), math.inf]
        self._spans = [
            Span(x.t, min(end, x.timeout_at or end), x.flash_ma, x.timeout_at)
            for x, end in zip(changes, ends, strict=True)
            if x.flash_ma
        ]

    def judge_budgets(self, report: Report, *, bus_faults: bool) -> None:
        """On a failing bus, a pulse can run to its hardware timeout in place of its duration."""
        flash, battery_ma = self._flash, self._board["power"]["battery_ma"]
        allowed = flash["budget_mas"] + flash["max_torch_ma"] * LATE_S
        allowed += self._full_pulse_mas() * bus_faults
        charges = [(self._charge_before(span.end), span.end) for span in self._spans]
        draws = [(sight.draw_ma, sight.t) for sight in self._sights]
        for claim, found, limit, unit in (
            ("the flash keeps to its thermal budget", charges, allowed, "mA·s in a window"),
            ("the lights keep to the power budget", draws, battery_ma + DRAW_SLACK_MA, "mA drawn"),
        ):
            report.figure(f"most {unit}", f"{max(found, default=(0, 0))[0]:.0f}, of {limit:.0f}")
            problems = [f"{value:.0f} {unit} at {t:.3f}" for value, t in found if value > limit]
            report.check(claim, problems if self._spans else ["the flash never lit"])

    def overtime(self, permits: Iterable[Interval]) -> Iterator[str]:
        """`permits` are the times in which a client wanted light."""
        covered = _merged([*permits, *self._excused])
        for span in self._spans:
            extra_s = span.end - span.start - _overlap(covered, span.start, span.end)
            if extra_s > 1e-6:
                yield f"{span.ma:g} mA from {span.start:.3f}, for {extra_s:.3f} s too long"

    def short_rests(self) -> Iterator[str]:
        """A pulse earns at least its share of the cool-down."""
        spans = (span for span in self._spans if span.timeout_at)
        pulses = [list(parts) for _, parts in itertools.groupby(spans, lambda x: x.timeout_at)]
        for parts, following in itertools.pairwise(pulses):
            share = sum(x.ma * (x.end - x.start) for x in parts) / self._full_pulse_mas()
            rest_s = following[0].start - parts[-1].end
            if rest_s + REST_SLACK_S < share * self._flash["cooldown_ms"] / 1000:
                yield f"{share:.0%} of a full pulse, then {rest_s:.3f} s, at {parts[0].start:.3f}"

    def disorder(self) -> Iterator[str]:
        """For a run without chip faults, in which only the panel switches the rails."""
        lowest_v = self._board["devices"]["pmic"]["bias"]["positive_range_v"][0]
        for x in self._sights:
            if max(x.rails_v) and "VDDIO" not in x.lines:
                yield f"a rail is up without the logic supply: {x}"
            if "RESX" in x.lines and min(x.rails_v) < lowest_v:
                yield f"the panel is out of reset without its rails: {x}"
            if x.backlight and "RESX" not in x.lines:
                yield f"the backlight is lit on a panel in reset: {x}"

    def misstated(self, answers: Iterable[tuple[float, bool]]) -> Iterator[str]:
        """`answers` has the times at which the daemon said that the panel was on, or off."""
        for t, on in answers:
            x = self._sights[bisect.bisect(self._sights, t, key=lambda sight: sight.t) - 1]
            if {*map(bool, x.rails_v), "RESX" in x.lines, "VDDIO" in x.lines} != {on}:
                yield f"the panel was said to be {'on' if on else 'off'} at {t:.3f}: {x}"

    def _full_pulse_mas(self) -> float:
        return float(self._flash["max_flash_ma"] * self._flash["max_duration_ms"] / 1000)

    def _charge_before(self, end: float) -> float:
        start, charge = end - self._flash["budget_window_s"], 0.0
        first = bisect.bisect(self._spans, start, key=lambda span: span.end)
        for span in self._spans[first : bisect.bisect(self._spans, (end,))]:
            since = max(span.start, start)
            charge += span.ma * (span.end - since - _overlap(self._excused, since, span.end))
        return charge


def _flash_of(sight: Sight) -> object:
    return sight.flash_ma, sight.timeout_at


def _merged(intervals: Iterable[Interval]) -> list[Interval]:
    merged: list[Interval] = []
    for start, end in sorted(intervals):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((start, end))
    return merged


def _overlap(merged: list[Interval], start: float, end: float) -> float:
    first = bisect.bisect(merged, start, key=lambda interval: interval[1])
    near = merged[first : bisect.bisect(merged, (end,))]
    return sum(min(end, b) - max(start, a) for a, b in near)
