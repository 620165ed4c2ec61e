"""`bld mtp`: a chip's non-volatile settings. It drives the chip itself, so no daemon may run."""

import argparse
import os
import sys
from collections.abc import Mapping
from contextlib import ExitStack

from bld import paths
from bld.cli.connection import add_device_argument
from bld.config import load_board
from bld.errors import BldError
from bld.hardware.clock import Clock
from bld.hardware.interfaces import Backend
from bld.hardware.linux import LinuxBackend
from bld.hardware.owners import SUPPLY, pin_name
from bld.hardware.ports import Ports
from bld.plugin import Driver, Field, Memory
from bld.server.runtime import RuntimeFolder
from bld.sim import Simulator
from bld.tools import mtp

ACTIONS = {
    "read": "Show what is stored",
    "compare": "Show how it differs from the board file; exit 1 if it does",
    "program": "Store the board file's settings, with the light off at power-on",
}


def mtp_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("action", choices=ACTIONS, help=". ".join(map(": ".join, ACTIONS.items())))
    add(
        "board",
        nargs="?",
        metavar="BOARD",
        help=f"by default {paths.DEFAULT_BOARD}, or with --simulate the bundled board",
    )
    add_device_argument(parser, "needed if several devices have such a memory")
    add("--yes", action="store_true", help="program without asking")
    add("--simulate", action="store_true", help="use the chip's twin")
    add("--twins", metavar="DIR", help="keep the twin in DIR between runs")


def mtp_command(args: argparse.Namespace) -> int:
    if args.twins is not None and not args.simulate:
        raise BldError("--twins is for a simulated run; add --simulate")
    default = paths.shipped("config", "board.toml") if args.simulate else paths.DEFAULT_BOARD
    board = load_board(default if args.board is None else args.board)
    clock = Clock()
    with ExitStack() as stack:
        for folder in _runtime_folders(simulated=args.simulate):
            stack.enter_context(RuntimeFolder(folder))
        backend: Backend = Simulator(clock, args.twins) if args.simulate else LinuxBackend()
        drivers = {
            name: device.plugin.driver(device.settings, Ports(name, backend, clock))
            for name, device in board.devices.items()
        }
        name, memory = _choose(drivers, args.device)
        if isinstance(backend, Simulator):
            backend.add(name, board.devices[name].plugin, board.devices[name].settings)
        stack.callback(backend.close, name)
        driver, was_off = drivers[name], False
        if (supply := board.devices[name].supply) is not None:
            owner, settings = SUPPLY + supply, board.supply_in_force(supply)
            stack.callback(backend.close, owner)
            line = backend.line(owner, pin_name(settings.line), settings.line)
            was_off = stack.enter_context(mtp.supplied(line, settings, clock))
        stack.enter_context(mtp.powered(driver, clock, was_down=was_off))
        return _act(args, name, memory, driver.registers.fields if driver.registers else {}, clock)


def _act(
    args: argparse.Namespace, name: str, memory: Memory, fields: Mapping[str, Field], clock: Clock
) -> int:
    stored = memory.read()
    if args.action == "read":
        print(*mtp.listing(stored, fields), sep="\n")
        return 0
    differences = mtp.differences(stored, memory.wanted(), fields)
    if not differences:
        print(f"{name}: the memory matches the board file; there is nothing to program")
        return 0
    print(*differences, sep="\n", flush=True)
    if args.action == "compare":
        return 1
    if not args.yes:
        _confirm(name)
    mtp.program(memory, fields, clock)
    print(f"{name}: programmed and verified")
    return 0


def _runtime_folders(*, simulated: bool) -> list[str]:
    """Where a daemon on this board would hold its lock: the service's folder may not be ours."""
    ours, system = paths.daemon_runtime_dir(simulated=simulated), paths.SYSTEM_RUNTIME_DIR
    if simulated or not os.path.isdir(system) or os.path.realpath(ours) == os.path.realpath(system):
        return [ours]
    return [ours, system]


def _choose(drivers: Mapping[str, Driver], name: str | None) -> tuple[str, Memory]:
    memories = {key: driver.memory for key, driver in drivers.items() if driver.memory}
    if not memories:
        raise BldError("no device of this board has a programmable memory")
    if name is None and len(memories) == 1:
        return memories.popitem()
    if name in memories:
        return name, memories[name]
    if name is None:
        cause = "several devices have a programmable memory"
    elif name in drivers:
        cause = f"{name} has no programmable memory"
    else:
        cause = f"the board has no device {name!r}"
    raise BldError(f"{cause}; choose with -d from {', '.join(memories)}")


def _confirm(name: str) -> None:
    if sys.stdin is None or not sys.stdin.isatty():
        raise BldError("programming wears the part, so it needs --yes; nothing was programmed")
    try:
        answer = input(f"Programming wears {name}, and darkens it meanwhile. Type yes to go on: ")
    except (EOFError, UnicodeDecodeError):
        answer = ""
    if answer.strip().lower() != "yes":
        raise BldError("not confirmed; nothing was programmed")
