"""JSON Schema for the board file and for the protocol, derived from the types that check them."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal

import msgspec

from bld.config import (
    BlendSettings,
    DaemonSettings,
    PanelSettings,
    PowerSettings,
    SupplySettings,
    wiring,
)
from bld.config.auto import AutoSettings
from bld.config.loader import MAX_ENTRIES, RESERVED_NAME, VERSION
from bld.config.model import NAME
from bld.config.scalars import Values, values_of
from bld.config.shapes import given, is_table, list_of
from bld.config.tables import MAX_ITEMS
from bld.plugin import Choice, I2cAddress, LineAddress, Plugin, Range, Steps, UartAddress
from bld.plugin.settings import keys
from bld.protocol import limits
from bld.protocol.errors import BY_KIND, RequestError
from bld.protocol.events import COMMON_FIELDS, EVENTS
from bld.protocol.methods import METHODS

DIALECT = "https://json-schema.org/draft/2020-12/schema"
MAX_LISTED_STEPS = 256

Schema = dict[str, Any]

_JSON_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string"}


def board_schema(plugins: Mapping[str, Plugin]) -> Schema:
    """Each key by itself, in its clean spelling. Only `bld check` knows their combinations."""
    device = {
        "type": "object",
        "required": ["chip"],
        "properties": {"chip": {"enum": list(plugins)}},
        "allOf": [
            {
                "if": {"required": ["chip"], "properties": {"chip": {"const": name}}},
                "then": {"title": plugin.title, **_table(plugin.settings)},
            }
            for name, plugin in plugins.items()
        ],
    }
    members = {**_value(tuple[str, ...], None), "minItems": 1, "uniqueItems": True}
    sections = {
        "version": {"const": VERSION},
        "supplies": _named(_table(SupplySettings)),
        "devices": {**_named(device), "minProperties": 1},
        "groups": _named({"anyOf": [members, _table(BlendSettings)]}),
        "panels": _named(_table(PanelSettings)),
        "power": _table(PowerSettings),
        "daemon": _table(DaemonSettings),
        "auto": _table(AutoSettings),
    }
    return {"$schema": DIALECT, "title": "A bld board file", **_closed(sections, ["devices"])}


def _closed(properties: Schema, required: list[str]) -> Schema:
    return {
        "type": "object",
        "properties": properties,
        "required": required,
        "additionalProperties": False,
    }


def _named(entry: Schema) -> Schema:
    return {
        "type": "object",
        "propertyNames": {"pattern": f"^{NAME}$", "not": {"const": RESERVED_NAME}},
        "maxProperties": MAX_ENTRIES,
        "additionalProperties": entry,
    }


def _table(kind: Any) -> Schema:
    properties = {}
    for key in keys(kind):
        schema = properties[key.name] = _value(key.type, key.values)
        if key.doc:
            schema["description"] = key.doc
        if isinstance(key.default, bool | int | float | str):
            schema["default"] = key.default
    return _closed(properties, [k.name for k in keys(kind) if k.default is dataclasses.MISSING])


def _value(kind: Any, values: Values) -> Schema:
    kind = given(kind)
    if kind is UartAddress:
        return {"type": "string", "pattern": "^/"}
    if kind in wiring.TABLES:
        return _address(kind)
    if is_table(kind):
        return _table(kind)
    if items := list_of(kind):
        count = {"minItems": items[1] or 0, "maxItems": items[1] or MAX_ITEMS}
        return {"type": "array", "items": _value(items[0], values), **count}
    if kind == int | str:
        return {"anyOf": [_value(int, values), _value(str, None)]}
    values = values_of(kind, values)
    if isinstance(values, Choice):
        return {"enum": list(values)}
    # `multipleOf` cannot be trusted with steps such as 0.05.
    if isinstance(values, Steps) and values.high - values.low < MAX_LISTED_STEPS * abs(values.step):
        return {"enum": list(values)}
    if values is not None:
        return {"type": _JSON_TYPES[kind], "minimum": values.low, "maximum": values.high}
    return {"type": _JSON_TYPES[kind], **({"minLength": 1} if kind is str else {})}


def _address(kind: Any) -> Schema:
    table = _table(wiring.TABLES[kind])
    if kind is LineAddress:
        return {"anyOf": [_value(str, None), table]}
    if kind is I2cAddress:
        seven_bits = Range(wiring.FIRST_ADDRESS, wiring.LAST_ADDRESS)
        table["properties"]["address"] |= _value(int, seven_bits)
    return table


def protocol_schema() -> Schema:
    """Any message. `$defs` has `request`, `response`, `event`, and `METHOD.params|result`."""
    types: dict[str, Any] = {}
    for name, method in METHODS.items():
        types |= {f"{name}.params": method.params, f"{name}.result": method.result}
    for name, event in EVENTS.items():
        fields = {**COMMON_FIELDS, **event.fields, "event": Literal[name]}
        types[f"{name}.event"] = msgspec.defstruct(f"{name}.event", list(fields.items()))
    schemas, components = msgspec.json.schema_components(types.values())
    definitions = dict(zip(types, schemas, strict=True)) | components
    definitions |= {
        "request": {"oneOf": [_request(name, types[f"{name}.params"]) for name in METHODS]},
        "response": _response(),
        "event": {"oneOf": [_ref(f"{name}.event") for name in EVENTS]},
    }
    batches = [
        {"type": "array", "items": _ref(kind), "minItems": 1, "maxItems": limits.BATCH_CALLS}
        for kind in ("request", "response")
    ]
    return {
        "$schema": DIALECT,
        "title": "A message of bld's protocol",
        "anyOf": [_ref("request"), _ref("response"), _ref("event"), *batches],
        "$defs": definitions,
    }


def _ref(name: str) -> Schema:
    return {"$ref": f"#/$defs/{name}"}


def _envelope(fields: Schema, required: list[str]) -> Schema:
    common = {"jsonrpc": {"const": "2.0"}, "id": {"type": ["string", "number", "null"]}}
    return _closed(common | fields, ["jsonrpc", *required])


def _request(name: str, params: type[msgspec.Struct]) -> Schema:
    needs_params = any(field.required for field in msgspec.structs.fields(params))
    return {
        "description": METHODS[name].doc,
        **_envelope(
            {"method": {"const": name}, "params": _ref(f"{name}.params")},
            ["method", "params"] if needs_params else ["method"],
        ),
    }


def _response() -> Schema:
    kinds = {"kind": {"enum": [*BY_KIND, RequestError.kind]}}
    error = {
        "code": {"type": "integer"},
        "message": {"type": "string"},
        "data": {"type": "object", "properties": kinds, "required": ["kind"]},
    }
    return {
        "oneOf": [
            _envelope({"result": {"type": "object"}}, ["id", "result"]),
            _envelope({"error": _closed(error, list(error))}, ["id", "error"]),
        ]
    }
