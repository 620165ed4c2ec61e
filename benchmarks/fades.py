"""One fade: when it ends, what it costs the processor, and what it costs the bus."""

import itertools
import os
import statistics
import time
import tomllib
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from gpiozero import PWMLED  # type: ignore[import-untyped, import-not-found, unused-ignore]
from gpiozero.pins import mock  # type: ignore[import-untyped, import-not-found, unused-ignore]
from rpi_backlight import Backlight  # type: ignore[import-untyped, import-not-found, unused-ignore]

from benchmarks import figures, rig
from benchmarks.figures import FRAME_S, Unsound
from benchmarks.table import Line, compared, medians, shown
from bld.plugin import BacklightSettings

LOW_PERCENT = 1
"""Fades rise from here to full, so the light is already on and the last frame changes the code."""

SYSFS = """
[devices.sysfs]
chip = "sysfs-backlight"
name = "panel"
"""


class _TimedBacklight(Backlight):  # type: ignore[misc, unused-ignore]
    """rpi-backlight sleeps once more after its last write, which is not held against it."""

    written_at = 0.0

    def _set_value(self, name: str, value: int) -> None:
        super()._set_value(name, value)
        self.written_at = time.monotonic()


def ending(quick: bool) -> Iterator[Line]:
    """For all three, the last write is due 1 s after the call. Early is as wrong as late."""
    by_own_clock: list[float] = []

    def ours(seconds: float) -> float:
        daemon.call("backlight.set", device="pmic", level=LOW_PERCENT / 100)
        daemon.records()
        due = time.monotonic() + seconds
        state = daemon.call(
            "backlight.set", device="pmic", level=1, fade_ms=seconds * 1000, wait=True
        )
        last = figures.codes("rt4832a", daemon.records()["pmic"])[-1]
        if last.code != state["code"]:
            raise Unsound(f"the fade's last write was code {last.code}, not {state['code']}")
        by_own_clock.append(abs(last.t - daemon.fades_started()["pmic"] - seconds))
        return abs(last.t - due)

    def gpiozero(seconds: float) -> float:
        led.pin.clear_states()
        led.blink(on_time=0, off_time=0, fade_in_time=seconds, n=1, background=False)
        # A state's timestamp is the time since the state before.
        full = [state.state for state in led.pin.states].index(1)
        return float(abs(sum(state.timestamp for state in led.pin.states[: full + 1]) - seconds))

    def rpi(seconds: float) -> float:
        panel.brightness = LOW_PERCENT
        due = time.monotonic() + seconds
        with panel.fade(seconds):
            panel.brightness = 100
        return abs(panel.written_at - due)

    with (
        rig.Daemon(rig.five_chips(), trace=True) as daemon,
        rig.scratch() as folder,
        PWMLED(18, pin_factory=mock.MockFactory(pin_class=mock.MockPWMPin)) as led,
    ):
        panel, turns = _TimedBacklight(_sysfs(folder)), (ours, gpiozero, rpi)
        medians(1, *(partial(turn, 0.2) for turn in turns))
        by_own_clock.clear()
        error, *others = medians(1 if quick else 7, *(partial(turn, 1) for turn in turns))
    (best, better), (worst, worse) = sorted(zip(others, ("gpiozero", "rpi-backlight"), strict=True))
    yield compared(
        "A 1 s fade: last write against 1 s after the call, median",
        error,
        best,
        "ms",
        0.2,
        f"{better} ({worse}: {shown(worst, 'ms')})",
        f"{shown(statistics.median(by_own_clock), 'ms')} by `started_at`",
    )


def cpu(quick: bool) -> Iterator[Line]:
    """All the daemon's threads, from the request to the answer at the fade's end.

    The sysfs backlight is the real port, on the folder that rpi-backlight writes too. The RT4832A
    includes its twin's work, and lacks the system call of a real write.
    """

    def ours(daemon: rig.Daemon, device: str, seconds: float) -> float:
        daemon.call("backlight.set", device=device, level=LOW_PERCENT / 100)
        before = _cpu_at_rest(daemon)
        daemon.call("backlight.set", device=device, level=1, fade_ms=seconds * 1000, wait=True)
        return _cpu_at_rest(daemon) - before

    def sysfs(seconds: float) -> float:
        used = ours(real, "sysfs", seconds)
        if panel.brightness != 100:
            raise Unsound("the fade did not reach the folder")
        return used

    def rpi(seconds: float) -> float:
        panel.brightness = LOW_PERCENT
        before = time.thread_time()
        with panel.fade(seconds):
            panel.brightness = 100
        return time.thread_time() - before

    def wake_ups(seconds: float) -> float:
        with (folder / "brightness").open("r+b", buffering=0) as file:
            before = time.thread_time()
            for step in range(round(seconds * BacklightSettings.ramp_hz)):
                time.sleep(1 / BacklightSettings.ramp_hz)
                os.pwrite(file.fileno(), b"%d\n" % (100 + step), 0)
            return time.thread_time() - before

    with rig.scratch() as root:
        (folder := root / "class/backlight/panel").mkdir(parents=True)
        panel = Backlight(_sysfs(folder))
        with (
            rig.Daemon(SYSFS, BLD_SYS_ROOT=str(root)) as real,
            rig.Daemon(rig.five_chips()) as twins,
        ):
            turns = sysfs, partial(ours, twins, "pmic"), wake_ups, rpi
            medians(1, *(partial(turn, 0.2) for turn in turns))
            *used, floor, theirs = medians(1 if quick else 7, *(partial(x, 1) for x in turns))
    cases = ("a sysfs backlight on the real port", 0.4), ("an RT4832A with its twin", 0.5)
    for (what, limit), each in zip(cases, used, strict=True):
        measure = f"CPU time for a 1 s fade from {LOW_PERCENT}% to 100%, {what}"
        note = f"as many bare sleeps and writes: {shown(floor, 'ms')}"
        yield compared(measure, each, theirs, "ms", limit, "rpi-backlight", note)


def transfers(quick: bool) -> Iterator[Line]:
    """Everything in the trace while all five chips fade up and down, with fault polls put off."""
    board = rig.five_chips("poll_ms = 60000")
    chips = {name: device["chip"] for name, device in tomllib.loads(board)["devices"].items()}
    seconds = 0.25 if quick else 1
    with rig.Daemon(board, trace=True) as daemon:
        before = daemon.call("backlight.set", device="all", level=0.2)["members"]
        daemon.records()
        for level in (1, 0.2):
            daemon.call(
                "backlight.set", device="all", level=level, fade_ms=seconds * 1000, wait=True
            )
        records = daemon.records()
    steps = fewest = 0
    for name, chip in chips.items():
        code = before[name]["code"]
        written = [code, *(write.code for write in figures.codes(chip, records[name], code))]
        changes, needed = figures.fewest_transfers(chip, written)
        if not 0 < changes <= round(2 * seconds / FRAME_S) + 2:
            raise Unsound(f"{name} changed its code {changes} times in {2 * seconds} s")
        steps, fewest = steps + changes, fewest + needed
    made = list(itertools.chain(*records.values()))
    reads = sum(record.get("op") == "read" for record in made)
    yield Line(
        "Bus transfers for each ramp step, five chips",
        f"{len(made) / steps:.3f} ({len(made)} in {steps} steps, {reads} reads)",
        f"{fewest / steps:.3f}: the chips' minimum",
        len(made) / fewest,
        "1×, no reads",
        len(made) == fewest and not reads,
    )


def _cpu_at_rest(daemon: rig.Daemon) -> float:
    # The kernel books a running thread's time only at a tick, or when the thread stops.
    time.sleep(0.02)
    return rig.cpu_s(daemon.pid)


def _sysfs(folder: Path) -> Path:
    for name, value in (("bl_power", 0), ("brightness", 255), ("max_brightness", 255)):
        (folder / name).write_text(str(value))
    (folder / "actual_brightness").symlink_to("brightness")
    return folder
