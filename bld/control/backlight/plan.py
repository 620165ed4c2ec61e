"""A backlight's level as a pure function of time: the user's ramp, under a stack of layers."""

import math
from collections.abc import Callable, Hashable
from typing import NamedTuple

from bld.control.backlight.mix import own_level
from bld.control.leases import Lease
from bld.protocol.results import Hold, Reason

Ease = Callable[[float], float]

EASINGS: dict[str, Ease] = {
    "linear": lambda x: x,
    "ease-in": lambda x: x * x,
    "ease-out": lambda x: x * (2 - x),
    "ease-in-out": lambda x: x * x * (3 - 2 * x),
    "sine": lambda x: (1 - math.cos(math.pi * x)) / 2,
}

# Later reasons lie on top of earlier ones, whatever their priorities.
_TIERS: tuple[Reason, ...] = ("hold", "camera", "power_budget", "blanked", "panel_off", "suspended")
GATES = _TIERS[3:]


class Ramp(NamedTuple):
    """Monotonic, from `origin` at the time `start` to `target` at `end`."""

    origin: float
    target: float
    start: float = -math.inf
    end: float = -math.inf
    ease: Ease = EASINGS["linear"]

    def at(self, t: float) -> float:
        origin, target, start, end, ease = self
        if t >= end:
            return target
        if t <= start:
            return origin
        return origin + (target - origin) * ease((t - start) / (end - start))


def steady(value: float) -> Ramp:
    return Ramp(value, value)


WHOLE = steady(1)


class Motion(NamedTuple):
    """How a change comes about. A group's members are given the same one."""

    cause: str
    start: float
    fade_ms: float = 0
    easing: str = "linear"
    in_step: bool = False
    """Others end at the same moment, so the chip's ramp engine serves only if it is exact."""


class Cover(NamedTuple):
    """What a hold, a camera, the power budget or a blank does to the level beneath it."""

    reason: Reason
    level: float
    is_cap: bool = True
    priority: int = 0
    lease: Lease | None = None
    """A hold's."""
    firm: bool = False
    """A hold's cap that lies above the camera's covers."""

    @property
    def rank(self) -> tuple[int, int]:
        return _TIERS.index("power_budget" if self.firm else self.reason), self.priority


class Layer(NamedTuple):
    """A cover fades in and out by its weight, so whatever moves beneath it never jumps."""

    key: Hashable
    cover: Cover
    weight: Ramp


class ChipFade(NamedTuple):
    """A fade left to the chip's ramp engine."""

    code: int
    milliseconds: float
    end: float


class Plan(NamedTuple):
    """Never changed, only replaced, so that a bus worker can read it without a lock."""

    user: Ramp
    layers: tuple[Layer, ...] = ()
    chip: ChipFade | None = None
    part: Ramp = WHOLE
    """Of a warm and cool group's light. The user's ramp and the layers are then the group's."""
    curved: bool = False

    def level(self, t: float) -> float:
        level = self.whole(t) if self.layers else self.user.at(t)
        return level if self.part is WHOLE else own_level(level, self.part.at(t), self.curved)

    def own(self, level: float) -> float:
        """What this backlight shows for a level of the whole, once its part has arrived."""
        return own_level(level, self.part.target, self.curved)

    def whole(self, t: float) -> float:
        level = self.user.at(t)
        for layer in self.layers:
            level = _covered(level, layer, t)
        return level

    def reason(self, t: float) -> Reason:
        cover = self._deciding(t)
        return "user" if cover is None else cover.reason

    def hold(self, t: float) -> Hold | None:
        cover = self._deciding(t)
        if cover is None or cover.lease is None:
            return None
        return Hold(cover.lease.number, cover.level, cover.is_cap, cover.lease.label)

    @property
    def kept_awake(self) -> bool:
        holds = (each.cover for each in self.layers if each.cover.lease and each.weight.target)
        return any(cover.level == 1 or not cover.is_cap for cover in holds)

    def _deciding(self, t: float) -> Cover | None:
        level, deciding = self.user.at(t), None
        for layer in self.layers:
            beneath, level, cover = level, _covered(level, layer, t), layer.cover
            rules = layer.weight.target and (not cover.is_cap or cover.reason in GATES)
            if rules or level != beneath:
                deciding = cover
        return deciding

    def moving(self, t: float) -> list[Ramp]:
        ramps = [self.user] if self.user.end > t else []
        if self.part.end > t:
            ramps.append(self.part)
        for layer in self.layers:
            if layer.weight.end > t:
                ramps.append(layer.weight)
        return ramps

    def layer(self, key: Hashable) -> Layer | None:
        for layer in self.layers:
            if layer.key == key:
                return layer
        return None

    def with_user(self, ramp: Ramp) -> "Plan":
        return Plan(ramp, self.layers, None, self.part, self.curved)

    def without(self, key: Hashable) -> "Plan":
        return self._replace(layers=tuple(x for x in self.layers if x.key != key), chip=None)

    def with_layer(self, layer: Layer) -> "Plan":
        """Among equal ranks the newest lies on top. A layer that has faded out is dropped."""
        if layer.weight == steady(0):
            return self.without(layer.key)
        layers = {old.key: old for old in self.layers} | {layer.key: layer}
        ranked = sorted(layers.values(), key=lambda each: each.cover.rank)
        return self._replace(layers=tuple(ranked), chip=None)


def _covered(level: float, layer: Layer, t: float) -> float:
    cover = layer.cover
    if cover.is_cap and level <= cover.level:
        return level
    weight = layer.weight.at(t)
    return cover.level if weight >= 1 else level + (cover.level - level) * weight
