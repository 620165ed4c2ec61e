"""`bld call` and `bld watch`."""

import argparse
import json
import sys
import time
from typing import Any

import bld
from bld.cli.connection import add_connection_arguments, connection_options, open_connection
from bld.cli.output import fields, show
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
    if args.device and params.setdefault("device", args.device) != args.device:
        raise BldError("-d and the JSON name different devices; give one of them")
    with open_connection(args) as connection:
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
        names = [*status.devices, *status.panels, "daemon"]
        if args.device and args.device not in names:
            raise BldError(f"no events come from {args.device!r}; choose from {', '.join(names)}")
        if sys.stderr.isatty():
            print("Waiting for events; Ctrl-C stops.", file=sys.stderr)
        for event in board.events(*args.topics, device=args.device, since=status):
            data = asdict(event)
            data |= data.pop("fields")
            line = f"{time.strftime('%T')} {event.topic} ({event.cause}) {fields(event.fields)}"
            show(args, data, [line.rstrip()])
    return 0
