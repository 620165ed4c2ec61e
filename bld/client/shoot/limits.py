"""What the board's limits leave for the main pulse of a `shoot`, and how soon it can start."""

import math
from collections.abc import Callable

from bld.protocol import params as p
from bld.protocol import results as r
from bld.protocol.errors import Limit

_RED_EYE_PULSES = 3
_PRE_FLASH_SLACK_MS = 15


class PulseLimits:
    """A request that is wrong in another way passes here, and the daemon says what is wrong."""

    def __init__(self, board: r.Description, request: p.CameraCapture) -> None:
        self.timed = "start_ahead_ms" in board.limits
        """The pulse is to have a `start_at`, which an old daemon lacks."""
        self.pre_flashes_s = 0.0
        """How long they take, with their rests."""
        self._timeouts: list[r.Span] = []
        self._longest: list[tuple[float, str]] = [(math.inf, "")]
        if request.screen is not None:
            self._longest.append((board.limits["screen_flash_ms"], "the limit of a screen flash"))
            return
        for name, flash in _flashes(board, request.device).items():
            self._longest.append((flash.timeout_ms.max, "the board's max_duration_ms"))
            if request.armed:
                self._timeouts.append(flash.timeout_ms)
            share = (request.mix or {}).get(name, 1.0)
            if request.current_ma and request.current_ma * share <= flash.flash_ma.max:
                self._allow_for_heat(flash, request, request.current_ma * share, share)

    def _allow_for_heat(
        self, flash: r.FlashInfo, request: p.CameraCapture, asked_ma: float, share: float
    ) -> None:
        count = request.pre_flashes
        count = _RED_EYE_PULSES * request.red_eye if count is None else count
        current = _nearest(flash.flash_ma, asked_ma)
        pre_ma = request.pre_current_ma * share if request.pre_current_ma else current / 4
        charge = _nearest(flash.flash_ma, pre_ma) * request.pre_duration_ms
        # A pre-flash rests for its share of the cool-down, which is for the strongest pulse.
        rest_ms = flash.cooldown_ms * charge / (flash.flash_ma.max * flash.timeout_ms.max)
        each_ms = request.pre_duration_ms + max(request.pre_gap_ms, rest_ms) + _PRE_FLASH_SLACK_MS
        self.pre_flashes_s = max(self.pre_flashes_s, count * each_ms / 1000)
        longest = (flash.budget_mas * 1000 - count * charge) / current
        if request.armed:
            longest = _step(flash.timeout_ms, longest, math.floor)
        self._longest.append((longest, f"the thermal budget at {current:g} mA"))

    def duration_ms(self, needed_s: float, exposure_s: float) -> float:
        """What to ask for, or `Limit` with the exposure that would fit."""
        needed = round(needed_s * 1000, 3)
        longest, why = min(self._longest)
        if needed <= longest:
            # The daemon takes the nearest timeout for an arming, which could be too short.
            return max([needed, *(_step(span, needed, math.ceil) for span in self._timeouts)])
        fits = math.floor((exposure_s * 1000 - (needed - longest)) * 10 + 1e-6) / 10
        fix = f"an exposure of {fits:g} ms would fit" if fits > 0 else "no exposure would fit"
        raise Limit(
            f"a whole frame at an exposure of {exposure_s * 1000:.1f} ms needs a pulse of"
            f" {needed:.1f} ms, and {why} allows {max(longest, 0):.1f} ms; {fix}",
            max_exposure_ms=max(fits, 0.0),
        )


def _flashes(board: r.Description, name: str | None) -> dict[str, r.FlashInfo]:
    flashes = {key: device.flash for key, device in board.devices.items() if device.flash}
    if name is None:
        return flashes if len(flashes) == 1 else {}
    return {key: flashes[key] for key in board.groups.get(name, [name]) if key in flashes}


def _nearest(span: r.Span, value: float) -> float:
    return min(max(_step(span, value, lambda x: math.floor(x + 0.5)), span.min), span.max)


def _step(span: r.Span, value: float, rounding: Callable[[float], int]) -> float:
    if not span.step:
        return value
    return span.min + rounding(round((value - span.min) / span.step, 6)) * span.step
