"""The arithmetic of warm and cool light: between one level with a mix, and two levels.

*Light* is a level after the curve: 0.5 is half as many photons as 1. A *mix* has a *part* for the
cool member and one for the warm, by which each multiplies the light of the group's level.
"""

from collections.abc import Sequence

from bld.control.wanted.state import Mix
from bld.plugin.levels import FAINTEST, lightness, luminance

EVEN: Mix = (0.5, 0.5)
DIGITS = 12


def light_of(level: float, curved: bool) -> float:
    return luminance(level) if curved else level


def level_of(light: float, curved: bool) -> float:
    return min(1.0, lightness(light) if curved else light)


def own_level(level: float, part: float, curved: bool) -> float:
    """The level that a member shows for the group's."""
    if part >= 1 or not (level and part > 0):
        return level if part > 0 else 0.0
    return max(round(level_of(light_of(level, curved) * part, curved), DIGITS), FAINTEST)


def mix_of(warmth: float) -> Mix:
    return 1 - warmth, warmth


def warmth_of(mix: Sequence[float]) -> float:
    return round(mix[1] / sum(mix), DIGITS) if any(mix) else 0.5


def composed(levels: Sequence[float], curved: bool, dark: Mix) -> tuple[float, Mix]:
    """The level and mix at which the members show these levels.

    The parts add up to 1, unless the members together give more light than level 1 stands for.
    """
    cool, warm = (light_of(level, curved) for level in levels)
    if not (total := min(1.0, cool + warm)):
        return 0.0, dark
    level = max(round(level_of(total, curved), DIGITS), FAINTEST)
    return level, (min(1.0, cool / total), min(1.0, warm / total))
