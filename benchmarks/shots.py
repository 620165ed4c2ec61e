"""When the flash lights: at a scheduled moment, and for the same shot again."""

import random
import statistics
import time
from collections.abc import Iterator

from benchmarks import figures, rig
from benchmarks.figures import Record, Unsound
from benchmarks.latency import FLASH
from benchmarks.table import Line, compared, shown

BACKLIGHT = "[devices.pmic.backlight]\nmax_current_ma = 20\n"
BUS_HZ = 400_000
SHOT = {"current_ma": 100, "duration_ms": 1}


def scheduled(quick: bool) -> Iterator[Line]:
    """An RT4832A, fired by I2C, and 16 fading RT4539As on one bus."""
    board, names = rig.lights(16, per_bus=16)
    pauses, moments, count = random.Random(0), [], 20 if quick else 400
    oversleeps = []
    with rig.Daemon(board + FLASH, trace=True, BLD_SIM_BUS_KHZ="400") as daemon:
        for shot in range(count):
            for name in () if shot % 100 else names:
                # As slow as can be with a new code in every frame.
                daemon.call("backlight.set", device=name, code=200)
                daemon.call("backlight.set", device=name, code=3800, fade_ms=30_000)
            # At random, so that the moments do not fall in step with the frames.
            pause, began = pauses.uniform(0, figures.FRAME_S), time.monotonic()
            time.sleep(pause)
            oversleeps.append(time.monotonic() - began - pause)
            at = time.monotonic() + 0.05
            daemon.socket.send(rig.request("flash.fire", start_at=at, **SHOT))
            if b'"expired"' not in (reply := daemon.socket.recv()):
                rig.result(reply)
                moments.append(at)
        if not daemon.call("backlight.get", device=names[0])["fading"]:
            raise Unsound("the ramps ended before the last flash")
        delays = figures.firing_delays(moments, daemon.records()["pmic"])
    if not delays or min(delays) < 0:
        raise Unsound("no flash fired, or one fired early")
    missed = count - len(delays)
    # A missed moment is later than any.
    ranked = delays + [max(delays) + 1] * missed
    for name, figure, target in (("median", statistics.median, 5e-4), ("p99", figures.p99, 15e-4)):
        delay = figure(ranked)
        floor = f"{shown(figure(oversleeps), 'ms')}: a bare `time.sleep` wakes this late"
        measure = f"`start_at` to the firing write, {name}, 16 ramps on that bus at 400 kHz"
        ours = shown(delay, "ms") if delay <= max(delays) else "missed"
        ours += f" ({missed} of {count} missed)"
        yield Line(measure, ours, floor, None, f"≤ {shown(target, 'ms')}", delay <= target)


def repeated(quick: bool) -> Iterator[Line]:
    """The same pulse again and again in a camera session, on an RT4832A with its backlight."""
    sent, bare = [], []
    wires = [str(_wire_s({"op": op, "data": [0]})) for op in ("read", "read", "read", "write")]
    with (
        rig.Daemon(FLASH + BACKLIGHT, trace=True, BLD_SIM_BUS_KHZ="400") as daemon,
        rig.python("-m", "benchmarks.peers", "relay", f"{daemon.address}.relay", *wires),
        rig.requester(f"{daemon.address}.relay") as relay,
    ):
        daemon.call("backlight.set", level=0.5)
        lease = daemon.call("camera.open", lease_ms=600_000)["lease"]
        daemon.call("flash.fire", lease=lease, **SHOT)
        fire = rig.request("flash.fire", lease=lease, **SHOT)
        for _ in range(20 if quick else 300):
            time.sleep(0.005)
            began = time.monotonic()
            relay.send(fire)
            bare.append(float(relay.recv()) - began)
            time.sleep(0.005)
            sent.append(time.monotonic())
            daemon.socket.send(fire)
            rig.result(daemon.socket.recv())
        records = [record for record in daemon.records()["pmic"] if record["t"] > sent[0]]
    delays = figures.firing_delays(sent, records)
    made = [
        [record for record in records if start < record["t"] <= start + delay]
        for start, delay in zip(sent, delays, strict=True)
    ]
    transfers = statistics.median(map(len, made))
    measure = "Transfers from `flash.fire` to the light, the same shot again in a session"
    yield Line(measure, f"{transfers:g}", "", None, "≤ 4", transfers <= 4)
    wire = statistics.median(sum(map(_wire_s, each)) for each in made)
    measure = "That `flash.fire` sent to the firing write, median, at 400 kHz"
    floor = shown(statistics.median(bare), "ms")
    note = f"an echo whose bus worker only sleeps through four transfers: {floor}"
    baseline = "their time on the wire"
    yield compared(measure, statistics.median(delays), wire, "ms", 2.5, baseline, note)


def _wire_s(record: Record) -> float:
    """A byte takes nine clocks, and each start and stop about one."""
    framing = 3 if record["op"] == "read" else 2
    return (9 * (framing + len(record["data"])) + framing) / BUS_HZ
