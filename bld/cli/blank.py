"""`bld blank`. Key bindings run it, so it imports little."""

import argparse
import contextlib
import sys
from typing import Any

from bld.cli import values
from bld.cli.backlight import failed, members, state_lines
from bld.cli.connection import add_connection_arguments, open_connection
from bld.cli.output import show
from bld.client.connection import Connection
from bld.client.link import Request
from bld.protocol.errors import RequestError


def blank_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "action", choices=("on", "off", "toggle"), help="on is dark; off shows the level again"
    )
    parser.add_argument(
        "--fade", type=values.argument(values.milliseconds), metavar="TIME", help="such as 300ms"
    )
    parser.add_argument("--wait", action="store_true", help="return when the fade has ended")
    add_connection_arguments(parser)
    parser.epilog = "Without -d it acts on every backlight. If any is blanked, toggle unblanks."


def blank_command(args: argparse.Namespace) -> int:
    with open_connection(args) as connection:
        lights = _lights(connection, args.device)
        on = args.action == "off" or (args.action == "toggle" and _any_blanked(lights))
        names = list(lights) if len(lights) > 1 and not args.device else [args.device]
        params = {"on": on, "fade_ms": args.fade, "wait": args.wait}
        states, refusals = _power(connection, names, params)
    if states:
        result = {state["device"]: state for state in states} if len(names) > 1 else states[0]
        show(args, result, state_lines([each for state in states for each in members(state)]))
    if refusals:
        for refusal in refusals[:-1]:
            print(f"bld: {refusal}", file=sys.stderr)
        raise refusals[-1]
    return int(any(map(failed, states)))


def _lights(connection: Connection, device: str | None) -> dict[str, Any]:
    if device:
        return {s["device"]: s for s in members(connection.call("backlight.get", device=device))}
    devices = connection.call("status")["devices"]
    return {name: each["backlight"] for name, each in devices.items() if each["backlight"]}


def _any_blanked(lights: dict[str, Any]) -> bool:
    """A panel that is off hides whether its light is blanked. In doubt, toggle unblanks."""
    known = [
        light["on"]
        for light in lights.values()
        if light["online"] and light["reason"] not in ("panel_off", "suspended")
    ]
    return not (known and all(known))


def _power(
    connection: Connection, names: list[Any], params: dict[str, Any]
) -> tuple[list[Any], list[RequestError]]:
    """All at once, so that they fade together, and so that one refusal stops no other."""
    states, refusals, requests = [], [], []
    with contextlib.ExitStack() as stack:
        for name in names:
            request = Request("backlight.power", {"device": name, **params})
            requests.append(stack.enter_context(connection.sending(request)))
        for request in requests:
            try:
                states.append(request.wait())
            except RequestError as refusal:
                refusals.append(refusal)
    return states, refusals
