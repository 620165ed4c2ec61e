"""The shapes that a key's type can have."""

import functools
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

from bld.config.scalars import Values, allowed
from bld.config.wiring import FORMS
from bld.plugin import Settings
from bld.plugin.settings import keys


def given(kind: Any) -> Any:
    """The type of a key that is there: TOML has no None."""
    if get_origin(kind) in (Union, UnionType):
        others = [member for member in get_args(kind) if member is not NoneType]
        return others[0] if len(others) == 1 else kind
    return kind


def is_table(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Settings)


def list_of(kind: Any) -> tuple[Any, int | None] | None:
    """For a tuple type: the type of its items, and their number if that is fixed."""
    if get_origin(kind) is not tuple:
        return None
    items = get_args(kind)
    return items[0], None if items[-1] is ... else len(items)


def describe(kind: Any, values: Values) -> str:
    """What a key of this type may hold, for a message."""
    kind = given(kind)
    if kind in FORMS:
        return FORMS[kind]
    if kind == int | str:
        return "a name or a number"
    if is_table(kind):
        return "a table of " + ", ".join(key.name for key in keys(kind))
    if items := list_of(kind):
        count = f"{items[1]} items" if items[1] else "items"
        return f"a list of {count} in [ ], each {describe(items[0], values)}"
    return allowed(kind, values)


@functools.cache
def check_supported(table: Any) -> None:
    """Raise `TypeError` if a plugin's table has a key that no board file could fill."""
    for key in keys(table):
        kind = given(key.type)
        while items := list_of(kind):
            kind = items[0]
        if is_table(kind):
            check_supported(kind)
        elif kind not in (bool, int, float, str, *FORMS) and get_origin(kind) is not Literal:
            raise TypeError(f"the key {key.name} has the type {kind}, which no board file can hold")
