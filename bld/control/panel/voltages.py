"""The voltages of a pair of rails: which the board allows, and which are in force."""

from bld.control.wanted.state import BiasRecord
from bld.plugin import Bias, Steps
from bld.protocol.errors import Invalid, Limit
from bld.protocol.results import Span


def in_force(chip: Bias, record: BiasRecord) -> tuple[float, float]:
    settings = chip.settings
    return record.positive_v or settings.positive_v, record.negative_v or settings.negative_v


def spans(chip: Bias) -> tuple[Span, Span]:
    """The voltages that `bias.set` may ask for."""
    settings = chip.settings
    return (
        _span(chip.positive_steps, settings.positive_range_v or (settings.positive_v,)),
        _span(chip.negative_steps, settings.negative_range_v or (settings.negative_v,)),
    )


def checked(
    chip: Bias, positive_v: float | None, negative_v: float | None
) -> tuple[float | None, float | None]:
    """A request's voltages, on the chip's steps."""
    if positive_v is None and negative_v is None:
        raise Invalid("give positive_v, negative_v or both")
    if negative_v is not None and negative_v > 0:
        raise Invalid(f"negative_v is below zero: did you mean {-negative_v:g}?")
    positive_span, negative_span = spans(chip)
    positive = _within("positive", positive_v, positive_span, chip.positive_steps)
    negative = _within("negative", negative_v, negative_span, chip.negative_steps)
    return positive, negative


def forget_out_of_range(chip: Bias, record: BiasRecord) -> None:
    """The board file may have changed since they were asked for, and it has the last word."""
    positive, negative = spans(chip)
    if positive.min == positive.max or not _inside(record.positive_v or 0, positive):
        record.positive_v = None
    if negative.min == negative.max or not _inside(record.negative_v or 0, negative):
        record.negative_v = None


def _span(steps: Steps, allowed: tuple[float, ...]) -> Span:
    return Span(steps.at_least(min(allowed)), steps.at_most(max(allowed)), abs(steps.step))


def _inside(volts: float, span: Span) -> bool:
    return span.min - 1e-6 <= volts <= span.max + 1e-6


def _within(rail: str, volts: float | None, span: Span, steps: Steps) -> float | None:
    if volts is None:
        return None
    if not _inside(volts, span):
        fixed = span.min == span.max
        allowed = (
            f"is fixed at {span.min:g}" if fixed else f"may be from {span.min:g} to {span.max:g}"
        )
        raise Limit(
            f"{rail}_v {allowed}, not {volts:g}; {rail}_range_v in the board file sets that range"
        )
    return steps.nearest(volts)
