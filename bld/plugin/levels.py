"""Conversions between a level, which is even to the eye, and a chip's code."""

import math

from bld.plugin.scale import Scale
from bld.plugin.settings import BacklightSettings

_KAPPA = 24389 / 27
FAINTEST = 1e-9
"""The level of the lowest lit code, where `min_percent` leaves no levels below it."""


def luminance(lightness: float) -> float:
    """CIE 1976: the relative luminance that has this L* / 100."""
    if lightness <= 0.08:
        return lightness * 100 / _KAPPA
    root = (lightness + 0.16) / 1.16
    return root * root * root


def lightness(luminance: float) -> float:
    if luminance <= 8 / _KAPPA:
        return luminance * _KAPPA / 100
    return 1.16 * math.cbrt(luminance) - 0.16


class Levels:
    """A *share* is the light as a fraction of the board's maximum.

    With `min_percent`, the levels above 0 spread from that floor to the maximum.
    """

    def __init__(self, scale: Scale, settings: BacklightSettings) -> None:
        self.scale = scale
        self._curved = settings.curve == "cie" and not scale.even
        self._top = 1.0
        if settings.max_current_ma is not None and scale.full_ma is not None:
            self._top = min(1.0, settings.max_current_ma / scale.full_ma)
        self.max_ma = None if scale.full_ma is None else scale.full_ma * self._top
        self.min_code = scale.min_code
        self.max_code = max(self.min_code, math.floor(scale.code(self._top) + 1e-6))
        self.floor = 0.0
        """The share at which the levels begin."""
        if settings.min_percent:
            lowest = max(settings.min_percent / 100, scale.fraction(scale.min_code))
            self.floor = min(1.0, lowest / self._top)
            usable = math.ceil(scale.code(lowest) - 1e-6)
            self.min_code = min(max(usable, scale.min_code), self.max_code)

    def code(self, level: float) -> int:
        """The nearest code within the limit. Any level above 0 is lit."""
        if level <= 0:
            return 0
        share = luminance(level) if self._curved else level
        share = self.floor + (1 - self.floor) * share
        code = round(self.scale.code(share * self._top + 1e-300))
        return (
            self.min_code
            if code < self.min_code
            else self.max_code
            if code > self.max_code
            else code
        )

    def code_at_most(self, share: float) -> int:
        """The highest lit code that stays within a share, or the lowest lit code."""
        code = math.floor(self.scale.code(share * self._top + 1e-300) + 1e-6)
        return min(max(code, self.min_code), self.max_code)

    def share(self, code: float) -> float:
        return min(1.0, self.scale.fraction(code) / self._top) if code else 0.0

    def level(self, code: float) -> float:
        return self.level_of_share(self.share(code))

    def level_of_share(self, share: float) -> float:
        if self.floor and share:
            above = (share - self.floor) / (1 - self.floor) if self.floor < 1 else 1.0
            return min(1.0, max(lightness(above) if self._curved else above, FAINTEST))
        return min(1.0, lightness(share) if self._curved else share)

    def level_of_fraction(self, fraction: float) -> float:
        """The level at a fraction of the chip's own full scale."""
        return self.level_of_share(fraction / self._top)

    def current_ma(self, code: int) -> float | None:
        return None if self.max_ma is None else round(self.max_ma * self.share(code), 6)
