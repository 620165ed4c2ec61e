"""`bld call` and `bld watch`."""

import argparse
import json
import sys
import time
from typing import Any

import bld
from bld.cli.connection import (
    add_connection_arguments,
    connection_options,
    device_with,
    open_connection,
)
from bld.cli.output import fields, show
from bld.cli.selection import concerns
from bld.client.connection import Connection
from bld.errors import BldError
from bld.protocol.errors import RequestError


def call_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("method", help="such as status or backlight.set")
    parser.add_argument(
        "params", nargs="?", default="{}", metavar="JSON", help="""such as '{"level": 0.5}'"""
    )
    add_connection_arguments(parser)


def call_command(args: argparse.Namespace) -> int:
    params = _params(args.params)
    if args.device_given and params.setdefault("device", args.device) != args.device:
        raise BldError("-d and the JSON name different devices; give one of them")
    with open_connection(args) as connection:
        if args.device and not params.keys() & {"device", "panel", "lease", "screen"}:
            params["device"] = _default_device(args, connection)
        else:
            args.device, args.device_given = None, True
        try:
            result = connection.call(args.method, **params)
        except RequestError as error:
            if args.json:
                data = {"kind": error.kind, **error.data}
                print(
                    json.dumps({"error": {"code": error.code, "message": str(error), "data": data}})
                )
            raise
    print(json.dumps(result, indent=None if args.json else 2))
    return 0


def _default_device(args: argparse.Namespace, connection: Connection) -> str | None:
    """`$BLD_DEVICE`, for a method that it fits. `flash.off` without a device puts out all."""
    from bld.protocol.methods import METHODS

    method = METHODS.get(args.method)
    if not method or "device" not in method.params.__struct_fields__ or args.method == "flash.off":
        return None
    family = args.method.partition(".")[0].replace("camera", "flash")
    needs_function = family in ("flash", "bias", "panel")
    return device_with(family, args, connection) if needs_function else str(args.device)


def _params(text: str) -> dict[str, Any]:
    example = """write them like '{"level": 0.5}', quotes included"""
    try:
        params = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise BldError(f"the parameters are not JSON ({error}); {example}") from None
    if not isinstance(params, dict):
        raise BldError(f"parameters go by name; {example}")
    return params


def watch_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "topics", nargs="*", metavar="TOPIC", help="such as flash or backlight.done; default: all"
    )
    add_connection_arguments(parser)


def watch_command(args: argparse.Namespace) -> int:
    from msgspec.structs import asdict

    from bld.protocol.events import EVENTS

    for topic in args.topics:
        words = topic.rstrip(".") + "."
        if not any(f"{name}.".startswith(words) or words.startswith(f"{name}.") for name in EVENTS):
            families = ", ".join(sorted({name.partition(".")[0] for name in EVENTS}))
            raise BldError(f"no event has the topic {topic!r}; topics start with {families}")
    with bld.connect(**connection_options(args)) as board:
        status = board.status()
        groups = board.describe().groups if args.device else {}
        names = [*status.devices, *groups, *status.panels, "daemon"]
        if args.device and args.device not in names:
            raise BldError(f"no events come from {args.device!r}; choose from {', '.join(names)}")
        if sys.stderr.isatty():
            print("Waiting for events; Ctrl-C stops.", file=sys.stderr)
        group = groups.get(args.device)
        for event in board.events(
            *args.topics, device=None if group else args.device, since=status
        ):
            if group and not concerns(event, {args.device, *group}):
                continue
            data = asdict(event)
            data |= data.pop("fields")
            line = f"{time.strftime('%T')} {event.topic} ({event.cause}) {fields(event.fields)}"
            show(args, data, [line.rstrip()])
    return 0
