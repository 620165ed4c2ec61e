"""From a frame's bytes to typed calls. Every refusal is a `RequestError`."""

import itertools
from collections.abc import Iterable
from typing import Any

import msgspec

from bld.protocol import errors, limits
from bld.protocol.errors import Invalid, Limit
from bld.protocol.methods import METHODS
from bld.protocol.params import Params

_NO_MARK = bytes(range(256)).translate(None, b'[]{}"')
_UP_AND_DOWN = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_decode = msgspec.json.Decoder().decode


def too_large(size: int) -> Limit:
    return Limit(
        f"a request is limited to {limits.REQUEST_BYTES} bytes (64 KiB); this has {size}",
        code=errors.INVALID_REQUEST,
    )


def message(data: bytes) -> Any:
    if len(data) > limits.REQUEST_BYTES:
        raise too_large(len(data))
    if data.count(b"{") + data.count(b"[") > limits.REQUEST_DEPTH:
        _check_depth(data)
    try:
        return _decode(data)
    except (msgspec.DecodeError, ValueError) as error:
        raise Invalid(
            f"the request is not JSON in UTF-8 (which has no NaN or Infinity): {_short(error)}",
            code=errors.PARSE_ERROR,
        ) from None


def calls(batch: bytes) -> list[msgspec.Raw]:
    """The calls of a batch that `message` has passed. Decoded, they may be 20 times as large."""
    return msgspec.json.decode(batch, type=list[msgspec.Raw])


def call(raw: msgspec.Raw) -> Any:
    return _decode(raw)


def identity(request: Any) -> Any:
    """The request's id, if it is one that can be sent back."""
    found = request.get("id") if type(request) is dict else None
    return found if type(found) in (int, str, float) else None


def method(request: Any) -> str:
    """Check a request's envelope, and return the name that it calls."""
    if type(request) is not dict:
        problem = "a request is a JSON object"
    elif request.get("jsonrpc") != "2.0":
        problem = 'a request needs "jsonrpc": "2.0"'
    elif request.get("id") is not None and identity(request) is None:
        problem = "`id` is a number or a string"
    elif type(name := request.get("method")) is not str:
        problem = "a request needs `method`, a string"
    else:
        return name
    raise Invalid(problem, code=errors.INVALID_REQUEST)


def params(name: str, request: dict[str, Any]) -> Params:
    if name not in METHODS:
        hint = _suggestion(name, METHODS) or "`bld schema protocol` lists them"
        raise Invalid(f"there is no method {_short(name)!r}; {hint}", code=errors.METHOD_NOT_FOUND)
    shape, given = METHODS[name].params, request.get("params")
    if given is not None and type(given) is not dict and given != []:
        raise Invalid("`params` is an object: parameters go by name")
    if (beside := request.get("deadline")) is not None:
        given = {**(given or {}), "deadline": _earlier(beside, (given or {}).get("deadline"))}
    try:
        return msgspec.convert(given or {}, shape)
    except (msgspec.ValidationError, OverflowError):
        return shape(**_one_by_one(name, shape, given or {}))


def _earlier(beside: Any, within: Any) -> Any:
    """Of two deadlines the earlier holds. One that is no number is passed on, to be refused."""
    both = [beside] if within is None else [beside, within]
    wrong = [each for each in both if type(each) not in (int, float)]
    return wrong[0] if wrong else min(both)


def _one_by_one(name: str, shape: type[Params], given: dict[str, Any]) -> dict[str, Any]:
    """The slow way, which takes 100.0 for 100, and says what a parameter may be."""
    fields = {field.name: field for field in msgspec.structs.fields(shape)}
    for key in given:
        if key not in fields:
            hint = _suggestion(key, fields) or f"it takes {', '.join(fields)}"
            raise Invalid(f"{name} has no parameter {_short(key)!r}; {hint}")
    values = {}
    for key, field in fields.items():
        if key in given:
            value = given[key]
            whole = type(value) is float and value.is_integer() and abs(value) <= 2**53
            try:
                values[key] = msgspec.convert(int(value) if whole else value, field.type)
            except (msgspec.ValidationError, OverflowError):
                found = _short(msgspec.json.encode(value).decode())
                raise Invalid(f"{name}: {key} is {_allowed(field.type)}, not {found}") from None
        elif field.required:
            raise Invalid(f"{name} needs {key}, {_allowed(field.type)}")
    return values


def _allowed(hint: Any) -> str:
    from msgspec import inspect

    kind = inspect.type_info(hint)
    if isinstance(kind, inspect.UnionType):
        kind = kind.types[0]
    if isinstance(kind, inspect.LiteralType):
        return "one of " + ", ".join(f'"{value}"' for value in kind.values)
    if isinstance(kind, inspect.IntType | inspect.FloatType):
        bounds = {"from": kind.ge, "above": kind.gt, "up to": kind.le, "below": kind.lt}
        words = [f"{word} {bound}" for word, bound in bounds.items() if bound is not None]
        return " ".join(["a whole number" if type(kind) is inspect.IntType else "a number", *words])
    if isinstance(kind, inspect.StrType):
        return f"a string of up to {kind.max_length} characters"
    return "true or false"


def _check_depth(data: bytes) -> None:
    """With no loop in Python, as the fades wait while a batch is read."""
    marks = data.replace(b"\\\\", b"").replace(b'\\"', b"").translate(_UP_AND_DOWN, _NO_MARK)
    outside_strings = b"".join(marks.replace(b'""', b"").split(b'"')[::2])
    depths = itertools.accumulate(memoryview(outside_strings).cast("b"))
    if max(depths, default=0) > limits.REQUEST_DEPTH:
        raise Limit(
            f"a request is limited to a depth of {limits.REQUEST_DEPTH} levels",
            code=errors.INVALID_REQUEST,
        )


def _suggestion(word: str, known: Iterable[str]) -> str | None:
    import difflib

    close = difflib.get_close_matches(word[:64], list(known), n=1)
    return f"did you mean {close[0]}?" if close else None


def _short(text: object) -> str:
    whole = str(text)
    return whole if len(whole) <= 160 else f"{whole[:160]}..."
