"""The log and the trace: stalls, a full disk, rotation and restarts."""

import json
import os
import resource
import signal
import subprocess
import sys
import threading

import pytest
import zmq

from bld.errors import BldError
from bld.server.spool import Spool
from bld.server.tracefile import TraceFile
from tests.client.conftest import PATIENCE_S, until
from tests.control.boards import pmic


def records(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def test_a_stalled_spool_keeps_its_bound_and_counts_the_rest():
    entered, go_on, written = threading.Event(), threading.Event(), []

    def write(items, dropped):
        entered.set()
        go_on.wait(PATIENCE_S)
        written.append((items, dropped))

    spool = Spool("test", 30, write)
    spool.put("first", 10)
    assert entered.wait(PATIENCE_S)
    for number in range(10):
        spool.put(number, 10)
    go_on.set()
    until(lambda: len(written) == 2)
    assert written == [(["first"], 0), ([0, 1, 2], 7)]


def test_a_log_that_nobody_reads_stops_nothing_and_says_what_it_lost(daemon):
    daemon.board.write_text(pmic())
    command = [sys.executable, "-m", "bld", "run", "--simulate", daemon.board]
    daemon.log.touch()
    daemon.process = subprocess.Popen(command, env=daemon.env, stderr=subprocess.PIPE)
    with daemon.process.stderr as log:
        daemon.call("ping")
        daemon.board.write_text(pmic("".join(f"{'k' * 50}{n} = 1\n" for n in range(20))))
        with daemon.socket(zmq.REQ) as client:
            for _ in range(200):  # Each logs the 20 unknown keys: 800 kB in all.
                client.send_json({"jsonrpc": "2.0", "id": 1, "method": "system.reload"})
                assert "error" in client.recv_json()
        daemon.call("flash.torch", lease_ms=50)
        until(lambda: not daemon.call("sim.inspect")["flash_ma"])
        assert int(next(line for line in log if b"lines_dropped" in line).split(b"=")[1]) > 0


def test_a_trace_that_nobody_opens_stops_nothing(daemon):
    os.mkfifo(pipe := daemon.folder / "trace")
    daemon.start(pmic(), "--trace", pipe)
    assert daemon.call("flash.fire", current_ma=100, duration_ms=1)["outcome"] == "fired"
    assert daemon.stop() == 0


def test_the_trace_of_a_crash_outlasts_the_restart(daemon):
    trace = daemon.folder / "trace"
    daemon.start(pmic(), "--trace", trace)
    daemon.call("backlight.set", code=123)
    daemon.stop(signal.SIGKILL)
    daemon.start(pmic(), "--trace", trace)
    writes = [r["data"] for r in records(daemon.folder / "trace.1") if r.get("reg") == 0x05]
    assert writes[-1] == [123]


def test_a_full_disk_costs_records_and_the_trace_says_how_many(daemon):
    trace = daemon.folder / "trace"
    daemon.start(pmic().replace("chip =", "poll_ms = 60000\nchip ="), "--trace", trace)
    daemon.call("backlight.set", code=1)
    until(lambda: records(trace)[-1].get("reg"))
    before = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
    full = trace.stat().st_size + 10, before[1]
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, full)
    for code in range(2, 50):
        daemon.call("backlight.set", code=code)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, before)
    daemon.call("backlight.set", code=50)
    daemon.stop()
    (resumed,) = [record for record in records(trace) if "dropped" in record]
    assert resumed["dropped"] == resumed["data"][0] - 2 > 0
    assert f"records_dropped={resumed['dropped']}" in daemon.log.read_text()
    assert "records are missing" in daemon.bld("trace", trace).stderr


def test_a_long_trace_keeps_four_files_that_each_begin_with_the_board(tmp_path):
    (board := tmp_path / "board").touch()
    trace = TraceFile(str(tmp_path / "t"), 100, str(board))
    trace.describe("version = 1")
    for number in range(100):
        trace.record({"t": number})
        trace.spool.finish()
    files = [records(tmp_path / name) for name in ("t.3", "t.2", "t.1", "t")]
    assert len(list(tmp_path.glob("t*"))) == 4
    assert all((file[0]["version"], file[0]["board"]) == (1, "version = 1") for file in files)
    kept = [record["t"] for file in files for record in file]
    assert 4 < len(kept) < 40
    assert kept == list(range(100 - len(kept), 100))


def test_rotation_never_overwrites_the_board_file(tmp_path):
    (board := tmp_path / "t.2").write_text("version = 1")
    with pytest.raises(BldError, match="overwrite the board file"):
        TraceFile(str(tmp_path / "t"), 100, str(board))
