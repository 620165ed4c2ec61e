"""One daemon for the tests that leave it running, and a scripted stand-in for the rest."""

import json
import signal
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import zmq

import bld
from bld import paths
from bld.cli import main
from tests.conftest import Daemon

PATIENCE_S = 20
BUNDLED = Path(paths.shipped("config", "board.toml")).read_text()
BOARD = (
    BUNDLED.replace("max_torch_ma =", "cooldown_ms = 0\nmax_torch_ma =").replace(
        "delay_ms = 5",
        "delay_ms = 5\npositive_range_v = [5.0, 5.8]\nnegative_range_v = [-5.8, -5.0]",
    )
    + '[panels.lcd]\non = [{ bias = "pmic" }, { wait_ms = 5 }]\n'
)


def until(condition):
    end = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < end, "it never happened"
        time.sleep(0.005)


def flash_ma(daemon):
    return daemon.call("sim.inspect", device="pmic")["flash_ma"]


@pytest.fixture(autouse=True)
def _no_outside_daemon(monkeypatch, tmp_path):
    for name in ("BLD_ADDRESS", "BLD_SERVER_KEY", "BLD_KEY_FILE", "BLD_DEVICE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("BLD_RUNTIME_DIR", "/nonexistent/bld")


@pytest.fixture(scope="package")
def _running():
    with tempfile.TemporaryDirectory(prefix="bld") as folder:
        daemon = Daemon(Path(folder))
        try:
            yield daemon.start(BOARD)
        finally:
            daemon.stop(signal.SIGKILL)
            daemon.context.destroy(linger=0)
        assert "Traceback" not in daemon.log.read_text()


@pytest.fixture
def shared(_running, _no_outside_daemon, monkeypatch):
    """A running daemon, which clients find by themselves. A test leaves no lease in it."""
    monkeypatch.setenv("BLD_RUNTIME_DIR", str(_running.runtime))
    _running.call("backlight.set", device="all", level=0.5)
    yield _running
    assert _running.call("status")["leases"] == []


@pytest.fixture
def board(shared):
    with bld.connect() as client:
        yield client


@pytest.fixture
def cli(capsys):
    """Runs a command in this process; gives its status, its output and its errors."""

    def run(*words):
        try:
            status = main(list(map(str, words)))
        except SystemExit as exit_:
            status = exit_.code
        return status, *capsys.readouterr()

    return run


class Script:
    """Sockets on which a test plays the daemon, for what a real one does not do on demand."""

    def __init__(self, folder, context, pool):
        self.folder, self.meanwhile = folder, pool.submit
        self.commands, self.events = context.socket(zmq.ROUTER), context.socket(zmq.XPUB)
        self.commands.rcvtimeo = self.events.rcvtimeo = PATIENCE_S * 1000
        self.commands.bind(f"ipc://{folder}/command.sock")
        self.events.bind(f"ipc://{folder}/events.sock")

    def expect(self, method):
        sender, frame = self.commands.recv_multipart()
        request = json.loads(frame)
        assert request["method"] == method
        return request | {"sender": sender}

    def answer(self, request, result=None, error=None):
        body = {"error": error} if error else {"result": result}
        reply = {"jsonrpc": "2.0", "id": request["id"], **body}
        self.commands.send_multipart([request["sender"], json.dumps(reply).encode()])

    def serve(self, method, call, result=None, error=None):
        """What `call` gives when its request is answered so."""
        future = self.meanwhile(call)
        self.answer(self.expect(method), result, error)
        return future.result(PATIENCE_S)

    def connect(self, **options):
        return self.serve("ping", lambda: bld.connect(self.folder, **options), {})


@pytest.fixture
def script():
    context = zmq.Context()
    with tempfile.TemporaryDirectory(prefix="bld") as folder, ThreadPoolExecutor() as pool:
        yield Script(folder, context, pool)
        context.destroy(linger=0)
