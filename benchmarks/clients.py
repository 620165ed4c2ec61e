"""What a client's manner costs: many requests in flight, and the Python client."""

import statistics
import time
from collections.abc import Iterator, Sequence
from functools import partial

import zmq

import bld
from benchmarks import latency, rig
from benchmarks.table import Line, compared, medians, shown

IN_FLIGHT = 32


def pipelined(quick: bool) -> Iterator[Line]:
    """The bundled board's RT4832A. A DEALER sends a new request for each answer."""
    requests = latency.new_codes(["pmic"], 200 if quick else 2000)
    dealer: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
    with rig.Daemon(rig.five_chips()) as daemon, dealer:
        dealer.linger, dealer.rcvtimeo = 0, rig.PATIENCE_S * 1000
        dealer.connect(daemon.address)
        turns = [partial(_time_each, dealer, requests, count) for count in (IN_FLIGHT, 1)]
        medians(1, *turns)
        ours, theirs = medians(1 if quick else 7, *turns)
    measure = f"Time for each `backlight.set` with {IN_FLIGHT} in flight"
    yield compared(measure, ours, theirs, "µs", 1, "with one in flight")


def python(quick: bool) -> Iterator[Line]:
    """The same requests. The plain socket neither writes nor reads JSON."""
    requests = latency.new_codes(["pmic"], 200 if quick else 1000)

    def ours() -> float:
        times = []
        for turn in range(len(requests)):
            start = time.perf_counter()
            board.backlight.set(device="pmic", code=1000 + turn % 2)
            times.append(time.perf_counter() - start)
        return statistics.median(times)

    def with_json() -> float:
        times = []
        for turn in range(len(requests)):
            start = time.perf_counter()
            params = {"device": "pmic", "code": 1000 + turn % 2}
            message = {"jsonrpc": "2.0", "id": 1, "method": "backlight.set", "params": params}
            daemon.socket.send_json(message)
            daemon.socket.recv_json()
            times.append(time.perf_counter() - start)
        return statistics.median(times)

    with (
        rig.Daemon(rig.five_chips()) as daemon,
        bld.connect(daemon.env["BLD_RUNTIME_DIR"]) as board,
    ):
        turns = ours, partial(latency.round_trip, daemon.socket, requests), with_json
        medians(1, *turns)
        client, plain, floor = medians(1 if quick else 11, *turns)
    measure = "`backlight.set` from `bld.connect()`, median"
    baseline = f"from a plain REQ socket (with JSON: {shown(floor, 'µs')})"
    yield compared(measure, client, plain, "µs", 1.3, baseline)


def _time_each(dealer: zmq.Socket[bytes], requests: Sequence[bytes], in_flight: int) -> float:
    answers, start = [], time.perf_counter()
    for sent, request in enumerate(requests):
        if sent >= in_flight:
            answers.append(dealer.recv())
        dealer.send(request)
    answers += [dealer.recv() for _ in range(in_flight)]
    took = time.perf_counter() - start
    for answer in answers:
        rig.result(answer)
    return took / len(requests)
