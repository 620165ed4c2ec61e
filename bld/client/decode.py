"""Results as the protocol's Structs, also when a newer daemon sent them."""

import types
import typing
from typing import Any, TypeVar

import msgspec

from bld.errors import BldError

T = TypeVar("T")


def decode(data: Any, kind: type[T]) -> T:
    """Unknown fields are dropped, and unknown words are kept as they are."""
    try:
        return msgspec.convert(data, kind)
    except msgspec.ValidationError as error:
        try:
            return typing.cast(T, _unchecked(data, kind))
        except (TypeError, AttributeError):
            raise BldError(
                f"cannot read the daemon's answer ({error}); install its version of bld here"
            ) from None


def _unchecked(data: Any, kind: Any) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if data is None:
        return None
    if origin in (types.UnionType, typing.Union):
        return _unchecked(data, arguments[0])
    if origin is dict:
        return {key: _unchecked(value, arguments[1]) for key, value in data.items()}
    if origin in (list, tuple):
        return origin(_unchecked(item, arguments[0]) for item in data)
    if isinstance(kind, type) and issubclass(kind, msgspec.Struct):
        known = [field for field in msgspec.structs.fields(kind) if field.name in data]
        return kind(**{field.name: _unchecked(data[field.name], field.type) for field in known})
    return data
