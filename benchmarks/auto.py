"""`bld auto`: what it costs in a steady room, and how soon a key wakes the screen."""

import os
import re
import statistics
import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from benchmarks import rig
from benchmarks.figures import Unsound
from benchmarks.footprint import NEAR_S, SAMPLE_S
from benchmarks.table import Line, compared, shown
from bld import paths

IMPORTS = "import asyncio, msgspec, structlog, time, zmq; print(flush=True); time.sleep(30)"
SENSORS = {
    "bus/iio/devices/iio:device0": {"name": "opt3001", "in_illuminance_input": "100"},
    "class/thermal/thermal_zone0": {"type": "cpu-thermal", "temp": "40000"},
    "class/power_supply/battery": {"capacity": "90", "status": "Discharging"},
    "input": {},
}
POLLS_PER_S = 2 + 1 + 1 + 1 / 5 + 1 / 30
"""The three sensors, the look for one that hangs, and asking the daemon for missed events."""
SETTLE_S = 35
"""The client asks for missed events more and more seldom, and has reached its slowest by then."""


def auto(quick: bool) -> Iterator[Line]:
    board = Path(paths.shipped("config", "automatic.toml")).read_text()
    seconds = 1 if quick else 30
    with rig.scratch() as root, rig.Daemon(board, trace=True) as daemon:
        for folder, files in SENSORS.items():
            (root / folder).mkdir(parents=True)
            for name, text in files.items():
                (root / folder / name).write_text(text)
        os.mkfifo(root / "input/event0")
        file = root / "board.toml"
        file.write_text(board.replace("after_s = 30", "after_s = 119"))
        env = daemon.env | {"BLD_SYS_ROOT": str(root)}
        with (
            (root / "log").open("wb") as log,
            rig.child([rig.BLD, "auto", str(file)], env=env, stderr=log) as process,
        ):
            _await_level(daemon, 0.4)
            time.sleep(0.2 if quick else SETTLE_S)
            yield from _steady(daemon, process.pid, seconds)
            with rig.python("-c", IMPORTS) as bare:
                used, theirs = rig.resident_bytes(process.pid), rig.resident_bytes(bare.pid)
            baseline = "Python with its libraries imported"
            yield compared("`bld auto`: resident memory", used, theirs, "MiB", 1.4, baseline)
            file.write_text(board.replace("after_s = 30", "after_s = 0.6").replace("120", "0.7"))
            daemon.call("system.reload")
            took = [_wake(daemon, root / "input/event0") for _ in range(1 if quick else 15)]
    ours = f"{shown(statistics.median(took), 'ms')}, at worst {shown(max(took), 'ms')}"
    yield Line(
        "`bld auto`: from a key to a lit screen", ours, "", None, "≤ 50 ms", max(took) <= 0.05
    )


def _steady(daemon: rig.Daemon, pid: int, seconds: float) -> Iterator[Line]:
    """Sampled from outside. A wake-up is a slice of `NEAR_S` in which any thread woke."""
    daemon.records()
    counts, written = [(time.monotonic(), _sleeps(pid))], _disk_writes(pid)
    while time.monotonic() < counts[0][0] + seconds:
        time.sleep(SAMPLE_S)
        counts.append((time.monotonic(), _sleeps(pid)))
    written = _disk_writes(pid) - written
    ran = {t // NEAR_S for (_, before), (t, after) in pairwise(counts) if after > before}
    writes = sum(record.get("op") == "write" for record in daemon.records()["pmic"])
    polls, measure = seconds * POLLS_PER_S, f"`bld auto` in a steady room for {seconds:g} s"
    ours, ratio = f"{len(ran)} ({counts[-1][1] - counts[0][1]} context switches)", len(ran) / polls
    yield Line(f"{measure}: wake-ups", ours, f"{polls:.0f} polls", ratio, "≤ 1×", ratio <= 1)
    ours = f"{writes} to the chip, {written} bytes to disk"
    yield Line(f"{measure}: writes", ours, "", None, "none", not writes and not written)


def _sleeps(pid: int) -> int:
    """Each ends in a wake-up. Being preempted is none."""
    text = "".join(path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/status"))
    return sum(map(int, re.findall(r"^voluntary_ctxt_switches:\s*(\d+)", text, re.MULTILINE)))


def _disk_writes(pid: int) -> int:
    lines = Path(f"/proc/{pid}/io").read_text().splitlines()
    return int(dict(line.split(": ") for line in lines)["write_bytes"])


def _await_level(daemon: rig.Daemon, level: float) -> None:
    end = time.monotonic() + rig.PATIENCE_S
    while abs(daemon.call("backlight.get")["level"] - level) > 1e-9:
        if time.monotonic() > end:
            raise Unsound(f"bld auto did not take the level to {level}")
        time.sleep(0.05)


def _wake(daemon: rig.Daemon, pipe: Path) -> float:
    """To the last write to the chip, by the daemon's trace."""
    _await_level(daemon, 0)
    time.sleep(1)
    daemon.records()
    pressed = time.monotonic()
    pipe.write_text("\n")
    time.sleep(0.5)
    times = [record["t"] for record in daemon.records()["pmic"] if record.get("op") == "write"]
    if not (times := [t - pressed for t in times if t < pressed + 0.5]):
        raise Unsound("a key did not wake the screen within half a second")
    return float(max(times))
