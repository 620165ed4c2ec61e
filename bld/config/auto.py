"""The `[auto]` tables: the rules of `bld auto`."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated

from bld.plugin import Problem, Range, Settings

LOWEST_LEVEL = 0.01
"""No curve goes lower, as a backlight at 0 counts as switched off and would stay so."""
MAX_LUX = 1_000_000
_POLL = Range(20, 60_000)
_DAY_S = 86_400


class AmbientRule(Settings):
    """An `[[auto.ambient]]` table."""

    backlight: Annotated[str, "The device or group that follows the light"]
    sensor: Annotated[str, "An IIO device's `name` or `label`"]
    curve: Annotated[
        tuple[tuple[float, float], ...],
        Range(0, MAX_LUX),
        "Points of lux and level, by rising lux; even in log(1 + lux) between them",
    ]
    brighten_after_s: Annotated[float, Range(0, 3600), "How long more light must last"] = 2.0
    darken_after_s: Annotated[float, Range(0, 3600), "How long less light must last"] = 6.0
    hysteresis_percent: Annotated[
        float, Range(1, 1000), "A change of the light by less than this, plus 1 lux, is ignored"
    ] = 25.0
    fade_ms: Annotated[float, Range(0, 60_000), "How long a change of level takes"] = 1000.0
    poll_ms: Annotated[float, _POLL, "How often the sensor is read"] = 500.0

    def problems(self) -> Iterator[Problem]:
        levels = [level for _, level in self.curve]
        if len(levels) < 2:
            yield Problem("curve", "needs two points or more, such as [[0, 0.1], [10000, 1.0]]")
        elif any(low[0] >= high[0] for low, high in pairwise(self.curve)):
            yield Problem("curve", "each point is [lux, level], and needs more lux than the last")
        elif max(levels) > 1:
            yield Problem("curve", f"has the level {max(levels):g}; levels are 0 to 1, 50 % is 0.5")
        elif levels not in (sorted(levels), sorted(levels, reverse=True)):
            yield Problem("curve", "its levels rise and fall; they must keep to one direction")
        elif min(levels) < LOWEST_LEVEL:
            message = f"a level under {LOWEST_LEVEL} is raised to that, so the light stays on"
            yield Problem("curve", message, warning=True)


class IdleRule(Settings):
    """An `[[auto.idle]]` table."""

    backlight: Annotated[str, "The device or group that dims"]
    dim_after_s: Annotated[
        float | None, Range(0.1, _DAY_S), "Dim after this long without input"
    ] = None
    dim_to: Annotated[float, Range(0, 1), "The highest level while dimmed"] = 0.1
    off_after_s: Annotated[
        float | None, Range(0.1, _DAY_S), "Go dark after this long without input"
    ] = None
    fade_ms: Annotated[float, Range(0, 60_000), "How long dimming takes; waking is instant"] = 300.0
    brightness_keys: Annotated[bool, "The brightness keys step the level"] = False
    key_step: Annotated[float, Range(0.001, 1), "How far one press moves the level"] = 0.05
    lid: Annotated[bool, "Stay dark while a lid switch is closed"] = False

    def problems(self) -> Iterator[Problem]:
        dim, off = self.dim_after_s, self.off_after_s
        if not (dim or off or self.brightness_keys or self.lid):
            yield Problem("", "does nothing; give dim_after_s, off_after_s, brightness_keys or lid")
        if dim and off and off <= dim:
            message = f"must be more than dim_after_s, {dim:g}; both count from the last input"
            yield Problem("off_after_s", message)


class LimitRule(Settings):
    """An `[[auto.limit]]` table: one cause, and what it caps."""

    thermal_zone: Annotated[str | None, "A thermal zone's `type`"] = None
    above_c: Annotated[float | None, Range(-40, 150), "Cap while the zone is hotter"] = None
    hysteresis_c: Annotated[float, Range(0.1, 100), "The cap ends this far under `above_c`"] = 5.0
    battery: Annotated[str | None, "A power supply's name"] = None
    below_percent: Annotated[
        float | None, Range(1, 100), "Cap while the battery has less, and is not charging"
    ] = None
    hysteresis_percent: Annotated[
        float, Range(1, 100), "The cap ends this far over `below_percent`"
    ] = 3.0
    max_level: Annotated[float | None, Range(0, 1), "The cap on backlights"] = None
    max_flash_ma: Annotated[
        float | None, Range(0, 100_000), "The cap on pulses and the torch; 0 forbids them"
    ] = None
    backlight: Annotated[str | None, "The device or group that is capped; by default all"] = None
    flash: Annotated[str | None, "The device whose flash is capped; by default all"] = None
    poll_ms: Annotated[float, _POLL, "How often the sensor is read"] = 1000.0

    def problems(self) -> Iterator[Problem]:
        if (self.thermal_zone is None) == (self.battery is None):
            yield Problem("", "needs exactly one of thermal_zone and battery")
        else:
            for source, threshold in (("thermal_zone", "above_c"), ("battery", "below_percent")):
                if getattr(self, source) is None and getattr(self, threshold) is not None:
                    yield Problem(threshold, f"belongs to a rule with {source}")
                elif getattr(self, source) is not None and getattr(self, threshold) is None:
                    yield Problem(threshold, f"is required with {source}")
        if self.max_level is None and self.max_flash_ma is None:
            yield Problem("", "caps nothing; give max_level, max_flash_ma or both")
        else:
            for target, cap in (("backlight", "max_level"), ("flash", "max_flash_ma")):
                if getattr(self, target) is not None and getattr(self, cap) is None:
                    yield Problem(target, f"needs {cap}")
        if self.max_level == 0:
            yield Problem("max_level", "0 leaves the screen black while it applies", warning=True)


Rule = AmbientRule | IdleRule | LimitRule


class AutoSettings(Settings):
    """The `[auto]` table."""

    ambient: Annotated[tuple[AmbientRule, ...], "Backlights that follow a light sensor"] = ()
    idle: Annotated[tuple[IdleRule, ...], "Backlights that dim without input"] = ()
    limit: Annotated[tuple[LimitRule, ...], "Caps for heat and a low battery"] = ()
