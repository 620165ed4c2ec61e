"""One number, word or switch: taken where its meaning is plain, refused with the cause if not."""

import math
import re
from typing import Any, Literal, get_args, get_origin

from bld.config.report import closest, shown
from bld.plugin import Choice, Range, Steps, Value

Values = Range | Steps | Choice | None

# What a number was probably given in, by the unit that ends its key.
_OTHER_UNITS = {
    "v": (("millivolts", 1e-3), ("microvolts", 1e-6)),
    "a": (("milliamps", 1e-3),),
    "ma": (("microamps", 1e-3), ("amps", 1e3)),
    "ms": (("microseconds", 1e-3), ("seconds", 1e3)),
    "hz": (("kilohertz", 1e3),),
    "khz": (("hertz", 1e-3), ("megahertz", 1e3)),
    "mhz": (("kilohertz", 1e-3), ("hertz", 1e-6)),
    "ohms": (("kilohms", 1e3),),
    "level": (("percent", 1e-2),),
    "floor": (("percent", 1e-2),),
}


class Refused(Exception):
    """A value is not allowed; the message says why, and what is."""


def values_of(kind: Any, values: Values) -> Values:
    """A key's allowed values, including those that its type implies."""
    if get_origin(kind) is Literal:
        return Choice(*get_args(kind))
    return Choice(True, False) if kind is bool else values


def allowed(kind: Any, values: Values) -> str:
    if values := values_of(kind, values):
        return str(values)
    return {int: "a whole number", float: "a number", str: "text in quotes"}[kind]


def folded(word: str) -> str:
    """A word without what does not tell it from another: case, width and the space around it."""
    if not word.isascii():
        import unicodedata

        word = unicodedata.normalize("NFKC", word)
    return word.strip().lower().replace("_", "-")


def read_scalar(raw: object, kind: Any, values: Values, key: str) -> Value:
    values = values_of(kind, values)
    try:
        if isinstance(values, Choice):
            return _choice(raw, kind, values, key)
        if kind is str:
            if not isinstance(raw, str) or not raw:
                raise Refused(f"{shown(raw)} is not allowed")
            if not raw.isprintable():
                raise Refused(f"{shown(raw)} holds an invisible character")
            return raw
        return _bounded(_number(raw), kind, values, key)
    except Refused as refusal:
        cause = str(refusal)
        joint = " " if cause.endswith("?") else "; "
        raise Refused(f"{cause}{joint}allowed: {allowed(kind, values)}") from None


def _choice(raw: object, kind: Any, choice: Choice, key: str) -> Value:
    if isinstance(raw, str | bool):
        word = raw if isinstance(raw, str) else shown(raw)
        names = {shown(v) if isinstance(v, bool) else v: v for v in choice}
        if word in names:
            return names[word]
        for name, value in names.items():
            if isinstance(name, str) and folded(name) == folded(word):
                return value
    numbers = [v for v in choice if not isinstance(v, str | bool)]
    if numbers:
        number = _number(raw)
        if number in numbers:
            return float(number) if kind is float else numbers[numbers.index(number)]
        raise Refused(f"{shown(number)} is not allowed{other_unit(number, choice, key)}")
    words = [v for v in choice if isinstance(v, str)]
    meant = closest(raw, words) if isinstance(raw, str) else None
    hint = f"; did you mean {shown(meant)}?" if meant else ""
    raise Refused(f"{shown(raw)} is not allowed{hint}")


def _number(raw: object) -> float:
    if isinstance(raw, str):
        raw = _spelt_number(raw.strip())
    if isinstance(raw, bool) or not isinstance(raw, int | float):
        raise Refused(f"{shown(raw)} is not a number")
    if isinstance(raw, float) and not math.isfinite(raw):
        raise Refused(f"{shown(raw)} is not a finite number")
    if abs(raw) >= 1 << 63:
        raise Refused("this number is far too large")
    return raw


def _spelt_number(text: str) -> float | str:
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}", text):
        return int(text, 16)
    if re.fullmatch(r"[-+]?[0-9]{1,18}(\.[0-9]{1,18})?", text):
        return float(text) if "." in text else int(text)
    if re.fullmatch(r"[-+]?\d++,\d++", text):
        raise Refused(f"{shown(text)} has a decimal comma; write a point, and no quotes")
    if re.fullmatch(r"[-+]?[\d.,]++ ?[A-Za-zµ%]++", text):
        raise Refused(f"{shown(text)} has a unit; write the number alone, in the key's own unit")
    return text


def _bounded(number: float, kind: Any, values: Range | Steps | None, key: str) -> float:
    if values is not None and number not in values:
        if isinstance(values, Steps) and values.low < number < values.high:
            raise Refused(between(number, values))
        if values.high <= 0 < number and -number >= values.low:
            raise Refused(f"{shown(number)} is positive, but must be negative: {shown(-number)}")
        raise Refused(f"{shown(number)} is out of range{other_unit(number, values, key)}")
    if isinstance(values, Steps):
        number = values.nearest(number)
    if kind is int and number != int(number):
        raise Refused(f"{shown(number)} is not a whole number")
    return int(number) if kind is int else float(number)


def between(number: float, steps: Steps) -> str:
    below, above = steps.at_most(number), steps.at_least(number)
    return f"{shown(number)} lies between the steps {shown(below)} and {shown(above)}"


def other_unit(number: float, values: Range | Steps | Choice, key: str) -> str:
    for unit, factor in _OTHER_UNITS.get(key.rpartition("_")[2], ()):
        for meant in (round(number * factor, 9), round(-number * factor, 9)):
            if meant and meant in values and (meant * number > 0 or key.startswith("negative")):
                return f"; if that is in {unit}, write {shown(meant)}"
    return ""
