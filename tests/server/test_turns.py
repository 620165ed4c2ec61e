"""Whose work is done when, on a virtual clock."""

import asyncio
from functools import partial

from bld.server.turns import Turns
from tests.harness import virtual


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
    backlogs(Turns(lambda: False, asyncio.get_running_loop().time), done, flood=100, other=2)
    await asyncio.sleep(1)
    assert [name for name, _ in done[:5]] == ["flood", "flood", "other", "flood", "other"]
    assert [millisecond for _, millisecond in done] == [0] * 102


@virtual
async def test_a_backlog_rests_for_a_step_but_a_hung_worker_does_not_stop_it():
    done = []
    backlogs(Turns(lambda: True, asyncio.get_running_loop().time), done, flood=3)
    await asyncio.sleep(1)
    assert [millisecond for _, millisecond in done] == [0, 1, 1]


@virtual
async def test_a_newcomer_does_not_wait_for_every_backlog():
    turns, done = Turns(lambda: False, asyncio.get_running_loop().time), []
    for _ in range(100):
        turns.add(partial(done.append, "flood"))
    turns.arrive(partial(done.append, "flash.off"), now=True)
    await asyncio.sleep(1)
    assert (done.index("flash.off"), len(done)) == (0, 101)
