"""The other processes: `python -m benchmarks.peers NAME ADDRESS [REQUEST...]`."""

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


def relay(address: str, *transfers_s: str) -> None:
    """An echo through bld's connection and bus worker: the floor under any request that writes.

    Given transfers, the worker sleeps as long as each, and the answer is the time after that.
    """
    import asyncio
    import queue
    import socket
    import time

    import uvloop

    from bld.hardware.clock import Clock, wake_on_time
    from bld.hardware.worker import Worker
    from bld.server import allowance, connection, room, turns, zmtp

    def transfer(body: bytes) -> bytes:
        for seconds in transfers_s:
            time.sleep(float(seconds))
        return b"%f" % time.monotonic() if transfers_s else body

    class Echo:
        socket_type = b"ROUTER"

        def __init__(self) -> None:
            self.unread = allowance.Allowance(2**20, 2**20)
            self.turns = turns.Turns(lambda _: False, time.monotonic)
            self._worker = Worker("bus", Clock(), queue.SimpleQueue())

        def receive(self, client: connection.Connection, message: zmtp.Message, /) -> None:
            *envelope, body = message.frames
            done = self._worker.submit(lambda: transfer(body))
            done.add_done_callback(lambda _: client.send(envelope, done.result()))

        def disconnected(self, client: connection.Connection, /) -> None:
            pass

    async def serve() -> None:
        listener = socket.socket(socket.AF_UNIX)
        listener.bind(address.removeprefix("ipc://"))
        listener.listen()
        service, seats = Echo(), room.Room(1, 1, 1)
        room.Door(listener, seats, lambda sock: connection.PlainConnection(sock, service, seats))
        print("ready", flush=True)
        await asyncio.Future()

    wake_on_time()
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


def pipeline(address: str, *requests: str) -> None:
    """Keep 32 requests in flight."""
    dealer: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
    dealer.connect(address)
    print("ready", flush=True)
    for sent, request in enumerate(itertools.cycle([each.encode() for each in requests])):
        if sent >= 32:
            dealer.recv()
        dealer.send(request)


if __name__ == "__main__":
    PEERS: dict[str, Callable[..., None]] = {
        peer.__name__: peer for peer in (echo, relay, flood, pipeline)
    }
    PEERS[sys.argv[1]](*sys.argv[2:])
