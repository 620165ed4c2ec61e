"""What all parts share: the board, a daemon in a private folder, and the tally of checks."""

import contextlib
import os
import subprocess
import sys
import time
import tomllib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Self

import msgspec
import zmq

from benchmarks.soak import witness

PATIENCE_S = 60
"""Only order and values are judged, so a wait gives up long after any honest delay."""

ROOT = Path(__file__).parents[2]
BOARD = Path(__file__).with_name("board.toml").read_text()
DEVICES: dict[str, Any] = tomllib.loads(BOARD)["devices"]
FLASH_ENABLE = 0x02
"""In the RT4832A's register 0A: it is lit, or its strobe pin could light it."""

Json = dict[str, Any]
Socket = zmq.Socket[bytes]


class Broken(Exception):
    """A part cannot go on."""


class Report:
    def __init__(self) -> None:
        self.passed = self.failed = 0

    def figure(self, name: str, value: object) -> None:
        print(f"      {name}: {value}", flush=True)

    def check(self, claim: str, problems: Iterable[str]) -> None:
        """The claim holds if there are no problems."""
        found = list(dict.fromkeys(problems))
        print(f"{'FAIL' if found else 'ok':6}{claim}", flush=True)
        for problem in found[:8]:
            print(f"        {problem[:2000]}")
        if len(found) > 8:
            print(f"        and {len(found) - 8} more")
        self.failed += bool(found)
        self.passed += not found


def request(method: str, params: Json, number: int = 0) -> Json:
    return {"jsonrpc": "2.0", "id": number, "method": method, "params": params}


def eventually(problems: Callable[[], list[str]]) -> list[str]:
    """Look until there are no problems; returns those that outlast the patience."""
    end = time.monotonic() + PATIENCE_S
    while (found := problems()) and time.monotonic() < end:
        time.sleep(0.05)
    return found


class Daemon:
    """`bld run --simulate`, and other commands, confined to `folder`."""

    process: subprocess.Popen[bytes]

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.board, self.log = folder / "board.toml", folder / "log"
        self.runtime, self.state = folder / "run", folder / "state"
        self.twins, self.record = folder / "twins", folder / "record"
        self.levels = self.state / "simulated-levels.json"
        ours = ("BLD_", "NOTIFY_", "WATCHDOG_")
        self.env = {k: v for k, v in os.environ.items() if not k.startswith(ours)}
        self.env[witness.VARIABLE] = str(self.record)
        self.env |= {"BLD_RUNTIME_DIR": str(self.runtime), "BLD_STATE_DIR": str(self.state)}
        self.write_board(BOARD)
        self._context: zmq.Context[Socket] = zmq.Context()
        self._children: list[subprocess.Popen[bytes]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for child in self._children:
            child.kill()
            child.wait()
        self._context.destroy(linger=0)

    def write_board(self, text: str) -> None:
        fresh = self.board.with_suffix(".new")
        fresh.write_text(text)
        fresh.replace(self.board)

    def spawn(self, module: str, *words: object, **options: Any) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-m", module, *map(str, words)]
        child = subprocess.Popen(command, **{"env": self.env, "cwd": ROOT, **options})
        self._children = [*(each for each in self._children if each.poll() is None), child]
        return child

    def run(
        self, module: str, *words: object, seconds: float = PATIENCE_S, **options: Any
    ) -> tuple[int, str]:
        """A command's exit status and output."""
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        child = self.spawn(module, *words, **pipes, **options)
        try:
            output, _ = child.communicate(timeout=seconds)
        except subprocess.TimeoutExpired:
            raise Broken(f"{module} {words[0]} did not end in {seconds} s") from None
        return child.returncode, output.decode(errors="replace")

    def start(self, *words: object, log: Path | None = None) -> None:
        command = ("run", self.board, "--simulate", *words)
        with (log or self.log).open("ab") as file:
            self.process = self.spawn(witness.__name__, *command, stderr=file)

    def safe_off(self) -> tuple[int, str]:
        words = ("safe-off", self.board, "--simulate", "--twins", self.twins)
        return self.run(witness.__name__, *words)

    def last_sight(self) -> witness.Sight:
        data = self.record.read_bytes().rpartition(b"\n")[0]
        line = data[data.rindex(b'{"type":"Sight"') :].partition(b"\n")[0]
        return msgspec.json.decode(line, type=witness.Sight)

    def stop(self) -> list[str]:
        self.process.terminate()
        late = eventually(lambda: ["it runs on"] if self.process.poll() is None else [])
        return late or ([f"status {self.process.returncode}"] if self.process.returncode else [])

    def require_alive(self) -> None:
        if (status := self.process.poll()) is not None:
            raise Broken(f"the daemon ended with {status}: {self.log.read_text()[-1500:]}")

    def connect(self, kind: int = zmq.DEALER, queue: int = 0) -> Socket:
        socket: Socket = self._context.socket(kind)
        socket.linger, socket.reconnect_ivl, socket.rcvhwm = 0, 10, queue
        if kind == zmq.SUB:
            socket.subscribe(b"")
        socket.connect(f"ipc://{self.runtime}/{'events' if kind == zmq.SUB else 'command'}.sock")
        return socket

    def receive(self, socket: Socket) -> Any:
        end = time.monotonic() + PATIENCE_S
        while not socket.poll(100):
            self.require_alive()
            if time.monotonic() > end:
                raise Broken(f"no answer in {PATIENCE_S} s")
        return socket.recv_json()

    def ask(self, method: str, client: Socket | None = None, **params: Any) -> Any:
        with self.connect() if client is None else contextlib.nullcontext(client) as socket:
            socket.send_json(request(method, params))
            return self.receive(socket)

    def call(self, method: str, client: Socket | None = None, **params: Any) -> Any:
        """Waits while the flash cools or a device is offline: a stall looks like a hung bus."""
        end = time.monotonic() + PATIENCE_S
        while "error" in (answer := self.ask(method, client, **params)):
            if (
                answer["error"]["data"]["kind"] not in ("offline", "cooldown")
                or time.monotonic() > end
            ):
                raise Broken(f"{method} was refused: {answer['error']}")
            time.sleep(0.05)
        return answer["result"]

    def usage(self, key: str) -> int:
        """A figure of /proc/PID/status; sizes are in KiB."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.partition(f"\n{key}:")[2].split()[0])

    def descriptors(self) -> int:
        return len(os.listdir(f"/proc/{self.process.pid}/fd"))

    def cpu_s(self) -> float:
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def logged(self, *marks: str) -> list[str]:
        with self.log.open(errors="replace") as lines:
            return [line.rstrip() for line in lines if any(mark in line for mark in marks)]

    def bugs(self) -> list[str]:
        return self.logged("Traceback", "internal error", "Warning:")
