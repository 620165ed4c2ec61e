"""The whole daemon but its sockets, on twins and a virtual clock.

@virtual
async def test_half():
    async with Bench(BUNDLED) as bench:
        await bench.call("backlight.set", device="pmic", level=0.5)
        await bench.wait(100)
        assert bench.twin("pmic")["backlight_ma"] == pytest.approx(3.68, abs=0.02)
"""

import asyncio
import contextlib
import functools
import json
from pathlib import Path

import msgspec
import structlog

from bld.config import parse_board
from bld.control.board import lifecycle
from bld.control.board.reload import reload
from bld.control.context import Platform
from bld.control.wanted.store import Files
from bld.hardware.trace import Trace
from bld.protocol.errors import BY_KIND, RequestError
from bld.protocol.methods import METHODS
from bld.server.events import EventLog
from bld.server.handlers import dispatcher
from bld.server.rpc import Caller
from bld.sim import Simulator
from bld.tools.virtual_time import VirtualLoop

BUNDLED = (Path(__file__).parent.parent / "config" / "board.toml").read_text()


def virtual(test):
    """Run an async test on a virtual clock."""

    @functools.wraps(test)
    def run(*args, **kwargs):
        with asyncio.Runner(loop_factory=VirtualLoop) as runner:
            return runner.run(test(*args, **kwargs))

    return run


def cie(level):
    """The contract's curve: the share of the maximum current at a level."""
    return level * 100 / 903.3 if level <= 0.08 else ((level * 100 + 16) / 116) ** 3


class Bench:
    """On leaving, it fails if the daemon logged a bug or, unless told not to, a twin a violation.

    `sim` exists before the start, so that a test can prepare the twins or pass them to a second
    bench as a restart, with the same `runtime` folder. `state` is the path of levels.json.
    `trace`, `events` and `logs` are lists of dicts.
    """

    def __init__(self, text=BUNDLED, *, sim=None, state=None, runtime=None, violations=False):
        self.clock = asyncio.get_running_loop().clock
        self.board = parse_board(text)
        self.sim = sim or Simulator(self.clock)
        for name, config in self.board.devices.items():
            self.sim.add(name, config.plugin, config.settings)
        self.trace, self.events, self.logs = [], [], []
        names = ("wanted.note", "covered.json", "woken") if runtime else ()
        kept = [str(runtime / name) for name in names]
        self._files = Files(state and str(state), *kept)
        self._allow_violations = violations
        self._stack = contextlib.AsyncExitStack()

    async def __aenter__(self):
        self.logs = self._stack.enter_context(structlog.testing.capture_logs())
        log = EventLog(self.clock.now)
        log.listeners.append(lambda topic, body: self.events.append(json.loads(body)))
        platform = Platform(self.sim, self.clock, Trace(self), self.clock.inbox)
        running = lifecycle.running(self.board, platform, log.publish, self._files)
        self.controller = await self._stack.enter_async_context(running)
        self._rpc = dispatcher(
            self.controller, log, lambda: reload(self.controller, self.board, [])
        )
        return self

    async def __aexit__(self, *error):
        await self._stack.__aexit__(*error)
        for entry in self.logs:
            if entry.get("exc_info"):
                raise entry["exc_info"] if entry["exc_info"] is not True else AssertionError(entry)
        if error[0] is None and not self._allow_violations:
            for name in self.board.devices:
                assert not (found := self.twin(name)["violations"]), f"{name}: {found}"

    def write(self, line):
        self.trace.append(json.loads(line))

    def send(self, data, client="a", control=True):
        """Hand the daemon one frame; the future has the answer's JSON, or None."""
        future = asyncio.get_running_loop().create_future()

        def reply(answer):
            if not future.cancelled():
                future.set_result(answer and json.loads(answer))

        self._rpc.handle(data, Caller(client.encode(), control), reply)
        return future

    async def call(self, method, client="a", **params):
        """The result as a dict, checked against the protocol's type, or the protocol's error."""
        request = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
        answer = await self.send(json.dumps(request).encode(), client)
        if "error" in answer:
            data = answer["error"]["data"]
            raise BY_KIND.get(data.pop("kind"), RequestError)(answer["error"]["message"], **data)
        msgspec.convert(answer["result"], METHODS[method].result)
        return answer["result"]

    def start(self, method, **params):
        """A call in the background."""
        return asyncio.create_task(self.call(method, **params))

    async def reload(self, text):
        self.board = parse_board(text)
        return await self.call("system.reload")

    async def wait(self, milliseconds):
        await asyncio.sleep(milliseconds / 1000)

    def twin(self, device):
        return self.sim.inspect(device)

    def inject(self, device, fault, **how):
        self.sim.inject(device, fault, **how)

    def mark(self):
        """Forget the trace and the events so far."""
        self.trace.clear()
        self.events.clear()

    def writes(self, device):
        """The I2C writes that went through, as (register, byte, ...), and pins as (name, level)."""
        return [
            (op["pin"], op["value"]) if op["bus"] == "gpio" else (op["reg"], *op["data"])
            for op in self.trace
            if op["device"] == device and "error" not in op
            if op["bus"] == "gpio" or (op["bus"], op.get("op")) == ("i2c", "write")
        ]

    def happened(self, prefix):
        return [event for event in self.events if event["event"].startswith(prefix)]
