"""How long a request takes: a level, a flash, and both sizes of board."""

import random
import statistics
import time
from collections.abc import Iterator, Sequence
from functools import partial

import zmq

from benchmarks import figures, rig
from benchmarks.figures import Unsound
from benchmarks.table import Line, compared, medians, shown

FLASH = """
[devices.pmic]
chip = "rt4832a"
i2c = { bus = 0 }
keep_powered = true

[devices.pmic.flash]
max_torch_ma = 200
max_flash_ma = 1000
max_duration_ms = 512
cooldown_ms = 0
budget_mas = 1000000
"""


def set_level(quick: bool) -> Iterator[Line]:
    """The bundled board's RT4832A, against an echo of the same bytes."""
    requests = new_codes(["pmic"], 200 if quick else 1000)
    with rig.Daemon(rig.five_chips()) as daemon, rig.scratch() as folder:
        address = f"ipc://{folder}/"
        with (
            rig.python("-m", "benchmarks.peers", "echo", f"{address}echo"),
            rig.python("-m", "benchmarks.peers", "relay", f"{address}relay"),
            rig.requester(f"{address}echo") as echo,
            rig.requester(f"{address}relay") as relay,
        ):
            turns = (
                partial(_set_time, daemon, requests),
                partial(round_trip, echo, requests),
                partial(round_trip, relay, requests),
                partial(round_trip, daemon.socket, [rig.request("ping")] * len(requests)),
            )
            medians(1, *turns)
            ours, theirs, floor, ping = medians(1 if quick else 11, *turns)
    measure = "`backlight.set` to its reply, bus write included, median"
    note = f"`ping`: {shown(ping, 'µs')}; an echo through the bus worker: {shown(floor, 'µs')}"
    yield compared(measure, ours, theirs, "µs", 2.2, "a blocking pyzmq ROUTER echo", note)


def flash(quick: bool) -> Iterator[Line]:
    """An RT4832A and 16 lit RT4539As on one bus. The lights rest, or fade."""
    board, names = rig.lights(16, per_bus=16)
    fire = rig.request("flash.fire", current_ma=100, duration_ms=1)
    pauses = random.Random(0)

    def shots(count: int, ramps: bool) -> float:
        daemon.call("backlight.set", device="all", code=200)
        for name in names if ramps else ():
            # As slow as can be with a new code in every frame.
            daemon.call("backlight.set", device=name, code=3800, fade_ms=30_000)
        daemon.records()
        sent = []
        for _ in range(count):
            # At random, so that the requests do not fall in step with the frames.
            time.sleep(pauses.uniform(0, figures.FRAME_S))
            sent.append(time.monotonic())
            daemon.socket.send(fire)
            rig.result(daemon.socket.recv())
        if daemon.call("backlight.get", device=names[0])["fading"] != ramps:
            raise Unsound("the ramps ended before the last flash")
        daemon.call("backlight.stop", device="all")
        return figures.p99(figures.firing_delays(sent, daemon.records()["pmic"]))

    with rig.Daemon(board + FLASH, trace=True, BLD_SIM_BUS_KHZ="400") as daemon:
        shots(20, True)
        rounds, count = (1, 30) if quick else (5, 200)
        ours, theirs = medians(rounds, partial(shots, count, True), partial(shots, count, False))
    measure = "`flash.fire` sent to the firing write, p99, 16 ramps on that bus at 400 kHz"
    yield compared(measure, ours, theirs, "ms", 2, "no ramps")


def scale(quick: bool) -> Iterator[Line]:
    """Lit RT4539As, 20 on a bus. Requests go to each in turn."""
    (few, few_names), (many, many_names) = rig.lights(20, per_bus=20), rig.lights(200, per_bus=20)
    with rig.Daemon(many) as large, rig.Daemon(few) as small:
        count = 400 if quick else 800
        turns = (
            partial(_set_time, large, new_codes(many_names, count)),
            partial(_set_time, small, new_codes(few_names, count)),
        )
        medians(1, *turns)
        ours, theirs = medians(1 if quick else 7, *turns)
    measure = "Time for each `backlight.set` at 200 devices, median"
    yield compared(measure, ours, theirs, "µs", 1.3, "at 20")

    sizes = [partial(_memory_in_use, count) for count in (1, 20, 200)]
    at_1, at_20, at_200 = medians(1 if quick else 3, *sizes)
    measure = "Memory for each device after the first, at 200 devices"
    yield compared(measure, (at_200 - at_1) / 199, (at_20 - at_1) / 19, "KiB", 1.3, "at 20")


def _memory_in_use(devices: int) -> float:
    board, names = rig.lights(devices, per_bus=20)
    with rig.Daemon(board) as daemon:
        # The same number at every size, so that the log of events is as long.
        _set_time(daemon, new_codes(names, 400))
        return rig.resident_bytes(daemon.pid)


def new_codes(devices: Sequence[str], count: int) -> list[bytes]:
    """Requests that each change a code, also when the list is sent again."""
    return [
        rig.request("backlight.set", device=device, code=1000 + turn % 2)
        for turn in range(count // len(devices))
        for device in devices
    ]


def _set_time(daemon: rig.Daemon, requests: Sequence[bytes]) -> float:
    before = _transfers(daemon)
    median = round_trip(daemon.socket, requests)
    if _transfers(daemon) - before < len(requests):
        raise Unsound("not every backlight.set wrote to the bus")
    return median


def _transfers(daemon: rig.Daemon) -> int:
    return sum(device["transfers"] for device in daemon.call("stats")["devices"].values())


def round_trip(socket: zmq.Socket[bytes], requests: Sequence[bytes]) -> float:
    times = []
    for request in requests:
        start = time.perf_counter()
        socket.send(request)
        socket.recv()
        times.append(time.perf_counter() - start)
    return statistics.median(times)
