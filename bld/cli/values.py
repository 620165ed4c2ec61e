"""Levels, currents, voltages and times, as people type them."""

import argparse
import re
from collections.abc import Callable
from typing import TypeVar

from bld.errors import BldError

T = TypeVar("T")

_NUMBER = r"(\d{1,12}(?:\.\d{0,20})?|\.\d{1,20})"
_LEVEL_FORMS = "50%, +10%, 10%-, 12mA or a raw code such as 512"
_TIME_FORMS = "300ms, 1.5s, 10min or 1h"
_CURRENT_UNITS = {"ma": 1.0, "a": 1000.0, "ua": 0.001, "µa": 0.001, "\u03bca": 0.001}
_TIME_UNITS = {"ms": 1.0, "s": 1000.0, "m": 60_000.0, "min": 60_000.0, "h": 3_600_000.0}


class BadValue(BldError):
    """A word on the command line cannot be read."""


def _match(pattern: str, text: str) -> re.Match[str] | None:
    return re.fullmatch(pattern, text.strip().lower(), re.ASCII)


def _unreadable(text: str, what: str, forms: str) -> BadValue:
    shown = repr(text if len(text) <= 40 else text[:40] + "...")
    if re.search(r"\d ?, ?\d", text[:100]):
        return BadValue(f"{shown} has a comma; write decimals with a point, and no spaces")
    return BadValue(f"{shown} is not {what}; write {forms}")


def _quantity(text: str, units: dict[str, float]) -> float | None:
    found = _match(rf"{_NUMBER} ?(\D*)", text)
    return round(float(found[1]) * units[found[2]], 9) if found and found[2] in units else None


def brightness(text: str) -> tuple[str, dict[str, float]]:
    """The method and the parameters for the value of `bld set`."""
    if found := _match(rf"([+-]?){_NUMBER} ?%([+-]?)", text):
        sign, share = found[1] + found[3], float(found[2] + "e-2")
        if len(sign) > 1:
            raise BadValue(f"{text!r} has two signs; write +10% or 10%-")
        if share > 1:
            raise BadValue(f"{text!r} is more than 100%")
        if sign:
            return "backlight.step", {"delta": -share if sign == "-" else share}
        return "backlight.set", {"level": share}
    if found := _match(r"(\d{1,12})|(0x[0-9a-f]{1,10})", text):
        return "backlight.set", {"code": int(found[0], 10 if found[1] else 16)}
    if (current := _quantity(text, _CURRENT_UNITS)) is not None:
        return "backlight.set", {"current_ma": current}
    if found := _match(_NUMBER, text):
        number = float(found[1])
        percent = number * 100 if number <= 1 else min(number, 100)
        raise BadValue(
            f"{text!r} has no unit, and a raw code is a whole number; "
            f"write {percent:g}% for a level or {number:g}mA for a current"
        )
    if _match(rf"[+-]{_NUMBER} ?(ma)?|{_NUMBER} ?(ma)?[+-]", text):
        raise BadValue(f"{text!r} is a step, and steps are in percent; write +10% or 10%-")
    raise _unreadable(text, "a brightness", _LEVEL_FORMS)


def level(text: str) -> float:
    """A percentage, as a level from 0 to 1."""
    found = _match(rf"{_NUMBER} ?%", text)
    if not found or float(found[1]) > 100:
        raise _unreadable(text, "a level", "0% to 100%")
    return float(found[1] + "e-2")


def milliamps(text: str) -> float:
    if (found := _quantity(text, {"": 1.0, **_CURRENT_UNITS})) is None:
        raise _unreadable(text, "a current", "100mA or 1.2A")
    return found


def milliseconds(text: str) -> float:
    """A bare number could be seconds or milliseconds, so only 0 goes without a unit."""
    if (found := 0.0 if text == "0" else _quantity(text, _TIME_UNITS)) is None:
        raise _unreadable(text, "a time with a unit", _TIME_FORMS)
    return found


def seconds(text: str) -> float:
    """For the options that also take a bare number, as seconds."""
    try:
        found = float(text)
    except ValueError:
        return milliseconds(text) / 1000
    if not 0 <= found <= 1e10:
        raise _unreadable(text, "a time", _TIME_FORMS)
    return found


def volts(text: str) -> float:
    if not (found := _match(rf"([+-]?{_NUMBER}) ?v?", text)):
        raise _unreadable(text, "a voltage", "5.5V or -5.5V")
    return float(found[1])


def argument(parse: Callable[[str], T]) -> Callable[[str], T]:
    """`parse` as an argparse `type` that keeps its message."""

    def parsed(text: str) -> T:
        try:
            return parse(text)
        except BadValue as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parsed


def allow_negative_values(parser: argparse.ArgumentParser) -> None:
    """Before Python 3.13, argparse takes `-10%` and `-5.5V` for options."""
    parser._negative_number_matcher = re.compile(r"-\.?\d")
