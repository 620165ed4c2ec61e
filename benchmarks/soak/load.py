"""Mixed requests in rounds. After each, the faults end and the board must come to rest."""

import select
import signal
import statistics
import subprocess
import time
from collections import Counter
from collections.abc import Iterator
from random import Random
from typing import NamedTuple

from benchmarks.soak import mix
from benchmarks.soak.crowd import CLAIMS, Crowd
from benchmarks.soak.record import Record
from benchmarks.soak.rig import BOARD, DEVICES, FLASH_ENABLE, Daemon, Report, eventually, request

ROUND_REQUESTS = 25_000
WARM_UP_REQUESTS = 20_000
"""By then the event log and the queues of the subscribers that never read are full."""
SPARE_REQUESTS = 200_000
"""For a short run in which chance has left something untried."""
TICK_S = 0.1
GROWTH_KIB = 4096

AT_REST = "at rest the flash is dark, no rail is alone, and the twins show what the daemon says"
RELOADS = "a good board file is taken, and a bad one refused"
METHODS = [*mix.WEIGHTS, "sim.inject", "system.suspend", "system.resume"]
EVENTS = ["flash.fired", "device.offline", "device.online", "device.reset", "fault.raised"]
DEEDS = ["pulses", "killed clients", "same reloads", "changed reloads", "bad reloads"]


class Usage(NamedTuple):
    memory_kib: int
    threads: int
    descriptors: int


def run(daemon: Daemon, report: Report, random: Random, count: int) -> None:
    daemon.start()
    daemon.call("ping")
    soak = Soak(daemon, random)
    crowd, size = soak.crowd, min(ROUND_REQUESTS, max(count // 4, 1000))
    usages: list[Usage] = []
    try:
        while len(usages) < 2 or crowd.sent < count + SPARE_REQUESTS * bool(soak.untried()):
            soak.storm(size)
            usage = soak.rest()
            shown = "{} KiB, {} threads, {} descriptors".format(*usage)
            report.figure(f"at rest after {crowd.sent} requests", shown)
            if crowd.sent >= max(WARM_UP_REQUESTS, count // 10):
                usages.append(usage)
            if crowd.problems[AT_REST]:
                break
    finally:
        for name, counts in (
            ("successes", crowd.successes),
            ("refusals", crowd.refusals),
            ("events", crowd.events),
            ("also", soak.deeds),
        ):
            report.figure(name, ", ".join(f"{key} {n}" for key, n in sorted(counts.items())))
        report.figure("events that the slow subscriber missed", crowd.slow.missed)
        for claim in [*CLAIMS, RELOADS, AT_REST]:
            report.check(claim, crowd.problems[claim])
    report.check("the mix tried everything", [f"no {name}" for name in soak.untried()])
    report.check("memory, threads and descriptors stay flat", _growth(usages))
    report.check("the daemon stops cleanly", daemon.stop())
    Record(daemon, BOARD).judge_budgets(report, bus_faults=True)
    report.check("the log has no traceback", daemon.bugs())


class Soak:
    def __init__(self, daemon: Daemon, random: Random) -> None:
        self.crowd = Crowd(daemon, Random(random.random()))
        self.deeds = Counter[str]()
        self._daemon = daemon
        self._random = random
        self._victim: subprocess.Popen[bytes] | None = None
        self._suspended = False
        self._reloader = daemon.connect()
        self._reloading: str | None = None

    def untried(self) -> list[str]:
        done = self.crowd.successes + self.crowd.events + self.deeds
        return [name for name in (*METHODS, *EVENTS, *DEEDS) if not done[name]]

    def storm(self, count: int) -> None:
        crowd, goal, tick_at = self.crowd, self.crowd.sent + count, 0.0
        while crowd.sent < goal:
            crowd.fill()
            crowd.listen()
            if time.monotonic() > tick_at:
                self._tick()
                tick_at = time.monotonic() + TICK_S
        self._kill_victim()
        crowd.drain()
        self._end_reload()

    def rest(self) -> Usage:
        """Nothing here ends a lease or puts out a light: the daemon must do that by itself."""
        daemon = self._daemon
        for device in daemon.call("describe")["devices"]:
            for fault in mix.BUS_FAULTS:
                daemon.call("sim.inject", device=device, fault=fault, active=False)
        daemon.ask("panel.off", panel="side")
        daemon.call("system.resume")
        daemon.write_board(BOARD)
        daemon.call("system.reload")
        self.crowd.problems[AT_REST] += eventually(lambda: list(self._unrest()))
        self.crowd.flush()
        self.deeds["pulses"] = daemon.call("sim.inspect", device="pmic")["pulses"]
        # The lowest of several looks, as closed connections and retired threads linger a little.
        looks = []
        for _ in range(10):
            time.sleep(0.03)
            looks.append((daemon.usage("VmRSS"), daemon.usage("Threads"), daemon.descriptors()))
        return Usage(*map(min, zip(*looks, strict=True)))

    def _tick(self) -> None:
        crowd, chance = self.crowd, self._random.random
        self._daemon.require_alive()
        crowd.require_progress()
        crowd.read_events(crowd.slow, 20)
        if chance() < 0.3:
            crowd.change_mix()
        crowd.insist()
        if chance() < 0.5:
            crowd.send("sim.inject", mix.injection(self._random))
        if self._suspended or chance() < 0.04:
            crowd.send("system.resume" if self._suspended else "system.suspend", {})
            self._suspended = not self._suspended
        if self._reloader.poll(0):
            self._end_reload()
        elif self._reloading is None and chance() < 0.15:
            self._begin_reload()
        if self._victim is None:
            self._victim = self._daemon.spawn("benchmarks.soak.victim", stdout=subprocess.PIPE)
        elif _has_spoken(self._victim) and chance() < 0.5:
            self._kill_victim()

    def _kill_victim(self) -> None:
        victim, self._victim = self._victim, None
        if victim is not None:
            victim.kill()
            held_a_lease = bool(victim.communicate()[0])
            self.deeds["killed clients"] += held_a_lease and victim.returncode == -signal.SIGKILL

    def _begin_reload(self) -> None:
        kinds = ["same", "changed", "changed", "bad"]
        self._reloading = kind = self._random.choice(kinds)
        if kind == "bad":
            self._daemon.write_board(self._random.choice(mix.BAD_BOARDS))
        else:
            self._daemon.write_board(BOARD if kind == "same" else mix.changed_board(self._random))
        self._reloader.send_json(request("system.reload", {}))

    def _end_reload(self) -> None:
        kind, self._reloading = self._reloading, None
        if kind is None:
            return
        answer = self._daemon.receive(self._reloader)
        refusal = answer["error"]["data"]["kind"] if "error" in answer else None
        if refusal == ("invalid" if kind == "bad" else None):
            self.deeds[f"{kind} reloads"] += 1
        elif refusal != "busy":
            self.crowd.problems[RELOADS].append(f"a {kind} file got {answer}")

    def _unrest(self) -> Iterator[str]:
        daemon = self._daemon
        daemon.ask("faults.clear")
        status = daemon.call("status")
        yield from (f"a lease lives on: {lease}" for lease in status["leases"])
        if waiting := daemon.call("stats")["in_flight"]:
            yield f"{waiting} requests are in flight"
        for name in DEVICES:
            said, twin = status["devices"][name], daemon.call("sim.inspect", device=name)
            self.crowd.judge_twin(name, twin)
            light = said["backlight"]
            if not said["online"] or light["fading"]:
                yield f"{name} is not settled: {said}"
            if abs(twin["backlight_ma"] - light["current_ma"]) > 0.1:
                yield f"{name} gives {twin['backlight_ma']} mA, and the daemon says {light}"
            if said["flash"] and (twin["flash_ma"] or twin["registers"]["0A"] & FLASH_ENABLE):
                yield f"the flash is lit or armed: {twin}"
            if bias := said["bias"]:
                if status["panels"]["main"]["state"] == "on" and not twin["positive_v"]:
                    yield "the panel is said to be on, without its rails"
                for rail in ("positive_v", "negative_v"):
                    if abs(twin[rail] - bias[rail] * bias["on"]) > 0.01:
                        yield f"{rail} is {twin[rail]}, and the daemon says {bias}"


def _has_spoken(child: subprocess.Popen[bytes]) -> bool:
    assert child.stdout is not None
    return bool(select.select([child.stdout], [], [], 0)[0])


def _growth(usages: list[Usage]) -> Iterator[str]:
    """Compares the first third of the rounds after the warm-up with the last."""
    if len(usages) < 2:
        yield "too few rounds to tell"
        return
    third = max(len(usages) // 3, 1)
    for index, allowed in enumerate(Usage(GROWTH_KIB, 0, 0)):
        values = [usage[index] for usage in usages]
        early, late = statistics.median_high(values[:third]), statistics.median_low(values[-third:])
        if late > early + allowed:
            yield f"{Usage._fields[index]} grew from {early} to {late}"
