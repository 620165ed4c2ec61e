"""SIGKILL for the daemon, then `bld safe-off`, then a new daemon on the same twins and files."""

import json
import shutil
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from random import Random

from benchmarks.soak import mix
from benchmarks.soak.rig import (
    BOARD,
    DEVICES,
    FLASH_ENABLE,
    PATIENCE_S,
    Daemon,
    Json,
    Report,
    request,
)
from bld.config import parse_board
from bld.hardware.clock import Clock
from bld.sim import Simulator

MOMENTS = ["torch", "save", "busy", "save", "busy", "start"]
METHODS = [
    *["backlight.set"] * 6,
    *("backlight.hold", "flash.torch", "flash.torch", "flash.fire", "flash.arm"),
    *("panel.on", "panel.off"),
]

OPENS = "the saved state opens every time, with nothing set aside"
DARK = "after `bld safe-off` no flash is lit or armed"
SOUND = "the next daemon leaves no rail alone, and its twins record no violation"


def run(daemon: Daemon, report: Report, random: Random, count: int) -> None:
    twins, saved = daemon.twins, daemon.levels
    unfinished = saved.with_name(f"{saved.name}.new")
    problems, tally = defaultdict[str, list[str]](list), Counter[str]()
    start_s = 0.0
    for number in range(count):
        moment, began = MOMENTS[number % len(MOMENTS)], time.monotonic()
        stale = unfinished.exists() and unfinished.stat().st_mtime_ns
        daemon.start("--twins", twins)
        if moment == "start":
            time.sleep(start_s * random.uniform(0.7, 1))
        else:
            daemon.call("ping")
            start_s = time.monotonic() - began
            problems[SOUND] += _unsound(daemon)
            _lead_up_to(moment, daemon, random)
        daemon.require_alive()
        daemon.process.kill()
        daemon.process.wait()

        place = f"kill {number + 1} ({moment})"
        pmic = _pmic(daemon)
        tally["with a torch on"] += pmic["flash_ma"] > 0
        tally["with Flash Enable set"] += bool(pmic["registers"]["0A"] & FLASH_ENABLE)
        tally["inside a save"] += unfinished.exists() and unfinished.stat().st_mtime_ns != stale
        try:
            if json.loads(saved.read_bytes())["levels"].keys() != DEVICES.keys():
                problems[OPENS].append(f"{place}: levels are missing: {saved.read_text()}")
        except (OSError, ValueError) as error:
            problems[OPENS].append(f"{place}: {error}")
        status, output = daemon.safe_off()
        pmic = _pmic(daemon)
        if status or pmic["flash_ma"] or pmic["registers"]["0A"] & FLASH_ENABLE:
            problems[DARK].append(f"{place}: status {status}, {output!r}, {pmic}")

    daemon.start("--twins", twins)
    problems[SOUND] += _unsound(daemon)
    problems[OPENS] += daemon.logged("saved levels", "cannot save")
    problems[OPENS] += map(str, daemon.folder.glob("*/*.damaged*"))
    for name, kills in tally.items():
        report.figure(f"kills {name}", kills)
    for claim in (OPENS, DARK, SOUND):
        report.check(claim, problems[claim])
    report.check("some kills met a burning torch", [] if tally["with a torch on"] else ["none did"])
    report.check("the last daemon stops cleanly", daemon.stop())
    report.check("the log has no traceback", daemon.bugs())


def _lead_up_to(moment: str, daemon: Daemon, random: Random) -> None:
    if moment == "torch":
        # A suspend saves at once, so from the first kill on there is a file to lose.
        daemon.call("backlight.set", device="all", level=random.random())
        daemon.call("system.suspend")
        daemon.call("system.resume")
        daemon.call("flash.torch", current_ma=100, lease_ms=60_000)
        daemon.call("backlight.set", device="all", level=random.random(), fade_ms=200)
        time.sleep(random.uniform(0, 0.2))
        return
    with daemon.connect() as socket:
        # Past a second, the daemon also saves by itself.
        end = time.monotonic() + random.uniform(0, 1.3 if moment == "busy" else 0.2)
        while time.monotonic() < end:
            method = random.choice(METHODS)
            socket.send_json(request(method, mix.params(random, method, "1-unknown", 0)))
            time.sleep(random.uniform(0, 0.01))
    if moment == "save":
        _until_saving(daemon, random)


def _until_saving(daemon: Daemon, random: Random) -> None:
    """Returns as soon as the state folder changes, or else when the save is over."""
    daemon.call("backlight.set", device="all", level=random.random())
    before, end = _written(daemon), time.monotonic() + PATIENCE_S
    with daemon.connect() as socket:
        socket.send_json(request("system.suspend", {}))
        while _written(daemon) == before and not socket.poll(0) and time.monotonic() < end:
            pass


def _written(daemon: Daemon) -> list[int]:
    try:
        return [path.stat().st_mtime_ns for path in daemon.state.iterdir()]
    except FileNotFoundError:
        return []


def _unsound(daemon: Daemon) -> Iterator[str]:
    for name in DEVICES:
        twin = daemon.call("sim.inspect", device=name)
        yield from (f"{name}: {text}" for text in twin["violations"])
        if bool(twin.get("positive_v")) != bool(twin.get("negative_v")):
            yield f"{name}: the rails are at {twin['positive_v']} V and {twin['negative_v']} V"


def _pmic(daemon: Daemon) -> Json:
    """Looks at a copy, so that looking cannot be what puts the light out."""
    copy = shutil.copytree(daemon.twins, daemon.folder / "copy", dirs_exist_ok=True)
    simulator, config = Simulator(Clock(), str(copy)), parse_board(BOARD).devices["pmic"]
    simulator.add("pmic", config.plugin, config.settings)
    return simulator.inspect("pmic")
