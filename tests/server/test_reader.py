"""Whose message is read when, on a virtual clock. In-process sockets deliver at once."""

import asyncio
import contextlib

import pytest
import zmq

from bld.server.reader import Reader
from tests.harness import virtual


@contextlib.contextmanager
def echo():
    """Yields a maker of clients, and the list of (milliseconds, message) that were read."""
    loop, context, read = asyncio.get_running_loop(), zmq.Context(), []
    start, router = loop.time(), context.socket(zmq.ROUTER)
    router.bind("inproc://echo")
    sockets = [router]

    def client(on_answer=lambda socket: None):
        sockets.append(socket := context.socket(zmq.DEALER))
        socket.connect("inproc://echo")
        socket.set(zmq.LINGER, 0)
        answered[socket] = on_answer
        return socket

    def receive(frames):
        read.append((round((loop.time() - start) * 1000), frames[1].bytes))
        reader.send([frames[0].bytes], b"")
        for socket, on_answer in answered.items():
            if socket.poll(0):
                socket.recv()
                on_answer(socket)

    answered, reader = {}, Reader(router, receive)
    try:
        yield client, read
    finally:
        reader.close()
        context.destroy(linger=0)


@pytest.mark.parametrize("flooders", [1, 3])
@virtual
async def test_each_flooder_is_read_once_in_a_millisecond_and_nothing_is_lost(flooders):
    with echo() as (client, read):
        for name in range(flooders):
            flooder = client()
            for number in range(100):
                flooder.send(bytes([name, number]))
        await asyncio.sleep(1)
    for name in range(flooders):
        assert [body[1] for _, body in read if body[0] == name] == list(range(100))
    for millisecond in range(1, 90):
        assert sorted(body[0] for t, body in read if t == millisecond) == list(range(flooders))


@virtual
async def test_another_client_is_read_within_3_ms():
    with echo() as (client, read):
        flooder, other = client(), client()
        for _ in range(100):
            flooder.send(b"flood")
        await asyncio.sleep(0.0204)
        other.send(b"flash.off")
        await asyncio.sleep(1)
    (when,) = [t for t, body in read if body == b"flash.off"]
    assert 20 <= when <= 23


@virtual
async def test_a_client_that_waits_for_each_answer_is_never_slowed():
    left = list(range(100))
    with echo() as (client, read):
        client(lambda socket: left and socket.send(bytes([left.pop()]))).send(b"first")
        await asyncio.sleep(1)
    assert [t for t, _ in read] == [0] * 101
