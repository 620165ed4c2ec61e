"""What the daemon costs by being there: wake-ups, memory, its start, and a command's start."""

import itertools
import select
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from benchmarks import figures, rig
from benchmarks.figures import Unsound
from benchmarks.table import Line, compared, medians, shown

LIBRARIES = "anyio, anyio._backends._asyncio, gpiod, msgspec, smbus2, structlog, uvloop, zmq"
IMPORTS = ("-c", f"import {LIBRARIES}, time; print(flush=True); time.sleep({rig.PATIENCE_S})")
IMPORTED = "Python with the daemon's libraries imported"

SETTLE_S = 3.3
"""Dark chips are down and levels are saved by then, and no duty falls on the window's edge."""
SAMPLE_S = 0.01
NEAR_S = 0.02


def idle(quick: bool) -> Iterator[Line]:
    """Context switches of all threads, sampled from outside, with the service's 5 s watchdog.

    One is stray unless a fault poll in the trace, or a feed, is within `NEAR_S` of its sample.
    """
    seconds = 1 if quick else 5
    with rig.Daemon(rig.five_chips(), trace=True, WATCHDOG_USEC="5000000") as daemon:
        yield _wake_ups(daemon, "dark", seconds)
        daemon.call("backlight.set", device="all", level=0.5)
        yield _wake_ups(daemon, "lit", seconds)


def _wake_ups(daemon: rig.Daemon, case: str, seconds: float) -> Line:
    start = time.monotonic() + SETTLE_S
    end = start + seconds
    counts, feeds = [], []
    # Duties are noted for longer than switches, as one just outside explains a switch inside.
    while (now := time.monotonic()) < end + 2 * NEAR_S:
        if start <= now <= end:
            counts.append((now, rig.context_switches(daemon.pid)))
        noticed = select.select([daemon.notices], [], [], SAMPLE_S)[0]
        if noticed and b"WATCHDOG=1" in daemon.notices.recv(4096):
            feeds.append(time.monotonic())
    reads = [
        [record["t"] for record in records if record.get("op") == "read"]
        for records in daemon.records().values()
    ]
    (start, before), (end, after) = counts[0], counts[-1]
    polls = sum(figures.bursts((t for t in each if start <= t <= end), 0.1) for each in reads)
    stray = figures.unexplained(counts, [*feeds, *itertools.chain(*reads)], NEAR_S)
    return Line(
        f"Idle wake-ups in {seconds} s, five chips {case}",
        f"{stray} stray, of {after - before} context switches",
        f"{polls} fault polls, {sum(start <= t <= end for t in feeds)} watchdog feeds",
        None,
        "none stray",
        stray == 0,
    )


def memory(quick: bool) -> Iterator[Line]:
    """After a fade has lit all five."""

    def ours() -> float:
        with rig.Daemon(rig.five_chips()) as daemon:
            daemon.call("backlight.set", device="all", level=0.5, fade_ms=100, wait=True)
            return rig.resident_bytes(daemon.pid)

    def imports() -> float:
        with rig.python(*IMPORTS) as process:
            return rig.resident_bytes(process.pid)

    medians(1, ours, imports)
    used, theirs = medians(1 if quick else 3, ours, imports)
    yield compared("Resident memory, five chips", used, theirs, "MiB", 1.4, IMPORTED)


def start(quick: bool) -> Iterator[Line]:
    """From starting the process to READY=1, or to the end of the imports."""

    def ours() -> float:
        with rig.Daemon(rig.five_chips()) as daemon:
            return daemon.ready_after_s

    def imports() -> float:
        started = time.monotonic()
        with rig.python(*IMPORTS):
            return time.monotonic() - started

    medians(1, ours, imports)
    took, theirs = medians(1 if quick else 9, ours, imports)
    yield compared("Start to ready, five chips", took, theirs, "ms", 2.5, IMPORTED)


def command(quick: bool) -> Iterator[Line]:
    """From starting the process to its exit, with a new level each time."""
    levels = itertools.cycle(("40%", "60%"))

    def run(command: Sequence[str], *, check: bool = True) -> float:
        started = time.monotonic()
        done = subprocess.run(command, env=daemon.env, capture_output=True, text=True)
        if check and done.returncode:
            raise Unsound(f"{' '.join(command)} failed: {done.stderr}")
        return time.monotonic() - started

    turns: list[Callable[[], float]] = [
        lambda: run([rig.BLD, "set", "-d", "pmic", next(levels)]),
        partial(run, [sys.executable, "-c", "import zmq"]),
    ]
    if shutil.which("brightnessctl"):
        # It must leave this machine's own screen alone, and fails if there is none.
        turns.append(partial(run, ["brightnessctl", "--pretend", "set", "50%"], check=False))
    with rig.Daemon(rig.five_chips()) as daemon:
        medians(2, *turns)
        ours, theirs, *others = medians(1 if quick else 31, *turns)
    baseline = '`python -c "import zmq"`'
    for other in others:
        baseline += f" (`brightnessctl --pretend set`, which writes nothing: {shown(other, 'ms')})"
    yield compared("`bld set`, whole process", ours, theirs, "ms", 1.6, baseline)
