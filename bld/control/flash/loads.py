"""The lights as the power budget sees them: what each draws, and how to cap it.

A *share* is a fraction of `draw_ma`, the battery current at full light.
"""

import math
from collections.abc import Callable, Iterable

from bld.control.backlight import mix
from bld.control.backlight.blend import Blend, blend_of
from bld.control.backlight.light import BacklightControl
from bld.control.backlight.plan import Cover, Motion
from bld.control.context import Context
from bld.plugin.levels import FAINTEST

KEY = CAUSE = "power_budget"


class Single:
    def __init__(self, light: BacklightControl, context: Context) -> None:
        self.draw_ma = light.chip.settings.draw_ma or 0
        self.light = light
        self._now = context.now

    def floor(self, min_level: float) -> float:
        """The share that a backlight keeps whatever happens. One that is offline cannot dim."""
        levels = self.light.levels
        lowest = levels.share(max(levels.code(self.light.plan.own(min_level)), levels.min_code))
        return lowest if self.light.device.online else max(lowest, self.peak())

    def peak(self) -> float:
        levels, plan = self.light.levels, self.light.plan
        level = max(plan.level(self._now()), plan.level(math.inf))
        return levels.share(max(levels.code(level), self.light.highest_code))

    def cap(self, share: float) -> None:
        light = self.light
        cap = light.levels.level(light.levels.code_at_most(share))
        # A cap never rises while another flash counts on it.
        if (layer := light.plan.layer(KEY)) is not None:
            cap = min(cap, layer.cover.level)
        light.cover(KEY, Cover("power_budget", cap), Motion(CAUSE, self._now()))


class Blended:
    """Warm and cool have one cap, which keeps the colour, and which follows a change of it."""

    def __init__(self, blend: Blend, context: Context) -> None:
        self._members = [Single(member, context) for member in blend.members]
        self.draw_ma = sum(member.draw_ma for member in self._members)
        self._blend = blend
        self._now = context.now
        self._allowed = 1.0

    def floor(self, min_level: float) -> float:
        return self._share(lambda member: member.floor(min_level))

    def peak(self) -> float:
        return self._share(Single.peak)

    def cap(self, share: float) -> None:
        self._allowed = min(self._allowed, share)
        self._blend.on_mix = self._follow
        self._cover()

    def _follow(self) -> None:
        if self._blend.members[0].plan.layer(KEY) is not None:
            self._cover()

    def _cover(self) -> None:
        motion = Motion(CAUSE, self._now())

        def drawn(member: Single, level: float) -> float:
            levels, part = member.light.levels, member.light.plan.part
            own = mix.own_level(level, max(part.at(motion.start), part.target), self._blend.curved)
            share = levels.share(levels.code(own))
            return share if member.light.device.online else max(share, member.peak())

        def fits(level: float) -> bool:
            return self._share(lambda member: drawn(member, level)) <= self._allowed + 1e-9

        cover = Cover("power_budget", max(greatest(fits, 1.0), FAINTEST))
        for light in self._blend.members:
            light.cover(KEY, cover, motion)

    def _share(self, of: Callable[[Single], float]) -> float:
        return sum(each.draw_ma * of(each) for each in self._members) / (self.draw_ma or 1)


Load = Single | Blended


def loads_of(lights: Iterable[BacklightControl], context: Context) -> list[Load]:
    return [
        Blended(blend, context) if (blend := blend_of(light)) else Single(light, context)
        for light in lights
        if light is light.partners[0]
    ]


def greatest(fits: Callable[[float], bool], high: float) -> float:
    """The greatest number from 0 to `high` that fits, by bisection."""
    low = high if fits(high) else 0.0
    while high - low > 1e-7:
        middle = (low + high) / 2
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low
