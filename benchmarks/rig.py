"""Real daemons on twins, the boards they run, and what Linux knows about their processes."""

import contextlib
import os
import re
import socket
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import msgspec
import zmq

from benchmarks.figures import Record, Unsound
from bld import paths

BLD = os.path.join(sysconfig.get_path("scripts"), "bld")
PATIENCE_S = 30
ENV = {name: value for name, value in os.environ.items() if not name.startswith("BLD_")}
# Each row starts a process once before it counts, and that must leave bytecode behind.
ENV.pop("PYTHONDONTWRITEBYTECODE", None)


def five_chips(keys: str = "") -> str:
    """The bundled board, with these keys added to each device."""
    text = Path(paths.shipped("config", "board.toml")).read_text()
    return re.sub(r"^chip = .*", rf"\g<0>\n{keys}", text, flags=re.MULTILINE)


def light(name: str, bus: int, address: int) -> str:
    """An RT4539A: 12 bits in one transfer, and here in proportion to the level."""
    return f"""
[devices.{name}]
chip = "rt4539a"
i2c = {{ bus = {bus}, address = {address} }}
backlight = {{ curve = "linear", ramp_hz = 120 }}
"""


def lights(count: int, per_bus: int) -> tuple[str, list[str]]:
    """A board of that many lights, which form the group `all`, and their names."""
    names = [f"light{n}" for n in range(count)]
    devices = [light(name, n // per_bus, 0x20 + n % per_bus) for n, name in enumerate(names)]
    return f"version = 1\n[groups]\nall = {names}\n{''.join(devices)}", names


def request(method: str, **params: object) -> bytes:
    return msgspec.json.encode({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})


def result(reply: bytes) -> Any:
    answer = msgspec.json.decode(reply)
    if "result" not in answer:
        raise Unsound(f"the daemon refused a request: {answer['error']['message']}")
    return answer["result"]


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    """A folder in memory, as /run and /sys are, so that no disk is measured."""
    base = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
    with tempfile.TemporaryDirectory(prefix="bld-bench-", dir=base) as folder:
        yield Path(folder)


@contextlib.contextmanager
def child(command: Sequence[str], **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(command, **{"env": ENV, **options}) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def python(*arguments: str) -> Iterator[subprocess.Popen[bytes]]:
    """Another Python, from the moment that it prints its first line."""
    with child([sys.executable, *arguments], stdout=subprocess.PIPE) as process:
        if not (process.stdout and process.stdout.readline()):
            raise Unsound(f"python {' '.join(arguments)} did not start")
        yield process


@contextlib.contextmanager
def requester(address: str) -> Iterator[zmq.Socket[bytes]]:
    req: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.REQ)
    with req:
        req.linger, req.rcvtimeo = 0, PATIENCE_S * 1000
        req.connect(address)
        yield req


class Daemon(contextlib.ExitStack):
    """`bld run`, ready and connected for as long as its `with` block lasts.

    It runs on twins, unless `BLD_SYS_ROOT` gives it a folder in place of /sys.
    """

    def __init__(self, board: str, *options: str, trace: bool = False, **env: str) -> None:
        super().__init__()
        self._seq = 0
        self._partial = b""
        try:
            self._start(board, options, trace, env)
        except BaseException:
            self.close()
            raise

    def call(self, method: str, **params: object) -> Any:
        self.socket.send(request(method, **params))
        return result(self.socket.recv())

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def records(self) -> dict[str, list[Record]]:
        """Each device's part of the trace since the last call."""
        *lines, self._partial = (self._partial + self._trace.read()).split(b"\n")
        records = defaultdict(list)
        for record in map(msgspec.json.decode, lines):
            records[record["device"]].append(record)
        return records

    def fades_started(self) -> dict[str, float]:
        """When each device's fade began, for those that began since the last call."""
        since = self.call("events.since", seq=self._seq)
        self._seq = since["seq"]
        started = [event for event in since["events"] if event["event"] == "backlight.started"]
        return {event["device"]: event["started_at"] for event in started}

    def _start(self, board: str, options: Sequence[str], trace: bool, env: dict[str, str]) -> None:
        folder = self.enter_context(scratch())
        (folder / "board.toml").write_text(board)
        self.notices = self.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        self.notices.bind(str(folder / "notify"))
        self.env = ENV | env
        self.env["BLD_RUNTIME_DIR"] = str(folder / "run")
        self.env["BLD_STATE_DIR"] = str(folder / "state")
        self.env["NOTIFY_SOCKET"] = str(folder / "notify")
        self.board_file = str(folder / "board.toml")
        command = [BLD, "run", self.board_file, *options]
        command += [] if "BLD_SYS_ROOT" in env else ["--simulate"]
        command += ["--trace", str(folder / "trace"), "--trace-limit", "4096"] if trace else []
        log = self.enter_context((folder / "log").open("wb"))
        started = time.monotonic()
        self._process = process = self.enter_context(child(command, env=self.env, stderr=log))
        while not self._ready():
            if process.poll() is not None or time.monotonic() > started + PATIENCE_S:
                raise Unsound(f"the daemon did not start:\n{(folder / 'log').read_text()}")
        self.ready_after_s = time.monotonic() - started
        self.pid = process.pid
        self.address = f"ipc://{folder / 'run' / paths.COMMAND_SOCKET}"
        self.socket = self.enter_context(requester(self.address))
        if trace:
            self._trace = self.enter_context((folder / "trace").open("rb"))

    def _ready(self) -> bool:
        self.notices.settimeout(0.5)
        try:
            return b"READY=1" in self.notices.recv(4096)
        except TimeoutError:
            return False


def resident_bytes(pid: int) -> int:
    # Not `status` or `statm`, whose counters are updated in batches.
    return _sum_of("Rss", Path(f"/proc/{pid}/smaps_rollup").read_text()) * 1024


def cpu_s(pid: int) -> float:
    return sum(int(text.split()[0]) for text in _of_threads(pid, "schedstat")) / 1e9


def context_switches(pid: int) -> int:
    return _sum_of(r"\w+_ctxt_switches", "".join(_of_threads(pid, "status")))


def _of_threads(pid: int, file: str) -> list[str]:
    return [(thread / file).read_text() for thread in Path(f"/proc/{pid}/task").iterdir()]


def _sum_of(key: str, text: str) -> int:
    return sum(map(int, re.findall(rf"^{key}:\s*(\d+)", text, re.MULTILINE)))
