"""Whose work is done when, on a virtual clock."""

import asyncio
import json
from functools import partial

import pytest

from bld.server.turns import Turns
from tests.control.boards import cover
from tests.harness import Bench, virtual


def backlogs(turns, done, **counts):
    loop = asyncio.get_running_loop()
    start = loop.time()

    def work(name, left):
        done.append((name, round((loop.time() - start) * 1000)))
        if left > 1:
            turns.add(partial(work, name, left - 1))

    for name, count in counts.items():
        turns.arrive(partial(work, name, count), now=True)


@virtual
async def test_clients_alternate_and_nobody_rests_while_no_step_is_due():
    done = []
    backlogs(Turns(lambda _: False, asyncio.get_running_loop().time), done, flood=100, other=2)
    await asyncio.sleep(1)
    assert [name for name, _ in done[:5]] == ["flood", "flood", "other", "flood", "other"]
    assert [millisecond for _, millisecond in done] == [0] * 102


@virtual
async def test_a_backlog_rests_until_the_workers_have_caught_up():
    loop, done = asyncio.get_running_loop(), []
    seconds_behind = [0.0003, 0.0004]

    def behind(caught_up):
        if seconds_behind:
            loop.call_later(seconds_behind.pop(), caught_up)
            return True
        return False

    turns, start = Turns(behind, loop.time), loop.time()
    for _ in range(3):
        turns.add(lambda: done.append(round((loop.time() - start) * 1e6)))
    await asyncio.sleep(1)
    assert done == [700] * 3


@virtual
async def test_a_worker_that_never_catches_up_does_not_stop_a_backlog():
    done = []
    backlogs(Turns(lambda _: True, asyncio.get_running_loop().time), done, flood=5)
    await asyncio.sleep(1)
    assert [millisecond for _, millisecond in done] == [0, 8, 8, 8, 8]


@virtual
async def test_a_newcomer_waits_for_one_rest_only():
    done, turns = [], Turns(lambda _: True, asyncio.get_running_loop().time)
    turns.add(lambda: None)
    await asyncio.sleep(0.001)
    backlogs(turns, done, newcomer=1)
    await asyncio.sleep(1)
    assert done == [("newcomer", 1)]


@pytest.mark.parametrize(("fade_ms", "behind"), [(0, False), (1000, True)])
@virtual
async def test_many_jobs_at_once_are_held_back_only_beside_a_fade(fade_ms, behind):
    async with Bench(cover()) as bench:
        await bench.call("backlight.set", code=10)
        await bench.call("backlight.set", code=250, fade_ms=fade_ms)
        await bench.wait(10)
        context, worker = bench.controller.context, bench.controller.devices["cover"].worker
        caught_up = asyncio.Event()
        jobs = [worker.submit(lambda: None) for _ in range(3)]
        assert not context.behind(caught_up.set)
        jobs.append(worker.submit(lambda: None))
        assert context.behind(caught_up.set) == behind
        await asyncio.gather(*jobs)
        assert (caught_up.is_set(), context.behind(caught_up.set)) == (behind, False)


async def pings_beside_a_held_step(count, hang_ms, sent_ms):
    """When a batch's pings are served, in ms from the start of a fade whose first step hangs."""
    async with Bench(cover()) as bench:
        await bench.call("backlight.set", code=10)
        await bench.call("backlight.set", code=250, fade_ms=1000)
        bench.inject("cover", "bus_hang", duration_ms=hang_ms)
        start, ping = bench.clock.now(), {"jsonrpc": "2.0", "id": 1, "method": "ping"}
        await bench.wait(sent_ms)
        answers = await bench.send(json.dumps([ping] * count).encode())
        return [round((each["result"]["t"] - start) * 1000, 3) for each in answers]


@virtual
async def test_a_batch_waits_for_a_step_that_is_on_the_wire_and_no_longer():
    # The first step began at 16.667 ms.
    assert await pings_beside_a_held_step(2, hang_ms=1, sent_ms=17) == [17.667] * 2


@virtual
async def test_a_batch_does_not_wait_for_a_bus_that_hangs():
    assert await pings_beside_a_held_step(20, hang_ms=100, sent_ms=50) == [50] * 20


@virtual
async def test_a_newcomer_does_not_wait_for_every_backlog():
    turns, done = Turns(lambda _: False, asyncio.get_running_loop().time), []
    for _ in range(100):
        turns.add(partial(done.append, "flood"))
    turns.arrive(partial(done.append, "flash.off"), now=True)
    await asyncio.sleep(1)
    assert (done.index("flash.off"), len(done)) == (0, 101)
