"""The options that every client command has, and the connection that they describe."""

import argparse
from typing import Any

from bld.client.connection import TIMEOUT_S, Connection


def add_connection_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-d", "--device", help="needed where several devices would fit")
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
        type=float,
        default=TIMEOUT_S,
        metavar="SECONDS",
        help="how long the daemon may stay silent (default: %(default)g)",
    )


def connection_options(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments for `bld.connect`."""
    return {name: getattr(args, name) for name in ("address", "server_key", "key_file", "timeout")}


def open_connection(args: argparse.Namespace) -> Connection:
    """A context manager whose `call(method, **params)` returns the result as plain data."""
    return Connection(**connection_options(args))
