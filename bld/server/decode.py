"""From a frame's bytes to typed calls. Every refusal is a `RequestError`."""

import re
from collections.abc import Iterable
from typing import Any

import msgspec

from bld.protocol import errors, limits
from bld.protocol.errors import Invalid, Limit
from bld.protocol.methods import METHODS
from bld.protocol.params import Params

_NOT_A_BRACKET = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|[^\[\]{}"]++', re.DOTALL)
_decode = msgspec.json.Decoder().decode


def message(data: bytes | memoryview) -> Any:
    if len(data) > limits.REQUEST_BYTES:
        raise Limit(
            f"a request is limited to {limits.REQUEST_BYTES} bytes (64 KiB); this has {len(data)}",
            code=errors.INVALID_REQUEST,
        )
    data = bytes(data)
    if data.count(b"{") + data.count(b"[") > limits.REQUEST_DEPTH:
        _check_depth(data)
    try:
        return _decode(data)
    except (msgspec.DecodeError, ValueError) as error:
        raise Invalid(
            f"the request is not JSON in UTF-8 (which has no NaN or Infinity): {_short(error)}",
            code=errors.PARSE_ERROR,
        ) from None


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
    try:
        return msgspec.convert(given or {}, shape)
    except (msgspec.ValidationError, OverflowError) as error:
        known = shape.__struct_fields__
        for key in given or ():
            if key not in known:
                hint = _suggestion(key, known) or f"it takes {', '.join(known)}"
                raise Invalid(f"{name} has no parameter {_short(key)!r}; {hint}") from None
        raise Invalid(f"{name}: {_short(error).replace('`$.', '`')}") from None


def _check_depth(data: bytes) -> None:
    depth = 0
    for bracket in _NOT_A_BRACKET.sub(b"", data):
        depth += 1 if bracket in b"[{" else -1
        if depth > limits.REQUEST_DEPTH:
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
