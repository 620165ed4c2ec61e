"""The share of shots that light a whole frame of the rolling-shutter twin."""

import contextlib
import itertools
import random
import time
from collections.abc import Iterator
from functools import partial

import bld
from benchmarks import rig
from benchmarks.latency import FLASH
from benchmarks.table import Line
from bld.frames import Frame
from bld.sim.shutter import RollingShutter

CURRENT_MA = 800


def whole(quick: bool) -> Iterator[Line]:
    """30 frames a second, 33 ms of exposure, 30 ms of readout and 0.5 ms of jitter."""
    count, ours, theirs, banded = 3 if quick else 60, 0, 0, 0
    with (
        rig.Daemon(f"version = 1\n{FLASH}", BLD_SIM_BUS_KHZ="400") as daemon,
        bld.connect(daemon.env["BLD_RUNTIME_DIR"]) as board,
        board.camera() as camera,
    ):
        inspect = partial(board.sim.inspect, device="pmic")
        for seed in range(count):
            sensor = partial(RollingShutter, inspect, jitter_s=0.0005, seed=seed, poll_s=1)
            with contextlib.suppress(bld.Expired):
                if frame := camera.shoot(sensor(), current_ma=CURRENT_MA).frame:
                    ours += _is_whole(frame)
                    banded += not _is_whole(frame)
            frames = sensor().frames()
            next(frames)
            time.sleep(random.Random(seed).uniform(0, 1 / 30))
            camera.capture(current_ma=CURRENT_MA, duration_ms=64)
            theirs += any(map(_is_whole, itertools.islice(frames, 4)))
    yield Line(
        f"Shots that light a whole frame, of {count}",
        f"{ours / count:.0%} ({banded} frames given with a band)",
        f"{theirs / count:.0%}: a 64 ms `capture` at any moment",
        ours / theirs if theirs else None,
        "≥ 95%, no band",
        ours >= 0.95 * count and not banded,
    )


def _is_whole(frame: Frame) -> bool:
    return bool(min(frame.image) == CURRENT_MA)
