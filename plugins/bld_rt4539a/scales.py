"""The RT4539A's laws from a code or a duty to its current, and the lowest that each allows."""

import math
from dataclasses import dataclass, replace

from bld.plugin import Linear, Scale, Value
from bld_rt4539a.settings import Rt4539aSettings

BASE, TOP_EXPONENT = 1.00304, 2047
MIN_ON_NS = 400
# The steps in which a duty is measured, for frequencies below each of these.
DUTY_STEPS = ((2_000, 4095), (4_000, 2048), (8_000, 1024), (math.inf, 512))


@dataclass(frozen=True, kw_only=True)
class ExponentialLaw(Scale):
    """A code of under 11 bits is shifted up, so its highest falls a little short of `full_ma`."""

    stride: float
    """What one code adds to the exponent."""

    def fraction(self, code: float) -> float:
        return math.pow(BASE, code * self.stride - TOP_EXPONENT)

    def code(self, fraction: float) -> float:
        return (TOP_EXPONENT + math.log(fraction, BASE)) / self.stride


def code_scale(mapping: Value | None, bits: int, full_ma: float | None = None) -> Scale:
    if mapping == "exponential":
        return ExponentialLaw(2**bits - 1, full_ma, stride=2.0 ** (11 - bits))
    return Linear(2**bits - 1, full_ma)


def duty_scale(mapping: Value | None, period_ns: int, full_ma: float | None = None) -> Scale:
    steps = next(steps for hz, steps in DUTY_STEPS if 1e9 / period_ns < hz)
    floor = max(MIN_ON_NS, math.ceil(period_ns / steps))
    if mapping == "exponential":
        floor = max(floor, math.ceil(period_ns / TOP_EXPONENT))
        return ExponentialLaw(period_ns, full_ma, floor, stride=TOP_EXPONENT / period_ns)
    return Linear(period_ns, full_ma, floor)


def board_scale(settings: Rt4539aSettings) -> Scale:
    table = settings.backlight
    if table.dimming == "pwm" and settings.pwm is not None:
        scale = duty_scale(table.mapping, settings.pwm.period_ns, settings.top_ma)
    else:
        scale = code_scale(table.mapping, table.bits, settings.top_ma)
    if not table.mode.endswith("-26k"):
        return scale
    least_share = MIN_ON_NS * table.output_pwm_khz / 1e6 * table.pulse_share
    return replace(scale, min_code=max(scale.min_code, math.ceil(scale.code(least_share))))
