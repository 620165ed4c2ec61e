"""The other processes: `python -m benchmarks.peers echo ADDRESS`, or `flood ADDRESS REQUEST...`."""

import itertools
import sys

import zmq


def echo(address: str) -> None:
    router: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.ROUTER)
    router.bind(address)
    print("ready", flush=True)
    while True:
        router.send_multipart(router.recv_multipart())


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
    (echo if sys.argv[1] == "echo" else flood)(*sys.argv[2:])
