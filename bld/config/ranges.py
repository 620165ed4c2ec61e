"""The ranges that only a driver knows, for the message about a key that is out of every range.

The keys that all chips share are declared with bounds wide enough for any chip.
"""

from collections.abc import Callable
from typing import Any

from bld.config.unknown import GUESSES, guess
from bld.plugin import Driver, Range, Steps

Ends = tuple[float, float]
KEYS = (
    "backlight.max_current_ma",
    "bias.positive_v",
    "bias.negative_v",
    "flash.max_torch_ma",
    "flash.max_flash_ma",
    "flash.max_duration_ms",
)


def chip_range(key: str, settings: Any, driver_of: Callable[[Any], Driver]) -> Range | None:
    """The range of a key such as `flash.max_torch_ma`, unless it hangs on an unreadable key."""
    found = set()
    for turn in range(GUESSES):
        try:
            found.add(_ends(driver_of(guess(settings, type(settings), None, turn))).get(key))
        except (Exception, SystemExit):
            continue  # A plugin need not cope with a combination that it forbids.
    ends = found.pop() if len(found) == 1 else None
    return Range(*(float(f"{end:.6g}") for end in ends)) if ends else None


def _ends(driver: Driver) -> dict[str, Ends]:
    steps: dict[str, Steps] = {}
    if bias := driver.bias:
        steps |= {"bias.positive_v": bias.positive_steps, "bias.negative_v": bias.negative_steps}
    if flash := driver.flash:
        steps |= {"flash.max_torch_ma": flash.torch_ma, "flash.max_flash_ma": flash.flash_ma}
        steps |= {"flash.max_duration_ms": flash.timeout_ms}
    ends = {key: (each.low, each.high) for key, each in steps.items()}
    if driver.backlight and (full := (scale := driver.backlight.scale).full_ma) is not None:
        ends["backlight.max_current_ma"] = (full * scale.fraction(scale.min_code), full)
    return ends
