"""Rounds of hardships. In each, the flash is ended in every way and the panel is cycled."""

import contextlib
import json
import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from random import Random

from benchmarks.soak import hardships
from benchmarks.soak.record import LATE_S, Interval, Record
from benchmarks.soak.rig import BOARD, DEVICES, Daemon, Json, Report, eventually, request

STRICT_BOARD = (
    BOARD.replace("cooldown_ms = 20", "cooldown_ms = 200")
    .replace("budget_mas = 400", "budget_mas = 420")
    .replace("budget_window_s = 1", "budget_window_s = 5")
)
"""Its full torch spends the budget in 2.1 s, and a restart fits into the window."""
NOTICE_S = 1.0
"""For a signal or a closed connection to reach a daemon on a busy machine."""
LONG_MS = 5000
FULL_PULSE: Json = {"current_ma": 1000, "duration_ms": 128}


def run(daemon: Daemon, report: Report, random: Random, count: int) -> None:
    trials = Trials(daemon)
    for number in range(count):
        names = [name for name in trials.hardships if not number or random.random() < 0.5]
        report.figure(f"round {number + 1}", ", ".join(names) or "no hardship")
        with contextlib.ExitStack() as stack:
            for name in names:
                stack.enter_context(trials.hardships[name]())
            for trial in random.sample(trials.all, len(trials.all)):
                trials.make_noise(random.uniform(0.9, 1))
                trial()
        trials.recover()
    report.check("each stalled output flows again, and leaked descriptors return", trials.stuck)
    report.check("every stop is clean", trials.unclean + daemon.stop())
    record = Record(daemon, STRICT_BOARD, trials.unattended)
    report.check("the flash is lit only while a client wants it", record.overtime(trials.permits))
    report.check("each pulse is followed by its rest", record.short_rests())
    record.judge_budgets(report, bus_faults=False)
    report.check("rails, lines and backlight are never out of order", record.disorder())
    report.check("the rails are as the panel's state says", record.misstated(trials.panel_states))
    report.check("no twin records a violation", trials.violations)
    report.check("the log has no traceback", daemon.bugs())


class Trials:
    def __init__(self, daemon: Daemon) -> None:
        self.permits: list[Interval] = []
        self.unattended: list[Interval] = []
        self.panel_states: list[tuple[float, bool]] = []
        self.stuck: list[str] = []
        self.unclean: list[str] = []
        self.violations: list[str] = []
        self.all: list[Callable[[], None]] = [
            *(self.expiry, self.off, self.revocation, self.forbidding_hold, self.dead_client),
            *(self.suspend, self.stop, self.kill, self.heat, self.capture, self.panel),
        ]
        self._daemon = daemon
        self._log, self._trace = daemon.folder / "log.pipe", daemon.folder / "trace.pipe"
        self._outputs = {
            "log": (hardships.pipe(self._log, daemon.log), b"reloaded"),
            "trace": (hardships.pipe(self._trace, daemon.folder / "trace"), b'"i2c"'),
            "systemd": (hardships.systemd(daemon), b"WATCHDOG=1"),
        }
        """Each with what must come through after a stall."""
        self.hardships: dict[str, Callable[[], contextlib.AbstractContextManager[None]]] = {
            **{f"stalled {name}": each.stalled for name, (each, _) in self._outputs.items()},
            "stalled disk": partial(hardships.stalled_disk, daemon),
            "leaked connections": partial(hardships.leaked_connections, daemon),
            "batches": partial(hardships.batches, daemon),
        }
        daemon.write_board(STRICT_BOARD)
        self._start()
        daemon.call("panel.on", panel="main")
        self._descriptors = daemon.descriptors()

    def make_noise(self, level: float) -> None:
        """Give each output something to say, and the power budget something to dim."""
        call = self._daemon.call
        call("backlight.set", device="all", level=level)
        call("faults.clear")
        call("sim.inject", device="pmic", fault="boost_over_current", duration_ms=1)

    def recover(self) -> None:
        daemon = self._daemon
        for output, _ in self._outputs.values():
            output.mark()
        self.stuck += eventually(lambda: list(self._stuck()))
        self._inspect()
        daemon.require_alive()

    def expiry(self) -> None:
        with self._permit(LATE_S) as due:
            due.append(self._torch(lease_ms=200)["expires_at"])

    def off(self) -> None:
        """It also ends a torch that is still waiting to take the place of another."""
        with self._permit():
            self._torch()
            with self._daemon.connect() as client:
                client.send_json(request("flash.torch", {"current_ma": 25, "lease_ms": LONG_MS}))
                client.send_json(request("flash.off", {}))
                self._daemon.receive(client)
                self._daemon.receive(client)

    def revocation(self) -> None:
        with self._permit():
            self._daemon.ask("lease.revoke", number=self._torch()["number"])

    def forbidding_hold(self) -> None:
        with self._permit():
            self._torch()
            hold = self._daemon.call("flash.hold", max_current_ma=0, lease_ms=60_000)
        self._daemon.ask("flash.torch", current_ma=25, lease_ms=200)
        self._daemon.call("lease.release", lease=hold["lease"])

    def dead_client(self) -> None:
        """Its torch ends, and so does the one that waits in its batch."""
        torch = {"current_ma": 25, "lease_ms": LONG_MS}
        slow = request("camera.capture", {"screen": "cover", "duration_ms": 10_000})
        with self._permit(NOTICE_S):
            with self._daemon.connect() as client:
                self._daemon.call("flash.torch", client, while_connected=True, **torch)
                client.send_json([slow, request("flash.torch", torch)])
                self._daemon.call("ping", client)
            time.sleep(LATE_S)

    def suspend(self) -> None:
        """Neither a torch nor a restart wakes the board."""
        with self._permit():
            self._torch()
            self._daemon.call("system.suspend")
        self.panel_states.append((time.monotonic(), False))
        self._daemon.ask("flash.torch", current_ma=25, lease_ms=200)
        self._inspect()
        self._restart()
        self.panel_states.append((time.monotonic(), False))
        self._daemon.call("system.resume")
        self._note_panel()

    def stop(self) -> None:
        self._inspect()
        with self._permit(NOTICE_S):
            self._torch()
            self._daemon.process.terminate()
        self._restart()

    def kill(self) -> None:
        self._inspect()
        with self._permit():
            self._torch()
            killed_at = time.monotonic()
            self._daemon.process.kill()
            self._daemon.process.wait()
            status, output = self._daemon.safe_off()
        self.unattended.append((killed_at, time.monotonic()))
        self.unclean += [f"safe-off: status {status}: {output}"] * bool(status)
        self._start()
        self._note_panel()

    def heat(self) -> None:
        """Ask for more than the budget, and for more again from the next daemon."""
        with self._permit(LATE_S) as due:
            due.append(self._torch(current_ma=200, lease_ms=3500)["expires_at"])
        self._inspect()
        self._restart()
        with self._permit(LATE_S) as due:
            answer = self._daemon.ask("flash.torch", current_ma=200, lease_ms=2000)
            due += [answer["result"]["expires_at"]] if "result" in answer else []

    def capture(self) -> None:
        """Pre-flashes at the board's limits, and then a pulse whose deadline has passed."""
        pre: Json = {
            "pre_flashes": 2,
            "pre_current_ma": 1000,
            "pre_duration_ms": 128,
            "pre_gap_ms": 0,
        }
        with self._permit():
            self._daemon.call("camera.capture", **FULL_PULSE, **pre)
        deadline = {"deadline": time.monotonic()}
        time.sleep(LATE_S)
        with self._daemon.connect() as client:
            late = request("flash.fire", {"current_ma": 100, "duration_ms": 32}) | deadline
            client.send_json(late)
            self._daemon.receive(client)

    def panel(self) -> None:
        for method in ("panel.off", "panel.on"):
            self._daemon.call(method, panel="main")
            self._note_panel()

    @contextlib.contextmanager
    def _permit(self, grace_s: float = 0) -> Iterator[list[float]]:
        """Allow light until the block ends, or until the time that it appends. Await the dark."""
        began, due = time.monotonic(), list[float]()
        yield due
        end = max(due, default=time.monotonic()) + grace_s
        eventually(lambda: ["lit"] if self._daemon.last_sight().flash_ma else [])
        self.permits.append((began, min(end, time.monotonic())))

    def _torch(self, current_ma: float = 25, lease_ms: float = LONG_MS) -> Json:
        return dict(self._daemon.call("flash.torch", current_ma=current_ma, lease_ms=lease_ms))

    def _start(self) -> None:
        self._daemon.start("--twins", self._daemon.twins, "--trace", self._trace, log=self._log)
        self._daemon.call("ping")

    def _restart(self) -> None:
        self.unclean += self._daemon.stop()
        self._start()
        self._note_panel()

    def _note_panel(self) -> None:
        state = self._daemon.call("panel.get", panel="main")["state"]
        if state in ("on", "off"):
            self.panel_states.append((time.monotonic(), state == "on"))

    def _inspect(self) -> None:
        """A process takes its twins' violations with it."""
        for name in DEVICES:
            self.violations += self._daemon.call("sim.inspect", device=name)["violations"]

    def _stuck(self) -> Iterator[str]:
        daemon = self._daemon
        daemon.ask("system.reload")
        for name, (output, sign) in self._outputs.items():
            if sign not in output.since_mark():
                yield f"the {name} output has no {sign!r} since its stall"
        level = daemon.call("backlight.get", device="cover")["user_level"]
        saved = json.loads(daemon.levels.read_text())["levels"] if daemon.levels.exists() else {}
        if not math.isclose(saved.get("cover", -1), level, abs_tol=0.01):
            yield f"the level is {level}, and saved are {saved}"
        if (count := daemon.descriptors()) > self._descriptors + 4:
            yield f"{count} descriptors, after {self._descriptors} at first"
