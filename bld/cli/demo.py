"""`bld demo`: a daemon of its own on twins, and what they show during a tour."""

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
import textwrap
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.live import Live

import bld
from bld import paths
from bld.cli.bars import bar, grid, text
from bld.cli.signals import unwind_on_signals
from bld.cli.tour import PANEL, tour
from bld.errors import BldError
from bld.protocol.results import Description

_START_S, _STOP_S = 60, 5
_LONGEST_TEMPORARY_FOLDER = 70
"""A socket's whole path has at most 107 bytes."""

Readings = dict[str, dict[str, Any]]


def demo_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It touches no hardware, no running daemon and no saved state."


def demo_command(args: argparse.Namespace) -> int:
    console = Console(highlight=False)
    with unwind_on_signals(), _private_daemon() as board:
        description = board.describe()
        chips = ", ".join(f"{name} ({info.chip})" for name, info in description.devices.items())
        print(textwrap.fill(f"Simulated chips: {chips}.", 79))
        print("Each figure is what a chip's twin makes of the bytes and pulses it got.", flush=True)
        if console.is_terminal and not console.is_dumb_terminal:
            _play_live(board, description, console)
        else:
            for scene in tour(board):
                print(f"{scene}\n    {_summary(_read(board, description))}", flush=True)
        readings = _read(board, description)
    broken = [f"{name}: {rule}" for name, twin in readings.items() for rule in twin["violations"]]
    if broken:
        raise BldError("\n".join(["the twins saw what their datasheets forbid:", *broken]))
    print("No twin saw a violation. Next: `bld run --simulate`, then `bld set -d all 50%`.")
    return 0


@contextlib.contextmanager
def _private_daemon() -> Iterator[bld.Client]:
    roomy = len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_TEMPORARY_FOLDER
    with tempfile.TemporaryDirectory(prefix="bld-demo-", dir=None if roomy else "/tmp") as folder:
        board, log, sockets = (Path(folder, name) for name in ("board.toml", "log", "run"))
        board.write_bytes(Path(paths.shipped("config", "board.toml")).read_bytes() + PANEL.encode())
        not_ours = ("BLD_", "NOTIFY_SOCKET", "WATCHDOG_", "JOURNAL_STREAM")
        environment = {k: v for k, v in os.environ.items() if not k.startswith(not_ours)}
        with log.open("wb") as output:
            daemon = subprocess.Popen(
                [sys.executable, "-P", "-m", "bld", "run", "--simulate", board],
                env=environment | {"BLD_RUNTIME_DIR": str(sockets)},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        try:
            with _connect(daemon, sockets, log) as client:
                yield client
        finally:
            daemon.terminate()
            try:
                daemon.wait(_STOP_S)
            except subprocess.TimeoutExpired:
                daemon.kill()
                daemon.wait()


def _connect(daemon: subprocess.Popen[bytes], sockets: Path, log: Path) -> bld.Client:
    end = time.monotonic() + _START_S
    while daemon.poll() is None and time.monotonic() < end:
        with contextlib.suppress(bld.Unreachable):
            return bld.connect(sockets)
        time.sleep(0.05)
    raise BldError(f"the demo's daemon did not start:\n{log.read_text(errors='replace')}")


def _read(board: bld.Client, description: Description) -> Readings:
    return {name: board.sim.inspect(device=name) for name in description.devices}


def _summary(readings: Readings) -> str:
    lights = ", ".join(f"{name} {twin['backlight_ma']:.2f}" for name, twin in readings.items())
    words = [f"{lights} mA"]
    for twin in readings.values():
        if twin.get("positive_v") or twin.get("negative_v"):
            words.append(f"rails {twin['positive_v']:+.2f} V {twin['negative_v']:+.2f} V")
        if twin.get("flash_ma"):
            words.append(f"flash {twin['flash_ma']:g} mA")
    return "; ".join(words)


def _play_live(board: bld.Client, description: Description, console: Console) -> None:
    readings = _read(board, description)

    def frame() -> RenderableType:
        with contextlib.suppress(BldError):  # The tour meets the same error, and reports it.
            readings.update(_read(board, description))
        return Group("", _bars(readings, description))

    with Live(console=console, get_renderable=frame, refresh_per_second=20):
        for scene in tour(board):
            console.print(scene, markup=False)


def _bars(readings: Readings, description: Description) -> RenderableType:
    table = grid(4, stretch=2, right=(3,))

    def row(name: str, output: str, value: float, full: float, unit: str, color: str) -> None:
        reading = text(f"{value:7.2f} {unit:2}")
        table.add_row(text(name, "bold"), text(output), bar(abs(value), full, color), reading)

    for name, info in description.devices.items():
        if info.backlight:
            full = info.backlight.max_current_ma or 0
            row(name, "backlight", readings[name]["backlight_ma"], full, "mA", "cyan")
    for name, info in description.devices.items():
        twin = readings[name]
        if info.bias:
            row(name, "+ rail", twin["positive_v"], info.bias.positive_v.max, "V", "green")
            row(name, "- rail", twin["negative_v"], -info.bias.negative_v.min, "V", "green")
        if info.flash:
            row(name, "flash", twin["flash_ma"], info.flash.flash_ma.max, "mA", "yellow")
    return table
