"""Clients and subscribers that keep account of every answer and event."""

import itertools
import time
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from random import Random
from typing import Any

import msgspec
import zmq

from benchmarks.soak import mix
from benchmarks.soak.rig import DEVICES, PATIENCE_S, Broken, Daemon, Json, Socket, request
from bld.protocol.errors import BY_KIND
from bld.protocol.methods import METHODS

CLIENTS = 50

ONE_ANSWER = "each request of a live client gets exactly one answer"
PROPER = "each answer has its method's type, or is a refusal other than `internal`"
NO_VIOLATION = "no twin records a violation"
WITHIN_LIMITS = "no current or voltage passes the board's limit"
RISING = "event numbers only rise"
CLAIMS = [ONE_ANSWER, PROPER, NO_VIOLATION, WITHIN_LIMITS, RISING]


@dataclass
class Client:
    socket: Socket
    window: int
    """How many requests it sends ahead of their answers."""
    waiting: dict[int, Json] = field(default_factory=dict)
    malformed: int = 0
    """How many answers with a null id it is owed."""
    heard_at: float = 0

    @property
    def owed(self) -> int:
        return len(self.waiting) + self.malformed


@dataclass
class Subscriber:
    socket: Socket
    seq: int = 0
    missed: int = 0


class Crowd:
    def __init__(self, daemon: Daemon, random: Random) -> None:
        self.sent = 0
        self.successes = Counter[str]()
        self.refusals = Counter[str]()
        self.events = Counter[str]()
        self.problems = defaultdict[str, list[str]](list)
        self.clients = [Client(daemon.connect(), (1, 1, 2, 4)[n % 4]) for n in range(CLIENTS)]
        self.quick = Subscriber(daemon.connect(zmq.SUB))
        self.slow = Subscriber(daemon.connect(zmq.SUB, queue=1))
        self._deaf = [daemon.connect(zmq.SUB, queue=1) for _ in range(2)]
        self._random = random
        self._numbers = itertools.count(1)
        self._leases = deque(["1-unknown"], maxlen=4)
        self._weights = mix.weights(random)
        self._by_socket = {client.socket: client for client in self.clients}
        self._poller = zmq.Poller()
        for socket in self._by_socket:
            self._poller.register(socket, zmq.POLLIN)

    def change_mix(self) -> None:
        self._weights = mix.weights(self._random)

    def send(self, method: str, params: Json) -> None:
        client = self._random.choice(self.clients)
        client.socket.send(msgspec.json.encode(self._expect(client, method, params)))

    def insist(self) -> None:
        """Try again each method that has never succeeded."""
        for method in mix.WEIGHTS:
            if not self.successes[method]:
                self.send(method, mix.params(self._random, method, self._leases[-1], 0))

    def fill(self) -> None:
        """Have every client send as much as its window allows."""
        for client in self.clients:
            while client.owed < client.window:
                client.socket.send(self._frame(client))

    def listen(self) -> None:
        for socket, _ in self._poller.poll(10):
            client, answer = self._by_socket[socket], msgspec.json.decode(socket.recv())
            client.heard_at = time.monotonic()
            for each in answer if isinstance(answer, list) else [answer]:
                self._account(client, each)
        self.read_events(self.quick, 1000)

    def require_progress(self) -> None:
        for client in self.clients:
            if client.owed and time.monotonic() > client.heard_at + PATIENCE_S:
                owed = [*client.waiting.values()] or "a malformed request"
                raise Broken(f"no answer in {PATIENCE_S} s to {owed}")

    def drain(self) -> None:
        while any(client.owed for client in self.clients):
            self.listen()
            self.require_progress()

    def flush(self) -> None:
        """With nothing in flight, a last ping brings out any answer too many."""
        for client in self.clients:
            client.socket.send_json(self._expect(client, "ping", {}))
        self.drain()

    def read_events(self, subscriber: Subscriber, most: int) -> None:
        for _ in range(most):
            try:
                event = msgspec.json.decode(subscriber.socket.recv_multipart(zmq.NOBLOCK)[1])
            except zmq.Again:
                return
            if event["seq"] <= subscriber.seq:
                self.problems[RISING].append(f"after {subscriber.seq} came {event}")
            subscriber.missed += event["seq"] - subscriber.seq - 1
            subscriber.seq = event["seq"]
            if subscriber is self.quick:
                self.events[event["event"]] += 1
                if event["event"] == "panel.waiting" and self._random.random() < 0.8:
                    self.send("panel.signal", mix.params(self._random, "panel.signal", "", 0))

    def judge_twin(self, device: str, twin: Json) -> None:
        """A reload can start a twin's peaks afresh, so every look at one counts."""
        for claim, found in (
            (NO_VIOLATION, twin["violations"]),
            (WITHIN_LIMITS, _excesses(DEVICES[device], twin)),
        ):
            known = self.problems[claim]
            known += {f"{device}: {text}" for text in found}.difference(known)

    def _frame(self, client: Client) -> bytes:
        chance = self._random.random()
        if chance < 0.005:
            self._count(client)
            client.malformed += 1
            return self._random.choice(mix.MALFORMED)
        if chance < 0.015:
            return msgspec.json.encode([self._call(client) for _ in range(5)])
        call = self._call(client)
        if chance < 0.02:
            del client.waiting[call.pop("id")]
        return msgspec.json.encode(call)

    def _call(self, client: Client) -> Json:
        random = self._random
        (method,) = random.choices(list(mix.WEIGHTS), self._weights)
        params = mix.params(random, method, random.choice(self._leases), self.quick.seq)
        if random.random() < 0.02:
            params = mix.spoil(random, params)
        return self._expect(client, method, params)

    def _expect(self, client: Client, method: str, params: Json) -> Json:
        self._count(client)
        number = next(self._numbers)
        client.waiting[number] = request(method, params, number)
        return client.waiting[number]

    def _count(self, client: Client) -> None:
        self.sent += 1
        if not client.owed:
            client.heard_at = time.monotonic()

    def _account(self, client: Client, answer: Json) -> None:
        call = client.waiting.pop(answer["id"], None)
        if answer["id"] is None and client.malformed and "error" in answer:
            client.malformed -= 1
        elif call is None:
            self.problems[ONE_ANSWER].append(f"nobody waited for {answer}")
            return
        if "error" in answer:
            kind = answer["error"]["data"]["kind"]
            self.refusals[kind] += 1
            if kind not in BY_KIND:
                self.problems[PROPER].append(f"{call} got {answer['error']}")
        elif call is not None:
            self._succeeded(call, answer["result"])

    def _succeeded(self, call: Json, result: Any) -> None:
        method = call["method"]
        self.successes[method] += 1
        try:
            msgspec.convert(result, METHODS[method].result)
        except msgspec.ValidationError as error:
            self.problems[PROPER].append(f"{method}: {error}")
        if method == "sim.inspect":
            self.judge_twin(call["params"]["device"], result)
        elif result.get("kind") in mix.FOLLOW_UPS:
            self._leases.append(lease := result["lease"])
            choices = mix.FOLLOW_UPS[result["kind"]]
            untried = [each for each in choices if not self.successes[each]]
            if untried or self._random.random() < 0.6:
                then = self._random.choice(untried or choices)
                own = {} if then == "lease.revoke" else {"lease": lease}
                self.send(then, mix.params(self._random, then, lease, 0) | own)


def _excesses(device: Json, twin: Json) -> Iterator[str]:
    limits = {"peak_backlight_ma": device["backlight"]["max_current_ma"]}
    if "flash" in device:
        limits["peak_flash_ma"] = device["flash"]["max_flash_ma"]
        limits["positive_v"] = device["bias"]["positive_range_v"][1]
        limits["negative_v"] = -device["bias"]["negative_range_v"][0]
    for key, limit in limits.items():
        if abs(twin[key]) > limit + 1e-6:
            yield f"{key} is {twin[key]:g}, and its limit {limit:g}"
