"""Several clients and a misbehaving board, in any order: the LED keeps to its limits."""

import asyncio
import json

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from bld.tools.virtual_time import VirtualLoop
from tests.conftest import EXAMPLES
from tests.control.boards import PANEL, STROBED, pmic, rails
from tests.harness import Bench

LIMITS = "cooldown_ms = 20\nlease_ms = 300\nmax_lease_ms = 600\ntxmask = 'active-high'"
BOARDS = [
    pmic(flash=LIMITS),
    pmic(flash=LIMITS, pins=STROBED, rest=PANEL),
    pmic('mapping = "exponential"', "delay_ms = 8", LIMITS, STROBED, rest=PANEL),
]
clients = st.sampled_from("abc")
currents = st.sampled_from([25, 100, 200, 201, 950, 1000, 1500])
durations = st.sampled_from([1, 32, 50, 512, 1024])
FLAGS = ["over_temperature", "short_circuit", "positive_short", "flags_held", "strobe"]


class Clients(RuleBasedStateMachine):
    @initialize(board=st.sampled_from(BOARDS))
    def start(self, board):
        self.loop = VirtualLoop()
        self.leases, self.answers = {}, []
        self.pulses_asked, self.torch_until = 0, 0
        # With no STRB line of ours, a torch on a dead bus is put out by EN, whatever the rails do.
        self.may_use_rails = "STRB" in board
        started, self.finish = self.loop.create_future(), self.loop.create_future()

        async def daemon():
            async with Bench(board) as bench:
                started.set_result(bench)
                await self.finish

        self.daemon = self.loop.create_task(daemon())
        self.bench = self.loop.run_until_complete(started)

    def send(self, client, method, **params):
        async def send():
            request = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
            answer = await self.bench.send(json.dumps(request).encode(), client)
            assert answer.get("error", {}).get("data", {}).get("kind") != "internal"
            if lease := answer.get("result", {}).get("lease"):
                self.leases[client] = lease

        self.answers.append(self.loop.create_task(send()))
        self.wait(0)

    def own(self, client, use_lease):
        return {"lease": self.leases[client]} if use_lease and client in self.leases else {}

    @rule(milliseconds=st.sampled_from([0.2, 3, 15, 40, 200, 1100]))
    def wait(self, milliseconds):
        self.loop.run_until_complete(asyncio.sleep(milliseconds / 1000))

    @rule(client=clients, current=currents, use_lease=st.booleans())
    def torch(self, client, current, use_lease):
        self.torch_until = self.loop.time() + 4
        self.send(client, "flash.torch", current_ma=current, **self.own(client, use_lease))

    @rule(
        client=clients,
        method=st.sampled_from(["flash.fire", "flash.arm", "camera.capture"]),
        current=currents,
        duration=durations,
        use_lease=st.booleans(),
    )
    def shoot(self, client, method, current, duration, use_lease):
        more = {"dim_to": 0, "pre_flashes": 1} if method == "camera.capture" else {}
        self.pulses_asked += 1 + len(more) // 2
        self.send(
            client,
            method,
            current_ma=current,
            duration_ms=duration,
            **more,
            **self.own(client, use_lease),
        )

    @rule(client=clients, method=st.sampled_from(["lease.renew", "lease.release"]))
    def lease(self, client, method):
        if method == "lease.renew" and self.loop.time() < self.torch_until:
            self.torch_until = self.loop.time() + 4
        self.send(client, method, **self.own(client, True))

    @rule(client=clients)
    def open_camera(self, client):
        self.send(client, "camera.open", lease_ms=500)

    @rule(method=st.sampled_from(["flash.off", "faults.clear", "system.suspend", "system.resume"]))
    def plain(self, method):
        self.send("a", method)

    @rule(method=st.sampled_from(["bias.on", "bias.off", "panel.on", "panel.off", "panel.sleep"]))
    def power(self, method):
        if self.may_use_rails:
            self.send("b", method)

    @rule(level=st.sampled_from([0, 0.3, 1]), fade_ms=st.sampled_from([0, 60]))
    def backlight(self, level, fade_ms):
        self.send("c", "backlight.set", level=level, fade_ms=fade_ms)

    @rule(
        fault=st.sampled_from(["bus_error", "lost_ack"]),
        after=st.integers(0, 12),
        count=st.sampled_from([1, 3, 7]),
    )
    def fail_transfers(self, fault, after, count):
        self.bench.inject("pmic", fault, after=after, count=count)

    @rule(fault=st.sampled_from(["bus_error", "bus_hang"]), after=st.integers(0, 12))
    def lose_the_bus(self, fault, after):
        self.bench.inject("pmic", fault, after=after, duration_ms=1400)

    @rule(flag=st.sampled_from(FLAGS), milliseconds=st.sampled_from([10, 1500]))
    def condition(self, flag, milliseconds):
        self.bench.inject("pmic", flag, duration_ms=milliseconds)

    @rule()
    def brown_out(self):
        self.bench.inject("pmic", "brown_out")

    @invariant()
    def within_limits_and_never_unasked(self):
        twin = self.bench.twin("pmic")
        assert twin["violations"] == []
        assert twin["peak_flash_ma"] <= 1000
        assert twin["pulses"] <= self.pulses_asked
        if twin["flash_ma"] and not twin["registers"]["0A"] & 0x04:
            assert twin["flash_ma"] <= 200
            assert self.loop.time() < self.torch_until

    def teardown(self):
        if not hasattr(self, "bench"):
            return
        try:
            for fault in ("bus_error", "lost_ack", "bus_hang"):
                self.bench.inject("pmic", fault, active=False)
            self.wait(12_000)
            for answer in self.answers:
                answer.result()
            self.within_limits_and_never_unasked()
            twin, bias = self.bench.twin("pmic"), self.bench.controller.biases["pmic"].state()
            assert (twin["flash_ma"], twin["registers"]["0A"] & 0x02) == (0, 0)
            assert rails(self.bench) == ((5.5, -5.5) if bias.on else (0, 0))
        finally:
            self.finish.set_result(None)
            self.loop.run_until_complete(self.daemon)
            self.loop.close()


TestClients = Clients.TestCase
TestClients.settings = settings(max_examples=EXAMPLES // 2, stateful_step_count=40)
