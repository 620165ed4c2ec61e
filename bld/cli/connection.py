"""The options that every client command has, and the connection that they describe."""

import argparse
import os
from typing import Any

from bld.cli import values
from bld.client.connection import TIMEOUT_S, Connection


class _OneDevice(argparse.Action):
    def __call__(self, parser: Any, args: Any, name: Any, option: str | None = None) -> None:
        if args.device_given and args.device != name:
            raise argparse.ArgumentError(
                self,
                f"given twice, as {args.device!r} and {name!r}; run the command once for each,"
                " or name a group of the board file",
            )
        args.device, args.device_given = name, True


def add_device_argument(parser: argparse.ArgumentParser, help_: str) -> None:
    parser.set_defaults(device_given=False)
    default = os.environ.get("BLD_DEVICE") or None
    parser.add_argument(
        "-d", "--device", action=_OneDevice, default=default, help=f"{help_} (or $BLD_DEVICE)"
    )


def add_connection_arguments(parser: argparse.ArgumentParser, *, device: bool = True) -> None:
    if device:
        add_device_argument(parser, "a device or a group; needed where several would fit")
    parser.add_argument("--json", action="store_true", help="print JSON")
    group = parser.add_argument_group("connection")
    group.add_argument(
        "--address", help="tcp://HOST:PORT, or the folder of the sockets (or $BLD_ADDRESS)"
    )
    group.add_argument(
        "--server-key",
        metavar="KEY",
        help="the daemon's public key, or its .key file (or $BLD_SERVER_KEY)",
    )
    group.add_argument(
        "--key-file", metavar="FILE", help="this client's .key_secret file (or $BLD_KEY_FILE)"
    )
    group.add_argument(
        "--timeout",
        type=values.argument(values.seconds),
        default=TIMEOUT_S,
        metavar="TIME",
        help="how long the daemon may stay silent (default: %(default)gs)",
    )


def connection_options(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments for `bld.connect`."""
    return {name: getattr(args, name) for name in ("address", "server_key", "key_file", "timeout")}


def open_connection(args: argparse.Namespace) -> Connection:
    """A context manager whose `call(method, **params)` returns the result as plain data."""
    return Connection(**connection_options(args))


def device_with(function: str, args: argparse.Namespace, connection: Any) -> str | None:
    """The device for a command that needs a `flash`, a `bias` or a `panel`.

    `$BLD_DEVICE` mostly names a backlight, so it is passed over where it has no such function.
    """
    name: str | None = args.device
    if name is None or args.device_given:
        return name
    board = connection.call("describe")
    functions = {key: device["functions"] for key, device in board["devices"].items()}
    functions |= {panel: ["panel", *functions.get(panel, ())] for panel in board["panels"]}
    members = board["groups"].get(name, [name])
    if any(function not in functions.get(member, [function]) for member in members):
        args.device = None
    return name if args.device else None
