"""The recipes, as docs/recipes.md prints them, on the board that its `bld init` writes."""

import contextlib
import os
import queue
import re
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from bld.tools.starter import starter_board
from tests.auto.rig import Machine, Rig
from tests.client.conftest import PATIENCE_S, until
from tests.harness import cie, virtual

PAGE = (Path(__file__).parents[2] / "docs/recipes.md").read_text()
BOARD = starter_board(re.search(r"^bld init (.*) > board.toml$", PAGE, re.M)[1].split())
LIGHT = "rt4832a"


def block(heading, language):
    section = PAGE.partition(f"\n## {heading}")[2].partition("\n## ")[0]
    (code,) = re.findall(rf"^```{language}\n(.*?)^```", section, re.S | re.M)
    return code


def install(folder, name, script):
    (folder / name).write_text(f"#!/bin/sh\n{script}\n")
    (folder / name).chmod(0o755)


@pytest.fixture
def shell(daemon, tmp_path):
    """Runs a line of the page, with this Python's `bld` on the path; gives its output."""
    install(tmp_path, "bld", f'exec "{sys.executable}" -m bld "$@"')
    daemon.env["PATH"] = f"{tmp_path}:{os.environ['PATH']}"
    return lambda line: subprocess.check_output(line, shell=True, env=daemon.env, text=True)


@contextlib.contextmanager
def running(daemon, *command):
    """A process, and a function that waits for the next line that it prints."""
    pipes, lines = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}, queue.Queue()
    with subprocess.Popen(command, env=daemon.env, text=True, **pipes) as process:
        reader = threading.Thread(target=lambda: [lines.put(line) for line in process.stdout])
        reader.start()
        try:
            yield process, lambda: lines.get(timeout=PATIENCE_S).strip()
        finally:
            process.kill()
            reader.join()


def shows(daemon, level):
    """Waits until the twin gives that level's current; the board's limit is 20 mA."""
    expected = pytest.approx(20 * cie(level), abs=0.013)
    until(lambda: daemon.call("sim.inspect")["backlight_ma"] == expected)


def test_brightness_keys(daemon, shell):
    brighter, darker, blank, value = block("Brightness keys", "sh").splitlines()
    daemon.start(BOARD).call("backlight.set", level=0.4)
    shell(brighter)
    shows(daemon, 0.45)
    shell(blank)
    shows(daemon, 0)
    shell(blank)
    shows(daemon, 0.45)
    assert shell(value) == "45\n"
    daemon.call("backlight.set", level=0.08)
    for _ in range(3):
        shell(darker)
    until(lambda: shell(value) == "1\n")
    assert daemon.call("sim.inspect")["backlight_ma"] > 0


def test_the_slider(daemon):
    daemon.start(BOARD).call("backlight.set", level=0.4)
    with running(daemon, sys.executable, "-c", block("A slider", "python")) as (slider, shown):
        assert shown() == "40"
        daemon.call("backlight.step", delta=0.2)
        assert shown() == "60"
        hold = daemon.call("backlight.hold", max_level=0.1)
        assert shown() == "60"
        daemon.call("lease.release", lease=hold["lease"])
        for typed, level in ((75, 0.75), (0, 0.01)):
            print(typed, file=slider.stdin, flush=True)
            shows(daemon, level)
        daemon.stop()
        daemon.start().call("backlight.set", level=0.3)
        until(lambda: shown() == "30")
        slider.stdin.close()
        assert slider.wait(PATIENCE_S) == 0


@virtual
async def test_the_kiosk_dims_goes_dark_and_wakes(tmp_path, monkeypatch):
    monkeypatch.setenv("BLD_SYS_ROOT", str(tmp_path))
    machine = Machine(tmp_path)
    async with Rig(machine, block("A kiosk", "toml"), devices=BOARD) as rig:
        await rig.call("backlight.set", level=0.8)
        assert [await rig.level(after, LIGHT) for after in (59, 2, 538, 2)] == [0.8, 0.2, 0.2, 0]
        machine.send()
        assert await rig.level(0.05, LIGHT) == 0.8
        machine.send(code=225)  # KEY_BRIGHTNESSUP
        assert await rig.level(1, LIGHT) == 0.85


def test_the_kiosks_holds(daemon, shell, tmp_path):
    film, night = block("A kiosk", "sh").splitlines()
    daemon.start(BOARD).call("backlight.set", level=0.8)
    install(tmp_path, "mpv", "bld get --json")
    assert re.search(r'"kept_awake": ?true', shell(film))
    assert daemon.call("status")["leases"] == []
    with running(daemon, "sh", "-c", f"exec {night}"):
        shows(daemon, 0.3)
        assert "night" in shell("bld status")
    shows(daemon, 0.8)


def test_the_display_stack(daemon, shell):
    on, off = block("A display stack", "sh").splitlines()
    daemon.start(BOARD).board.write_text(BOARD + block("A display stack", "toml"))
    shell("bld reload")
    with running(daemon, "sh", "-c", on) as (early, _):
        until(lambda: daemon.call("panel.get")["waiting_for"])
        twin = daemon.call("sim.inspect")
        assert (twin["positive_v"], twin["negative_v"], twin["backlight_ma"]) == (5.5, -5.5, 0)
        with running(daemon, sys.executable, "-c", block("A display stack", "python")) as (_, said):
            assert (said(), early.wait(PATIENCE_S)) == ("commands sent", 0)
            shows(daemon, 0.5)
            daemon.call("system.suspend")
            daemon.call("system.resume")
            assert said() == "commands sent"
            shows(daemon, 0.5)
            shell(off)
            shows(daemon, 0)
            assert daemon.call("sim.inspect")["violations"] == []
            daemon.stop(signal.SIGKILL)
            daemon.start()
            shell(on)
            shows(daemon, 0.5)
