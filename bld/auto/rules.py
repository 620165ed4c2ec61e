"""What the rules decide, as pure functions of readings and time."""

import math
from itertools import pairwise
from typing import NamedTuple

from bld.config.auto import LOWEST_LEVEL, AmbientRule, IdleRule, LimitRule

Curve = tuple[tuple[float, float], ...]

STEEPEST = 2.0
"""A correction makes no part of a curve more than this many times as steep."""
_INSTANT_S = 1e-6


class Correction(NamedTuple):
    """Someone chose this level in this light."""

    lux: float
    level: float


def level_at(curve: Curve, lux: float, correction: Correction | None = None) -> float:
    """A correction bends the curve through its point, and the ends towards levels 0 and 1."""
    level = _on_curve(curve, lux)
    if correction is None:
        return level
    before, chosen = _on_curve(curve, correction.lux), correction.level
    slope = (1 - chosen) / (1 - before) if level > before else chosen / before
    bent = chosen + (level - before) * min(slope, STEEPEST)
    return min(max(bent, min(chosen, LOWEST_LEVEL)), 1.0)


def _on_curve(curve: Curve, lux: float) -> float:
    level = curve[0][1]
    for (low, first), (high, last) in pairwise(curve):
        if lux >= high:
            level = last
        elif lux > low:
            share = math.log((1 + lux) / (1 + low)) / math.log((1 + high) / (1 + low))
            level = first + (last - first) * share
    return max(level, LOWEST_LEVEL)


class Room(NamedTuple):
    """The light that the level follows, and a change of it that has not yet lasted."""

    lux: float | None = None
    change: float | None = None
    """Of the readings since `since`, the one nearest to `lux`: a spike does not count."""
    since: float = 0


def observe(rule: AmbientRule, room: Room, lux: float, t: float) -> Room:
    """The room after a reading. The first one counts at once."""
    if room.lux is None:
        return Room(lux)
    if max(lux, room.lux) <= min(lux, room.lux) * (1 + rule.hysteresis_percent / 100) + 1:
        return Room(room.lux)
    brighter = lux > room.lux
    if room.change is None or (room.change > room.lux) != brighter:
        change, since = lux, t
    else:
        change, since = (min if brighter else max)(lux, room.change), room.since
    wait = rule.brighten_after_s if brighter else rule.darken_after_s
    return Room(change) if t - since >= wait - _INSTANT_S else Room(room.lux, change, since)


def idle_caps(rule: IdleRule, quiet_s: float) -> tuple[dict[float, float], float]:
    """The caps after so long without input, each under its wait, and the time until the next."""
    stages = ((rule.dim_after_s, rule.dim_to), (rule.off_after_s, 0.0))
    waits = {after: level for after, level in stages if after is not None}
    caps = {after: level for after, level in waits.items() if quiet_s >= after - _INSTANT_S}
    return caps, min((after - quiet_s for after in waits.keys() - caps.keys()), default=math.inf)


def limit_applies(rule: LimitRule, applied: bool, value: float, *, charging: bool) -> bool:
    if rule.above_c is not None:
        return value > rule.above_c - applied * rule.hysteresis_c
    assert rule.below_percent is not None
    return not charging and value < min(rule.below_percent + applied * rule.hysteresis_percent, 100)
