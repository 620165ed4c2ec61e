"""Where a step leads: it counts from the target, stops at a floor, and always moves a code."""

from bld.control.backlight import mix
from bld.control.backlight.blend import Blend
from bld.control.backlight.light import BacklightControl


def stepped(member: BacklightControl, delta: float) -> float:
    levels, level = member.levels, member.plan.own(member.plan.user.target)
    code, wanted = levels.code(level), round(level + delta, 12)
    if delta > 0:
        next_code = min(max(code + 1, levels.min_code), levels.max_code)
        return min(1.0, wanted if levels.code(wanted) >= next_code else levels.level(next_code))
    if delta and not member.chip.settings.step_floor and (code <= levels.min_code or wanted <= 0):
        return 0.0
    floor = max(member.chip.settings.step_floor, levels.level(levels.min_code))
    if delta == 0 or level <= floor:
        return level
    return max(floor, wanted if levels.code(wanted) < code else levels.level(code - 1))


def stepped_together(blend: Blend, delta: float) -> float:
    """For a warm and cool group, where a code of either member will do."""
    level = blend.members[0].plan.user.target
    wanted, further = round(level + delta, 12), []
    for member in (each for each in blend.members if each.plan.part.target):
        levels, plan = member.levels, member.plan
        code = levels.code(plan.own(level))
        next_code = max(code + 1, levels.min_code) if delta > 0 else code - 1
        if levels.code(plan.own(max(wanted, 0))) != code:
            further.append(wanted)
        elif levels.min_code <= next_code <= levels.max_code:
            light = mix.light_of(levels.level(next_code), blend.curved) / plan.part.target
            further.append(mix.level_of(light, blend.curved))
    if delta > 0:
        return min(1.0, max(wanted, min(further, default=wanted)))
    floor = max(member.chip.settings.step_floor for member in blend.members)
    if delta == 0 or level <= floor:
        return level
    return max(floor, min(wanted, max(further, default=0)))
