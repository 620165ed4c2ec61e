"""Leaving a fade to the chip's ramp engine."""

from bld.control.backlight.plan import ChipFade, Motion, Plan, Ramp
from bld.plugin import Backlight
from bld.plugin.levels import Levels


def by_chip(
    chip: Backlight, levels: Levels, plan: Plan, ramp: Ramp, motion: Motion
) -> tuple[Ramp, ChipFade] | None:
    """The ramp that the chip's engine would run instead, which is linear in its codes."""
    if chip.settings.ramp != "chip" or motion.easing != "linear":
        return None
    origin, target = plan.level(ramp.start), plan.level(ramp.end)
    first, last = (max(levels.code(level), levels.min_code) for level in (origin, target))
    took = chip.ramp_time(first, last, motion.fade_ms) if first != last else None
    slack = 1.0 if motion.in_step else 2.0
    if took is None or not motion.fade_ms / slack <= took <= motion.fade_ms * slack:
        return None

    def ease(progress: float) -> float:
        level = levels.level(first + (last - first) * progress)
        return min(max((level - origin) / (target - origin), 0), 1)

    end = ramp.start + took / 1000
    return ramp._replace(end=end, ease=ease), ChipFade(last, took, end)
