"""Calls of both clients: types, errors, threads, tasks, and a daemon that dies."""

import ast
import asyncio
import gc
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import bld
from bld.protocol import results
from tests.client.conftest import PATIENCE_S, until

PULSE = {"current_ma": 300, "duration_ms": 32}


def test_a_result_is_the_protocols_struct(board):
    state = board.backlight.set(device="tablet", level=0.5)
    assert type(state) is results.BacklightState
    assert state.current_ma == pytest.approx(0.184 * 20, abs=0.02)
    assert board.status().devices["tablet"].backlight == state


def test_the_stub_has_the_names_of_the_package():
    stub = ast.parse(Path(bld.__file__).with_suffix(".pyi").read_text())
    names = {alias.name for node in stub.body for alias in getattr(node, "names", ())}
    assert names == set(bld.__all__)
    assert all(getattr(bld, name).__name__ == name for name in names - {"Grant"})


def test_refusals_are_typed_and_leave_the_client_usable(board):
    with pytest.raises(bld.UnknownDevice, match="tablet"):
        board.backlight.get(device="tablte")
    with pytest.raises(bld.Limit, match="max_flash_ma"):
        board.flash.fire(current_ma=1400, duration_ms=32)
    with pytest.raises(TypeError, match="levle"):
        board.backlight.set(levle=0.5)
    with pytest.raises(bld.Limit, match="65536 bytes"):
        board.backlight.get(device="x" * 70_000)
    deep = []
    for _ in range(40):
        deep = [deep]
    for value in (float("nan"), object(), "\ud800", deep):
        with pytest.raises((bld.Invalid, bld.Limit)):
            board.call("backlight.set", device="tablet", level=value)
    assert board.backlight.get(device="tablet").level == pytest.approx(0.5, abs=0.001)


def test_threads_get_their_own_answers(board):
    names = ["pmic", "tablet", "cover", "keypad", "monitor"] * 40
    with ThreadPoolExecutor(8) as pool:
        assert [s.device for s in pool.map(lambda n: board.backlight.get(device=n), names)] == names


async def test_tasks_get_their_own_answers_around_a_cancelled_one(shared):
    async with bld.connect_async() as board:
        fade = asyncio.create_task(
            board.backlight.set(device="cover", level=1, fade_ms=60_000, wait=True)
        )
        names = ["pmic", "tablet", "keypad"] * 30
        states = await asyncio.gather(*(board.backlight.get(device=name) for name in names))
        assert [state.device for state in states] == names
        fade.cancel()
        assert not (await board.backlight.stop(device="cover")).fading
        assert (await board.backlight.get(device="tablet")).device == "tablet"


def test_a_fade_may_outlast_the_timeout(script):
    with script.connect(timeout=0.4) as board:
        waiting = script.meanwhile(board.call, "backlight.set", level=1, wait=True)
        fade = script.expect("backlight.set")
        for _ in range(5):
            script.answer(script.expect("ping"), {})
        script.answer(fade, "done")
        assert waiting.result(PATIENCE_S) == "done"


def test_a_silent_daemon_gets_one_request_whose_deadline_has_passed(script):
    with script.connect(timeout=0.3) as board:
        waiting = script.meanwhile(board.flash.fire, **PULSE)
        request = script.expect("flash.fire")
        with pytest.raises(bld.Unreachable, match=r"did not answer flash\.fire"):
            waiting.result(PATIENCE_S)
        assert request["params"]["deadline"] < time.monotonic()
        script.answer(request, "too late")
        script.expect("ping")
        assert script.serve("stats", lambda: board.call("stats"), "in time") == "in time"


def test_a_frozen_daemon_does_not_fire_when_it_thaws(shared):
    pulses = shared.call("sim.inspect", device="pmic")["pulses"]
    refused = shared.call("stats")["refused"]
    with bld.connect(timeout=0.5) as board:
        shared.process.send_signal(signal.SIGSTOP)
        try:
            os.waitid(os.P_PID, shared.process.pid, os.WSTOPPED)
            with pytest.raises(bld.Unreachable):
                board.flash.fire(**PULSE)
        finally:
            shared.process.send_signal(signal.SIGCONT)
        until(lambda: shared.call("stats")["refused"] > refused)
        assert board.sim.inspect(device="pmic")["pulses"] == pulses


def test_a_client_its_lease_and_its_stream_live_through_a_kill(daemon):
    daemon.start()
    with (
        bld.connect(daemon.runtime, timeout=3600) as board,
        board.events("system") as events,
        board.flash.torch(current_ma=50) as torch,
        ThreadPoolExecutor() as pool,
    ):
        fade = pool.submit(board.backlight.set, device="cover", level=1, fade_ms=1e6, wait=True)
        until(lambda: board.backlight.get(device="cover").fading)
        daemon.stop(signal.SIGKILL)
        with pytest.raises(bld.Unreachable, match="went away"):
            fade.result(PATIENCE_S)
        with pytest.raises(bld.Unreachable, match=f"not running at {daemon.runtime}"):
            board.flash.fire(**PULSE)
        assert torch.wait(PATIENCE_S) == "unreachable"
        assert events.get(PATIENCE_S).event == "stream.disconnected"

        daemon.start()
        assert [events.get(PATIENCE_S).event for _ in "12"] == [
            "stream.restarted",
            "system.started",
        ]
        twin = board.sim.inspect(device="pmic")
        assert (twin["pulses"], twin["flash_ma"]) == (0, 0)
        assert not board.backlight.get(device="cover").fading


def test_a_stale_socket_does_not_hide_a_live_daemon(shared, monkeypatch):
    stale = shared.folder / "stale"
    stale.mkdir()
    with socket.socket(socket.AF_UNIX) as left_over:
        left_over.bind(str(stale / "command.sock"))
    monkeypatch.setattr("bld.paths.client_runtime_dirs", lambda: [stale, shared.runtime])
    with bld.connect() as board:
        assert board.ping().run == shared.call("ping")["run"]


def test_a_user_outside_the_group_is_told_which_to_join(script):
    os.chmod(script.folder, 0o755)
    os.chmod(f"{script.folder}/command.sock", 0o060)
    program = f"""
import grp, os, bld
connect = bld.connect
if os.geteuid() == 0:
    os.setgroups([]), os.setgid(65534), os.setuid(65534)
connect({script.folder!r})
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    path = Path(script.folder, "command.sock")
    assert f"no permission to use {path}; join the group {path.group()} " in done.stderr


def test_what_a_newer_daemon_adds_is_tolerated(script):
    shot = {"device": "d", "outcome": "dazzled", "started_at": 1, "ended_at": 2, "lux": 9, **PULSE}
    with script.connect() as board:
        found = script.serve(
            "flash.fire", lambda: board.flash.fire(**PULSE), shot | {"pre_flashes": [shot]}
        )
        assert (found.outcome, found.pre_flashes[0].outcome) == ("dazzled", "dazzled")
        error = {"code": -32099, "message": "no", "data": {"kind": "eclipse", "code": 7}}
        with pytest.raises(bld.RequestError) as refused:
            script.serve("ping", board.ping, error=error)
        assert (refused.value.kind, refused.value.data) == ("eclipse", {"code": 7})
        with pytest.raises(bld.BldError, match="install its version"):
            script.serve("ping", board.ping, {"t": 1})


def test_closing_wakes_a_waiting_call(script):
    board = script.connect()
    waiting = script.meanwhile(board.panel.on)
    script.expect("panel.on")
    board.close()
    for call in (lambda: waiting.result(PATIENCE_S), board.ping):
        with pytest.raises(bld.BldError, match="closed"):
            call()


def test_closed_and_dropped_clients_leave_no_thread_or_descriptor(shared):
    def used():
        return threading.active_count(), len(os.listdir("/proc/self/fd"))

    gc.collect()
    threads, descriptors = used()
    for _ in range(5):
        with bld.connect() as board:
            board.events(), board.backlight.hold(device="cover", level=1).release()
        bld.connect().ping()
    until(lambda: used()[0] <= threads and used()[1] <= descriptors)


def test_a_forked_child_is_told_to_connect_again(shared):
    program = """
import os, bld
with bld.connect() as board:
    if os.fork():
        os.wait()
        print(board.ping().run)
    else:
        board.ping()
"""
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, timeout=PATIENCE_S
    )
    assert "connect again in the child" in done.stderr
    assert done.stdout.strip() == shared.call("ping")["run"]
