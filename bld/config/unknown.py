"""Checking a table of which some keys could not be read.

Such a key holds `UNKNOWN`. A check runs on several guesses at it, and only what it finds with
every guess is reported: that cannot be a consequence of the bad key.
"""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from bld.config.scalars import Values, values_of
from bld.config.shapes import given, is_table, list_of
from bld.plugin import (
    Choice,
    I2cAddress,
    LineAddress,
    Problem,
    PwmAddress,
    Settings,
    Steps,
    UartAddress,
)
from bld.plugin.settings import keys

UNKNOWN: Any = type("Unknown", (), {})()
GUESSES = 16

_SAMPLES: dict[Any, list[Any]] = {
    int: [0, 1, 1000],
    float: [0.0, 1.0, 1000.0],
    str: ["a", "b"],
    int | str: [0, "a"],
    I2cAddress: [I2cAddress(0, 0x08), I2cAddress(1, 0x77)],
    LineAddress: [LineAddress("a"), LineAddress(0, "gpiochip0")],
    PwmAddress: [PwmAddress(0, 0, hz) for hz in (200, 1000, 10_000, 25_000)],
    UartAddress: [UartAddress("/dev/a"), UartAddress("/dev/b")],
}

S = TypeVar("S", bound=Settings)


def partial(kind: type[S], found: dict[str, Any]) -> S:
    """A table with unknown keys, made without running a `__post_init__` that would meet them."""
    table = object.__new__(kind)
    vars(table).update({key.name: key.default for key in keys(kind)} | found, _partial=True)
    return table


def certain(table: S, check: Callable[[S], Iterable[Problem]]) -> list[Problem]:
    """The problems that a table has, whatever its unknown keys were meant to be."""
    outcomes = []
    for turn in range(GUESSES):
        try:
            outcomes.append(list(check(guess(table, type(table), None, turn))))
        except (Exception, SystemExit):
            continue  # A plugin need not cope with a combination that it forbids.
    unknown = [f"{key}." for key in _unknown_keys(table)]
    return [
        problem
        for problem in (outcomes[0] if outcomes else ())
        if all(problem in outcome for outcome in outcomes)
        and not f"{problem.key}.".startswith(tuple(unknown))
    ]


def _unknown_keys(table: Settings) -> Iterator[str]:
    for key in keys(type(table)):
        value = getattr(table, key.name)
        if value is UNKNOWN:
            yield key.name
        elif isinstance(value, Settings):
            yield from (f"{key.name}.{inner}" for inner in _unknown_keys(value))


def guess(value: Any, kind: Any, values: Values, turn: int) -> Any:
    """A value with each `UNKNOWN` in it filled in; every turn fills it differently."""
    if isinstance(value, Settings) and "_partial" not in vars(value):
        return value
    kind = given(kind)
    if value is not None and is_table(kind):
        guessed = {}
        for key in keys(kind):
            inner = UNKNOWN if value is UNKNOWN else getattr(value, key.name)
            if inner is UNKNOWN and turn == GUESSES - 1 and key.default is not dataclasses.MISSING:
                guessed[key.name] = key.default
            else:
                guessed[key.name] = guess(inner, key.type, key.values, turn)
        return kind(**guessed)
    if value is not None and (items := list_of(kind)):
        if value is UNKNOWN:
            count = items[1] or 1 + turn % 2
            return tuple(guess(UNKNOWN, items[0], values, turn + i) for i in range(count))
        return tuple(guess(item, items[0], values, turn) for item in value)
    if value is not UNKNOWN:
        return value
    values = values_of(kind, values)
    if values is None or kind == int | str or isinstance(values, Choice):
        options = list(values) if isinstance(values, Choice) else _SAMPLES[kind]
        return options[turn % len(options)]
    number = values.low + (values.high - values.low) * min(turn / (GUESSES - 2), 1)
    return kind(values.nearest(number) if isinstance(values, Steps) else number)
