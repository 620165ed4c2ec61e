"""What the daemon that runs on this machine, if any, can add."""

import grp
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

from bld import __version__, paths
from bld.client.connection import Connection
from bld.config import Board
from bld.errors import BldError
from bld.tools.doctor.machine import Finding

TIMEOUT_S = 2.0


class Daemon(NamedTuple):
    """The answers to `describe` and `status`."""

    description: dict[str, Any]
    status: dict[str, Any]


def ask_daemon() -> Daemon | str:
    """The local daemon that drives real hardware, or why there is none to ask."""
    absence = ""
    for folder in paths.client_runtime_dirs():
        try:
            with Connection(folder, timeout=TIMEOUT_S) as connection:
                daemon = Daemon(connection.call("describe"), connection.call("status"))
        except BldError as error:
            absence = str(error)
            continue
        if not daemon.description["simulated"]:
            return daemon
        absence = f"the daemon in {folder} runs on twins; for the hardware, leave out --simulate"
    return absence


def daemon_findings(board: Board, daemon: Daemon | str) -> Iterator[Finding]:
    if (group := board.daemon.group) is not None:
        try:
            grp.getgrnam(group)
        except KeyError:
            yield Finding("problem", f"there is no group {group}; `groupadd --system` makes one")
    if board.daemon.tcp and (key_file := board.daemon.tcp.key_file):
        try:
            os.stat(key_file)
        except PermissionError:
            yield Finding("note", f"cannot see {key_file}; run this as root to check it")
        except OSError:
            yield Finding("problem", f"{key_file} does not exist; `bld keygen` makes it")
    if isinstance(daemon, str):
        yield Finding("note", daemon)
        return
    version, path = daemon.description["version"], daemon.description["board"]
    yield Finding("ok", f"bld {version} runs, with {path}")
    if version != __version__:
        yield Finding("note", f"this command is bld {__version__}; `systemctl restart bld`")
    running = {name: device["chip"] for name, device in daemon.description["devices"].items()}
    if os.path.realpath(path) != os.path.realpath(board.path):
        yield Finding("note", f"that is not {board.path}; copy this file there to use it")
    elif running != {name: device.settings.chip for name, device in board.devices.items()}:
        yield Finding("note", "its devices are not the file's; `systemctl reload bld`")
    if daemon.status["suspended"]:
        yield Finding("note", "it is suspended, so all is dark; `bld call system.resume`")


def device_findings(name: str, daemon: Daemon) -> Iterator[Finding]:
    status = daemon.status["devices"].get(name)
    if status is None:
        return
    if not status["online"]:
        yield Finding("problem", f"the daemon has it offline: {status['error']}")
    for fault in daemon.status["faults"]:
        if fault["device"] == name:
            yield Finding(
                "problem",
                f"the fault {fault['fault']} is latched; mend its cause, then"
                f" `bld faults clear -d {name}`",
            )
    light = status["backlight"]
    if status["online"] and light and not light["target"]:
        fixes = {
            "user": f"its level is 0; `bld set -d {name} 50%`",
            "blanked": f"it is blanked; `bld blank off -d {name}`",
            "panel_off": "its panel is off; `bld panel on`",
        }
        fix = fixes.get(light["reason"], f"the reason is {light['reason']}; see `bld status`")
        yield Finding("note", f"the backlight is dark: {fix}")
