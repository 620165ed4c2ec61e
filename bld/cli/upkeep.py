"""`bld faults`, `bld leases` and `bld reload`."""

import argparse
import sys

from bld.cli.connection import add_connection_arguments, open_connection
from bld.cli.output import columns, fault_state, lease_words, show
from bld.cli.selection import members, only
from bld.errors import BldError
from bld.text import printable


def faults_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "action", nargs="?", choices=("list", "clear"), default="list", help="by default list"
    )
    parser.add_argument("fault", nargs="?", help="for clear: only the fault of this name")
    add_connection_arguments(parser)
    parser.epilog = "A fault stays latched until it is cleared. clear exits with 1 if one is left."


def faults_command(args: argparse.Namespace) -> int:
    clearing = args.action == "clear"
    if args.fault and not clearing:
        raise BldError("only `bld faults clear` takes a fault's name")
    method, faults = f"faults.{args.action}", []
    with open_connection(args) as connection:
        groups = connection.call("describe")["groups"] if args.device else {}
        for name in groups.get(args.device, [args.device]):
            faults += connection.call(method, device=name, fault=args.fault)["faults"]
    rows = [(fault["device"], fault["fault"], fault_state(fault)) for fault in faults]
    show(args, {"faults": faults}, columns(rows))
    if clearing and any(args.fault in (None, fault["fault"]) for fault in faults):
        raise BldError("the chip still reports it; mend the cause, then run `bld faults clear`")
    if not faults and not args.json:
        print("No fault is latched.", file=sys.stderr)
    return 0


def leases_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "action", nargs="?", choices=("list", "revoke"), default="list", help="by default list"
    )
    parser.add_argument(
        "number", nargs="?", type=int, help="for revoke: the lease's number, as listed"
    )
    add_connection_arguments(parser)
    parser.epilog = "A lease is a program's hold, torch, arming, Txmask or camera session."


def leases_command(args: argparse.Namespace) -> int:
    if (args.action == "revoke") != (args.number is not None):
        raise BldError("`bld leases revoke NUMBER` ends a lease, and `bld leases` has the numbers")
    with open_connection(args) as connection:
        if args.action == "revoke":
            result = connection.call("lease.revoke", number=args.number)
            show(args, result, [f"{args.number}  revoked"])
            return 0
        status = only(connection.call("status"), members(connection, args.device))
    rows = [
        (lease.get("number") or "-", lease["device"], *lease_words(lease, status["t"]))
        for lease in status["leases"]
    ]
    show(args, {"leases": status["leases"]}, columns(rows))
    if not rows and not args.json:
        print("There are no leases.", file=sys.stderr)
    return 0


def reload_arguments(parser: argparse.ArgumentParser) -> None:
    add_connection_arguments(parser, device=False)
    parser.epilog = "If the file has errors, they are printed and the daemon goes on as it was."


def reload_command(args: argparse.Namespace) -> int:
    with open_connection(args) as connection:
        result = connection.call("system.reload")
    for warning in result["warnings"]:
        print(f"warning: {printable(warning)}", file=sys.stderr)
    kinds = [kind for kind in ("added", "changed", "removed") if result[kind]]
    show(args, result, [f"{kind}: {', '.join(result[kind])}" for kind in kinds] or ["reloaded"])
    return 0
