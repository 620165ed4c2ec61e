"""`bld auto`, `hold`, `status`, `top` and `doctor` as real processes."""

import contextlib
import json
import re
import signal
import subprocess
import sys
from pathlib import Path

from bld.config import parse_board
from bld.tools.doctor.auto import auto_findings
from tests.auto.rig import CELL, DEVICES, EXAMPLE, HEAT
from tests.client.conftest import until

PAGE = Path(__file__).parents[2] / "docs/auto.md"


@contextlib.contextmanager
def running(daemon, *words):
    command = [sys.executable, "-m", "bld", *map(str, words)]
    with subprocess.Popen(command, env=daemon.env, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def light(daemon):
    return daemon.call("backlight.get", device="pmic")


def test_it_explains_its_cap_follows_restarts_and_reloads_and_leaves_nothing(machine, daemon):
    daemon.board.write_text(EXAMPLE)
    machine.celsius(80)
    machine.lux(10_000)
    with running(daemon, "auto", daemon.board) as auto:
        assert "waiting for the daemon" in auto.stderr.readline()
        daemon.start()
        until(lambda: (light(daemon)["user_level"], light(daemon)["level"]) == (1, 0.5))
        for command in ("status", "top"):
            assert "capped at 50 %: cpu-thermal is at 80 °C" in daemon.bld(command).stdout
        daemon.stop(signal.SIGKILL)
        daemon.start()
        until(lambda: light(daemon)["level"] == 0.5)
        daemon.board.write_text(DEVICES + HEAT.replace("0.5", "0.4"))
        daemon.call("system.reload")
        until(lambda: light(daemon)["level"] == 0.4)
        daemon.board.write_text(DEVICES + HEAT.replace("0.5", "0.3"))
        auto.send_signal(signal.SIGHUP)
        until(lambda: light(daemon)["level"] == 0.3)
        auto.terminate()
        assert auto.wait(20) == 0
        assert "Traceback" not in auto.stderr.read()
    until(lambda: daemon.call("status")["leases"] == [])


def test_hold_lasts_for_its_command_or_its_process(daemon):
    daemon.start(DEVICES)
    get = [sys.executable, "-m", "bld", "get", "--json"]
    seen = json.loads(daemon.bld("hold", "80%", "-d", "pmic", "--label", "film", "--", *get).stdout)
    assert (seen["level"], seen["hold"]["label"], seen["kept_awake"]) == (0.8, "film", True)
    assert daemon.bld("hold", "--", "sh", "-c", "exit 7").returncode == 7
    assert daemon.bld("hold", "--max", "20%", "--for", "10ms").stdout == "pmic  capped at 20%\n"
    assert "not a level" in daemon.bld("hold", "80").stderr
    with running(daemon, "hold") as hold:
        until(lambda: light(daemon).get("kept_awake"))
        assert light(daemon)["level"] == 0.5
        daemon.call("lease.revoke", number=daemon.call("status")["leases"][0]["number"])
        assert (hold.wait(20), hold.stderr.read()) == (1, "bld: the hold ended early: revoked\n")


def test_doctor_finds_the_sensors_and_names_what_there_is_instead(machine):
    machine.write(CELL, present=0)
    auto = parse_board(EXAMPLE.replace('"cpu-thermal"', '"cpu"')).auto
    found = dict(auto_findings(auto))
    assert found["auto.ambient[0]"].text.endswith("iio:device3, at 100 lux")
    assert found["auto.limit[0]"].text.endswith("there are cpu-thermal")
    assert [found[f"auto.limit[{n}]"].verdict for n in (0, 1)] == ["problem", "problem"]


def test_the_pages_rules_are_valid():
    rules = re.findall(r"```toml\n(.*?)```", PAGE.read_text(), re.DOTALL)
    auto = parse_board(DEVICES + "".join(rules)).auto
    assert (len(auto.ambient), len(auto.idle), len(auto.limit)) == (1, 1, 2)
