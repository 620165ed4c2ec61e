"""The clients' methods, generated from the protocol: `python -m bld.tools.client_methods`.

They are written out as plain functions, because editors can complete and explain nothing else.
"""

import ast
import inspect
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args, get_origin, get_type_hints

import msgspec

import bld
from bld.protocol.methods import METHODS
from bld.tools.reference import attribute_docs

FOLDER = Path(bld.__file__).parent / "client"
BY_OTHER_MEANS = {"lease.renew", "lease.release", "events.since", "camera.open", "camera.close"}
"""Leases, streams and camera sessions call these themselves."""

_WIDTH = 100
_GROUPS = {
    "backlight": ("Backlight", "Levels, fades, blanking and holds."),
    "lease": ("Leases", "Other programs' leases."),
    "bias": ("Bias", "The two rails that power an LCD."),
    "panel": ("Panel", "The sequences that power a panel up and down."),
    "flash": ("Flash", "The camera flash and its torch."),
    "faults": ("Faults", "The faults that chips have raised."),
    "registers": ("Registers", "A chip's raw registers."),
    "system": ("System", "Reload, suspend and resume."),
    "sim": ("Sim", "The twins of a daemon started with `--simulate`."),
}
_IN_A_SESSION = ("flash.torch", "flash.arm", "flash.fire", "camera.capture")
_SHOOT = "Capture so that the pulse lights one whole frame of `source`, and give that frame"
_HEAD = '''\
"""The {which} client's methods. `python -m bld.tools.client_methods` writes this file."""

# fmt: off
from typing import TYPE_CHECKING, Any, Literal

from bld.client.binding import Group, Scope
from bld.client.leases import {leases}
from bld.protocol import results as r

if TYPE_CHECKING:
    from bld.client.shoot.steps import Photo
    from bld.frames import Source
'''


class _Parameter(NamedTuple):
    name: str
    declaration: str
    doc: str | None
    required: bool


def files() -> dict[Path, str]:
    """The text of each module."""
    return {
        FOLDER / "methods.py": "\n".join(_module(asynchronous=False)) + "\n",
        FOLDER / "async_methods.py": "\n".join(_module(asynchronous=True)) + "\n",
    }


def _module(*, asynchronous: bool) -> Iterator[str]:
    yield _HEAD.format(
        which="async" if asynchronous else "blocking",
        leases="AsyncLease, Opening" if asynchronous else "Lease",
    ).rstrip()
    members: dict[str, list[str]] = {group: [] for group in (*_GROUPS, "")}
    for method in METHODS:
        if method not in BY_OTHER_MEANS:
            members[method.removeprefix("camera.").rpartition(".")[0]].append(method)
    for group, (name, doc) in _GROUPS.items():
        yield f'\n\nclass {name}(Group, prefix="{group}."):\n    """{doc}"""'
        yield from (_method(method, asynchronous) for method in members[group])
    yield '\n\nclass Board(Group, prefix=""):\n    """All that a client can ask for."""'
    for group, (name, doc) in _GROUPS.items():
        yield f'\n    @property\n    def {group}(self) -> {name}:\n        """{doc}"""'
        yield f"        return {name}(self._session)"
    yield from (_method(method, asynchronous) for method in members[""])
    yield _shoot(asynchronous)
    yield '\n\nclass Camera(Scope, prefix="camera."):\n    """What a camera session can ask for."""'
    yield from (_method(method, asynchronous) for method in _IN_A_SESSION)
    yield _shoot(asynchronous)


def _method(method: str, asynchronous: bool) -> str:
    name, doc, result = method.rpartition(".")[2], METHODS[method].doc, METHODS[method].result
    kind, parameters, arguments = _hint(result), _parameters(method), "locals()"
    if method == "flash.txmask":
        doc, arguments = "Drive the Txmask line until the lease ends", 'locals() | {"active": True}'
        parameters = [each for each in parameters if each.name not in ("active", "lease")]
    request = f'("{method}", {kind}, {arguments})'
    if "lease" not in getattr(result, "__struct_fields__", ()):
        call = f"await self._call_async{request}" if asynchronous else f"self._call{request}"
        return _function(f"{name}(self", parameters, kind, doc, call)
    if asynchronous:
        kind, call = f"Opening[AsyncLease[{kind}]]", f"self._lease_async{request}"
    else:
        kind, call = f"Lease[{kind}]", f"self._lease{request}"
    return _function(f"{name}(self", parameters, kind, doc, call)


def _shoot(asynchronous: bool) -> str:
    timed = ("duration_ms", "start_at", "deadline")
    parameters = [each for each in _parameters("camera.capture") if each.name not in timed]
    call = "await self._shoot_async(locals())" if asynchronous else "self._shoot(locals())"
    return _function('shoot(self, source: "Source"', parameters, '"Photo"', _SHOOT, call)


def _function(start: str, parameters: list[_Parameter], result: str, doc: str, call: str) -> str:
    name, _, first = start.partition("(")
    words = [first, "*", *(each.declaration for each in parameters)]
    # Lines break only between parameters.
    packed = _wrapped(" ".join(f"{word},".replace(" ", "\0") for word in words), "")
    notes = [_wrapped(f"{each.name}: {each.doc}", "    ") for each in parameters if each.doc]
    text = "\n".join([f"{doc}.\n", *notes, " " * 8]) if notes else f"{doc}."
    return (
        f"\n    {'async ' * call.startswith('await')}def {name}(\n{packed.replace(chr(0), ' ')}\n"
        f'    ) -> {result}:\n        """{text}"""\n        return {call}'
    )


def _wrapped(text: str, hanging: str) -> str:
    margin = " " * 8
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent=margin,
        subsequent_indent=margin + hanging,
        break_on_hyphens=False,
        break_long_words=False,
    )


def _parameters(method: str) -> list[_Parameter]:
    """What is required comes first, then what is the method's own, and `deadline` last."""
    params, docs, order = METHODS[method].params, {"deadline": ""}, list[str]()
    for base in params.__mro__[:-2]:
        if base.__module__ == params.__module__:
            node = ast.parse(inspect.getsource(base)).body[0]
            assert isinstance(node, ast.ClassDef)
            docs = attribute_docs(node.body) | docs
            order += inspect.get_annotations(base)
    hints, found = get_type_hints(params), []
    for field in sorted(msgspec.structs.fields(params), key=lambda each: order.index(each.name)):
        default = True if field.name == "while_connected" else field.default
        declaration = f"{field.name}: {_hint(hints[field.name])}"
        declaration += "" if field.required else f" = {default!r}".replace("'", '"')
        found.append(_Parameter(field.name, declaration, docs.get(field.name), field.required))
    return sorted(found, key=lambda each: not each.required)


def _hint(hint: Any) -> str:
    if get_origin(hint) is Literal:
        return f"Literal{list(get_args(hint))}".replace("'", '"')
    if type(None) in get_args(hint):
        return f"{_hint(get_args(hint)[0])} | None"
    if isinstance(hint, type):
        return f"r.{hint.__name__}" if issubclass(hint, msgspec.Struct) else hint.__name__
    return str(hint).replace("typing.", "")


if __name__ == "__main__":
    for path, source in files().items():
        path.write_text(source, encoding="utf-8")
