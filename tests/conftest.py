"""The `daemon` fixture: a real `bld run --simulate`, in folders of its own."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import zmq
from hypothesis import HealthCheck, settings

EXAMPLES = int(os.environ.get("BLD_FUZZ_EXAMPLES", "100"))

settings.register_profile(
    "bld",
    max_examples=EXAMPLES,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("bld")

# A shell's background job starts with Ctrl-C ignored, and would hand that on to every child.
signal.signal(signal.SIGINT, signal.default_int_handler)


class Daemon:
    """`start()` it, with a board's text or the bundled board; `call()` uses a plain REQ socket."""

    def __init__(self, folder):
        self.folder = folder
        self.runtime, self.state = folder / "run", folder / "state"
        self.board, self.log = folder / "board.toml", folder / "log"
        self.env = os.environ | {
            "BLD_RUNTIME_DIR": str(self.runtime),
            "BLD_STATE_DIR": str(self.state),
        }
        self.process = None
        self.context = zmq.Context()

    def start(self, text=None, *arguments, simulate=True):
        if text is not None:
            self.board.write_text(text)
        board = [str(self.board)] if self.board.exists() else []
        with self.log.open("a") as log:
            mode = ["--simulate"] if simulate else []
            command = [sys.executable, "-m", "bld", "run", *mode, *board, *arguments]
            self.process = subprocess.Popen(command, env=self.env, stderr=log)
        with self.socket(zmq.REQ) as socket:
            socket.send_json({"jsonrpc": "2.0", "id": 0, "method": "ping"})
            while not socket.poll(50):
                assert self.process.poll() is None, self.log.read_text()
        return self

    def socket(self, kind, **options):
        socket = self.context.socket(kind)
        for name, value in {
            "linger": 0,
            "rcvtimeo": 30_000,
            "reconnect_ivl": 10,
            **options,
        }.items():
            setattr(socket, name, value)
        socket.connect(f"ipc://{self.runtime}/{'events' if kind == zmq.SUB else 'command'}.sock")
        return socket

    def ask(self, method, **params):
        with self.socket(zmq.REQ) as socket:
            socket.send_json({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
            return json.loads(socket.recv())

    def call(self, method, **params):
        answer = self.ask(method, **params)
        assert "result" in answer, answer
        return answer["result"]

    def bld(self, *arguments, **options):
        """Run a command against this daemon."""
        command = [sys.executable, "-m", "bld", *map(str, arguments)]
        return subprocess.run(
            command, env=self.env, capture_output=True, text=True, timeout=60, **options
        )

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(30)


@pytest.fixture
def daemon():
    # Not tmp_path, which is too long for a socket's address.
    with tempfile.TemporaryDirectory(prefix="bld") as folder:
        daemon = Daemon(Path(folder))
        yield daemon
        daemon.context.destroy(linger=0)
        if daemon.process is not None:
            daemon.stop(signal.SIGKILL)
            assert "Traceback" not in daemon.log.read_text()
