"""`bld bias` and `bld panel`."""

import argparse

from bld.cli import values
from bld.cli.connection import add_connection_arguments, device_with, open_connection
from bld.cli.output import show
from bld.errors import BldError


def bias_arguments(parser: argparse.ArgumentParser) -> None:
    values.allow_negative_values(parser)
    parser.add_argument("action", choices=("on", "off", "set", "get"))
    parser.add_argument(
        "volts",
        nargs="*",
        default=[],
        type=values.argument(values.volts),
        help="for set: the positive rail, the negative rail or both, such as 5.5V -5.5V",
    )
    add_connection_arguments(parser)


def bias_command(args: argparse.Namespace) -> int:
    rails = {"negative_v" if volts < 0 else "positive_v": volts for volts in args.volts}
    if args.action != "set" and rails:
        raise BldError(f"`bias {args.action}` takes no voltages; use `bld bias set`")
    if args.action == "set" and (not rails or len(rails) < len(args.volts)):
        raise BldError("give a positive voltage, a negative one or both: `bld bias set 5.5V -5.5V`")
    with open_connection(args) as connection:
        device = device_with("bias", args, connection)
        state = connection.call(f"bias.{args.action}", device=device, **rails)
    mode = "sleeping" if state["sleeping"] else "on" if state["on"] else "off"
    line = f"{state['device']}  {mode}  {state['positive_v']:+g} V  {state['negative_v']:+g} V"
    if state["boost_v"] is not None:
        line += f"  boost {state['boost_v']:g} V"
    show(args, state, [line])
    return 0


def panel_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=("on", "off", "sleep", "get", "signal"))
    parser.add_argument(
        "name",
        nargs="?",
        help="the panel, where there are several (or use -d); for signal, its name",
    )
    add_connection_arguments(parser)


def panel_command(args: argparse.Namespace) -> int:
    panel, signal = (None, args.name) if args.action == "signal" else (args.name, None)
    if args.action == "signal" and not signal:
        raise BldError("name the signal, as the wait_for step does: `bld panel signal display`")
    if panel and args.device_given and panel != args.device:
        raise BldError(f"name one panel, not both {panel!r} and {args.device!r}")
    with open_connection(args) as connection:
        args.device = panel or device_with("panel", args, connection)
        args.device_given |= bool(panel)
        state = connection.call(f"panel.{args.action}", panel=args.device, name=signal)
    waiting = f", waiting for {state['waiting_for']}" if state.get("waiting_for") else ""
    show(args, state, [f"{state['panel']}  {state['state']}{waiting}"])
    return 0
