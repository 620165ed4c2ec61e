"""The law from a backlight's codes to its light."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass


@dataclass(frozen=True)
class Scale(ABC):
    """Code 0 is dark on every scale; the codes from `min_code` to `max_code` are lit.

    Where PWM dims, the code is the duty in nanoseconds.
    """

    max_code: int
    full_ma: float | None
    """The full scale of one string, which `max_code` gives or nearly; None if not known."""
    min_code: int = 1
    even: bool = False
    """The codes are already even to the eye, so that no curve is put on top."""

    @abstractmethod
    def fraction(self, code: float) -> float:
        """A lit code's share of the full scale."""

    @abstractmethod
    def code(self, fraction: float) -> float:
        """The inverse of `fraction`, not rounded."""


@dataclass(frozen=True)
class Linear(Scale):
    def fraction(self, code: float) -> float:
        return code / self.max_code

    def code(self, fraction: float) -> float:
        return fraction * self.max_code


@dataclass(frozen=True, kw_only=True)
class Exponential(Scale):
    ratio: float
    """The full scale over the current that the formula gives for code 0."""

    def fraction(self, code: float) -> float:
        return math.pow(self.ratio, code / self.max_code - 1)

    def code(self, fraction: float) -> float:
        return self.max_code * (1 + math.log(fraction, self.ratio))
