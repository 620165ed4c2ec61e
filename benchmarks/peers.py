"""The other processes: `python -m benchmarks.peers echo|relay|flood ADDRESS [REQUEST...]`."""

import itertools
import sys
from collections.abc import Callable

import zmq


def echo(address: str) -> None:
    router: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.ROUTER)
    router.bind(address)
    print("ready", flush=True)
    while True:
        router.send_multipart(router.recv_multipart())


def relay(address: str) -> None:
    """An echo by way of bld's reader and bus worker: the floor under any request that writes."""
    import asyncio
    import queue

    import uvloop

    from bld.hardware.clock import Clock
    from bld.hardware.worker import Worker
    from bld.server.reader import Reader

    async def serve() -> None:
        router: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.ROUTER)
        router.bind(address)
        worker = Worker("bus", Clock(), queue.SimpleQueue())

        def receive(frames: list[zmq.Frame]) -> None:
            *envelope, body = (frame.bytes for frame in frames)
            worker.submit(lambda: None).add_done_callback(lambda _: reader.send(envelope, body))

        reader = Reader(router, receive)
        print("ready", flush=True)
        await asyncio.Future()

    uvloop.run(serve())


def flood(address: str, *requests: str) -> None:
    """Send whenever the socket has room, and never wait for an answer."""
    dealer: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
    dealer.connect(address)
    print("ready", flush=True)
    for request in itertools.cycle([each.encode() for each in requests]):
        dealer.send(request)
        while int(dealer.get(zmq.EVENTS)) & zmq.POLLIN:
            dealer.recv()


if __name__ == "__main__":
    PEERS: dict[str, Callable[..., None]] = {"echo": echo, "relay": relay, "flood": flood}
    PEERS[sys.argv[1]](*sys.argv[2:])
