"""`bld auto` beside a daemon on twins and the virtual clock, with sensors in a folder."""

import asyncio
import contextlib
import os
import struct
from pathlib import Path

from bld.auto.engine import Engine, Surroundings
from bld.client.errors import Unreachable
from bld.client.events import to_event
from bld.client.subscription import DISCONNECTED, marker
from bld.config import parse_board
from bld.paths import shipped
from tests.harness import Bench

EXAMPLE = Path(shipped("config", "automatic.toml")).read_text()
DEVICES, AMBIENT, IDLE, HEAT, BATTERY = (
    f"{'[[auto' * bool(index)}{part}" for index, part in enumerate(EXAMPLE.split("[[auto"))
)
LIGHT, ZONE, CELL = (
    "bus/iio/devices/iio:device3",
    "class/thermal/thermal_zone1",
    "class/power_supply/battery",
)
KEY, SWITCH, LED = 1, 5, 0x11


class Machine:
    """A stand-in for /sys: a lit room, a cool processor, a full battery and a keyboard."""

    def __init__(self, root):
        self.root = root
        self.write(LIGHT, name="opt3001", in_illuminance_input=100)
        self.write(ZONE, type="cpu-thermal", temp=40_000)
        self.write(CELL, capacity=90, status="Discharging")
        (root / "input").mkdir()
        self.plug("event0")

    def write(self, folder, **files):
        (self.root / folder).mkdir(parents=True, exist_ok=True)
        for name, value in files.items():
            (self.root / "draft").write_text(f"{value}\n")
            (self.root / "draft").replace(self.root / folder / name)

    def lux(self, value):
        self.write(LIGHT, in_illuminance_input=value)

    def celsius(self, value):
        self.write(ZONE, temp=value * 1000)

    def plug(self, node):
        os.mkfifo(self.root / "input" / node)

    def send(self, kind=KEY, code=30, value=1, node="event0"):
        descriptor = os.open(self.root / "input" / node, os.O_WRONLY | os.O_NONBLOCK)
        os.write(descriptor, struct.pack("llHHi", 0, 0, kind, code, value))
        os.close(descriptor)


async def _at_once(job, *arguments, **options):
    job(*arguments, **options)


class _Events(list):
    def __init__(self):
        self.queues = []

    def append(self, event):
        super().append(event)
        for queue in self.queues:
            queue.put_nowait(event)


class Rig:
    """`before(method)`, if set, is awaited before each request of `bld auto`."""

    def __init__(self, machine, *rules, devices=DEVICES):
        self.machine, self.text = machine, devices + "".join(rules)
        self.bench = self.sim = self.before = None
        self.requests, self.logs, self.asleep = [], [], 0

    async def __aenter__(self):
        await self.start_daemon()
        await self.start_auto()
        return self

    async def __aexit__(self, *error):
        try:
            await self.stop_auto()
        finally:
            await self.stop_daemon(*error)

    async def start_daemon(self):
        runtime = self.machine.root / "run"
        runtime.mkdir(exist_ok=True)
        bench = Bench(self.text, sim=self.sim, runtime=runtime)
        bench.events, self.sim = _Events(), bench.sim
        self.bench = await bench.__aenter__()
        self.call, self.logs = bench.call, bench.logs

    async def stop_daemon(self, *error):
        bench, self.bench = self.bench, None
        await bench.__aexit__(*error or (None, None, None))
        for queue in bench.events.queues:
            queue.put_nowait(marker(DISCONNECTED, "it went away", 0, ""))

    async def start_auto(self):
        world = Surroundings(
            lambda: parse_board(self.text),
            self._connect,
            str(self.machine.root / "state/auto.json"),
            [str(self.machine.root / "input")],
            asyncio.get_running_loop().clock.inbox,
            lambda: self.asleep,
            _at_once,
        )
        self.engine = Engine(world.load(), world)
        self._task = asyncio.create_task(self.engine.run())
        await asyncio.sleep(0.1)

    async def stop_auto(self):
        self._task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await self._task

    async def reload(self, *rules):
        self.text = DEVICES + "".join(rules)
        await self.bench.reload(self.text)

    async def light(self, after=0, device="pmic"):
        await asyncio.sleep(after)
        return await self.call("backlight.get", device=device)

    async def level(self, after=0, device="pmic"):
        return round((await self.light(after, device))["level"], 3)

    def warnings(self):
        return [entry for entry in self.logs if entry["log_level"] in ("warning", "error")]

    @contextlib.asynccontextmanager
    async def _connect(self):
        bench, queue = self.bench, asyncio.Queue()

        async def call(method, /, **params):
            if self.before:
                await self.before(method)
            if bench is None or self.bench is not bench:
                raise Unreachable("no daemon")
            self.requests.append(method)
            return await bench.call(method, "auto", **params)

        async def events():
            while True:
                yield to_event(await queue.get())

        await call("ping")
        bench.events.queues.append(queue)
        try:
            yield call, events()
        finally:
            bench._rpc.disconnected(b"auto")
