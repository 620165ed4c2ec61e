"""`bld install-service`."""

import argparse
import os
import sys

from bld.errors import BldError
from bld.paths import DEFAULT_BOARD
from bld.tools import service


def install_service_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--root", metavar="DIR", help="write the files into this image, and change nothing else"
    )
    parser.add_argument(
        "--python",
        metavar="PATH",
        help="with --root: the image's Python that has bld, if it is not this one",
    )


def install_service_command(args: argparse.Namespace) -> int:
    if args.root is not None and not args.root:
        raise BldError("--root is empty; name the image's folder, or leave the option out")
    if args.root is None:
        if args.python is not None:
            raise BldError("--python needs --root; or run that Python's own `bld install-service`")
        if os.geteuid() != 0:
            raise BldError("installing the service needs root; use sudo, or --root DIR")
    root = os.path.abspath(args.root or "/")
    python = args.python or service.inside(root, sys.executable)
    if args.python is None and (obstacle := service.obstacle(root)):
        if args.root is None:
            raise BldError(obstacle)
        print(f"bld: warning: {obstacle}, or name the image's with --python", file=sys.stderr)

    for line in service.write(root, python):
        print(line)
    if args.root is None:
        for line in service.activate():
            print(line)
    else:
        print("systemd-sysusers makes the user bld: run it with --root if /etc will be read-only")

    board = root.rstrip("/") + DEFAULT_BOARD
    if not os.path.lexists(board):
        print(f"write your board file to {board} (`bld init CHIP...` prints one)")
    else:
        print(f"kept {board}")
        if not service.open_to_all(board):
            print(f"bld: warning: make sure that the user bld can read {board}", file=sys.stderr)
    if args.root is None:
        print("start it with `systemctl enable --now bld`, or `systemctl restart bld` if it runs")
    else:
        print("enable it with `systemctl --root DIR enable bld`")
    return 0
