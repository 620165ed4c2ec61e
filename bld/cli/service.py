"""`bld install-service` and `bld uninstall-service`."""

import argparse
import os
import sys

from bld.errors import BldError
from bld.paths import DEFAULT_BOARD, SYSTEM_STATE_DIR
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


def _root(args: argparse.Namespace, doing: str) -> str:
    if args.root is not None and not args.root:
        raise BldError("--root is empty; name the image's folder, or leave the option out")
    if args.root is None and os.geteuid() != 0:
        raise BldError(f"{doing} the service needs root; use sudo, or --root DIR")
    return os.path.abspath(args.root or "/")


def install_service_command(args: argparse.Namespace) -> int:
    if args.root is None and args.python is not None:
        raise BldError("--python needs --root; or run that Python's own `bld install-service`")
    root = _root(args, "installing")
    python = args.python or service.inside(root, sys.executable)
    if args.python is None and (obstacle := service.obstacle(root)):
        if args.root is None:
            raise BldError(obstacle)
        print(f"bld: warning: {obstacle}, or name the image's with --python", file=sys.stderr)

    if service.PACKAGED and args.root is None:
        print("the Debian package has installed the files already")
    else:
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


def uninstall_service_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--root", metavar="DIR", help="remove the files from this image, and change nothing else"
    )
    parser.epilog = "It keeps the board file, the saved levels, the user and the groups."


def uninstall_service_command(args: argparse.Namespace) -> int:
    root = _root(args, "removing")
    if not os.path.isdir(root):
        raise BldError(f"{root} is not a folder; --root names the image's folder")
    if not any(os.path.isfile(os.path.join(root, file)) for file in service.FILES.values()):
        package = "; `apt remove bld-daemon` removes the package" if service.PACKAGED else ""
        print(f"`bld install-service` has left nothing here{package}")
        return 0
    steps = [service.remove(root)]
    if args.root is None:
        steps = [service.stop(), *steps, service.forget()]
    for step in steps:
        for line in step:
            print(line)
    print(f"kept {os.path.dirname(DEFAULT_BOARD)}, {SYSTEM_STATE_DIR} and the user bld")
    return 0
