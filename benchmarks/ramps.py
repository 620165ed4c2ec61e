"""How late the steps of 64 ramps are, in peace and under a flood."""

import signal
import statistics
import time
from collections.abc import Iterator
from functools import partial

import anyio

from benchmarks import figures, rig
from benchmarks.figures import FRAME_S, Unsound
from benchmarks.table import Line, compared, medians

RAMPS, PER_BUS = 64, 16
FIRST_CODE, CODES_PER_STEP = 200, 20
FLOOD = [rig.request("backlight.set", device="flooded", code=n).decode() for n in (100, 101)]


def separate(quick: bool) -> Iterator[Line]:
    """One request for each fade, each sent when the one before is answered."""
    return _beside_a_flood("64 separate fades", quick, grouped=False)


def group(quick: bool) -> Iterator[Line]:
    """One request, so that all 64 steps of a frame are due together."""
    return _beside_a_flood("one group of 64", quick, grouped=True)


def busy(quick: bool) -> Iterator[Line]:
    """Separate fades beside a client with 32 requests in flight, and one that sends batches."""
    batch = f"[{','.join(FLOOD * 128)}]"
    for case, requests in (("32 requests in flight", FLOOD), ("a flood of batches", [batch])):
        bare, _, loud, note = _lateness(quick, "pipeline", requests, grouped=False)
        measure = f"Step lateness, p99, 64 separate fades, beside {case}"
        yield compared(measure, loud, bare, "ms", 1, "a bare `anyio.sleep` loop", note)


def _beside_a_flood(case: str, quick: bool, *, grouped: bool) -> Iterator[Line]:
    bare, quiet, loud, note = _lateness(quick, "flood", FLOOD, grouped=grouped)
    measure = f"Step lateness, p99, {case} at 120 Hz on {RAMPS // PER_BUS} buses"
    yield compared(measure, quiet, bare, "ms", 2, "a bare `anyio.sleep` loop")
    yield compared(
        f"The same while one client floods, {case}", loud, quiet, "ms", 2, "no flood", note
    )


def _lateness(
    quick: bool, peer: str, flood: list[str], *, grouped: bool
) -> tuple[float, float, float, str]:
    """Every step counts, from the first to the last. Transfers take no time on the wire.

    Returns the lateness of a bare loop, in peace and under the flood, and the flood's rate.
    The flood changes the code of one more light on the first bus, from when the fades have begun.
    """
    board, names = rig.lights(RAMPS, PER_BUS)
    rates: list[list[float]] = []

    def fades(steps: int, flooded: bool) -> float:
        wanted = [FIRST_CODE + CODES_PER_STEP * step for step in range(1, steps + 1)]
        daemon.call("backlight.set", device="all", code=FIRST_CODE)
        daemon.fades_started()
        before = _settled(daemon)
        daemon.records()
        for name in ["all"] if grouped else names:
            daemon.call("backlight.set", device=name, code=wanted[-1], fade_ms=steps * 1000 / 120)
        # A flood pushes these events out of the log; without one, asking can wait.
        started = daemon.fades_started() if flooded else {}
        began = time.monotonic()
        if flooded:
            flooder.send_signal(signal.SIGCONT)
        time.sleep(steps * FRAME_S + 0.05)
        while _fading(daemon):
            time.sleep(0.05)
        if flooded:
            flooder.send_signal(signal.SIGSTOP)
            after, lasted = _settled(daemon), time.monotonic() - began
            rates.append([(after[key] - before[key]) / lasted for key in ("requests", "refused")])
        started |= daemon.fades_started()
        records, lateness = daemon.records(), []
        if flooded and not records["flooded"]:
            raise Unsound("the flood never reached the bus")
        for name in names:
            writes = figures.codes("rt4539a", records[name])
            lateness += figures.step_lateness(writes, started[name], wanted)
        return figures.p99(lateness)

    with (
        rig.Daemon(board + rig.light("flooded", 0, 0x60), trace=True) as daemon,
        rig.python("-m", "benchmarks.peers", peer, daemon.address, *flood) as flooder,
    ):
        flooder.send_signal(signal.SIGSTOP)
        fades(20, True)
        rates.clear()
        rounds, steps = (1, 40) if quick else (5, 180)
        bare, quiet, loud = medians(
            rounds,
            partial(anyio.run, _bare_loop, steps),
            partial(fades, steps, False),
            partial(fades, steps, True),
        )
    requests, refused = map(statistics.median, zip(*rates, strict=True))
    return bare, quiet, loud, f"{requests:.0f} requests a second, {refused:.0f} of them refused"


def _fading(daemon: rig.Daemon) -> bool:
    members = daemon.call("backlight.get", device="all")["members"]
    return any(member["fading"] for member in members.values())


def _settled(daemon: rig.Daemon) -> dict[str, int]:
    """The daemon's counts, once the last of a flood has been answered."""
    while True:
        before = daemon.call("stats")["requests"]
        time.sleep(0.01)
        stats: dict[str, int] = daemon.call("stats")
        if stats["requests"] == before + 1 and not stats["in_flight"]:
            return stats


async def _bare_loop(steps: int) -> float:
    """On anyio's default event loop. Like a fade's, its steps are due by the clock."""
    start, lateness = time.monotonic(), []
    for step in range(1, steps + 1):
        due = start + step * FRAME_S
        await anyio.sleep(max(0, due - time.monotonic()))
        lateness.append(max(0, time.monotonic() - due))
    return figures.p99(lateness)
