"""The level that a set or a step asks for."""

from collections.abc import Sequence

from bld.control.backlight import mix
from bld.control.backlight.blend import Blend
from bld.control.backlight.light import BacklightControl
from bld.protocol import params as p
from bld.protocol.errors import Invalid, Limit


def check_set(
    name: str, members: Sequence[BacklightControl], blend: Blend | None, request: p.BacklightSet
) -> None:
    if blend is not None:
        if (request.code, request.current_ma) != (None, None):
            raise Invalid(f"{name} is warm and cool light; give code or current_ma to a member")
        if request.level is None and request.warmth is None:
            raise Invalid("give level, warmth or both")
    elif request.warmth is not None:
        group = next((member.blend.name for member in members if member.blend), None)
        fix = f"set it on {group}" if group else "that takes [groups.NAME] with cool and warm"
        raise Invalid(f"{name} has no warmth; {fix}")
    elif (request.level, request.code, request.current_ma).count(None) != 2:
        raise Invalid("give exactly one of level, code and current_ma")


def level_asked(member: BacklightControl, request: p.BacklightSet) -> float:
    levels = member.levels
    if request.code is not None:
        if request.code > levels.max_code:
            raise Limit(f"{member.name}: code {request.code} is above the limit, {levels.max_code}")
        return levels.level(request.code and max(request.code, levels.min_code))
    if request.current_ma is not None:
        if levels.max_ma is None:
            raise Invalid(f"{member.name}: its current is not known; give level or code")
        if request.current_ma > levels.max_ma + 1e-6:
            raise Limit(
                f"{member.name}: {request.current_ma:g} mA is above the limit, {levels.max_ma:g} mA"
            )
        return levels.level_of_share(request.current_ma / levels.max_ma)
    assert request.level is not None
    return request.level


def stepped(member: BacklightControl, delta: float) -> float:
    """Steps count from the target, stop at a floor, and always move a code."""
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
