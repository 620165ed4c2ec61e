"""Random requests and faults on two flashes, judged from the twins alone."""

import asyncio
import random

import pytest

from bld.protocol.errors import RequestError
from tests.control.flash.test_groups import NAMES, board, both
from tests.harness import Bench, virtual

BOARD = (
    board("bus = 0, address = 0x12", rest="[power]\nbattery_ma = 3000")
    .replace("i2c = { bus = 0 }", 'i2c = { bus = 0 }\npins = { enable = "EN0", strobe = "STRB" }')
    .replace("0x12 }", '0x12 }\npins = { enable = "EN1" }')
    .replace("draw_ma = 2000", "draw_ma = 2000\ncooldown_ms = 20")
)


def request(choose, now):
    device = {"device": choose.choice([*NAMES, "rear", "rear"])}
    pulse = device | {"current_ma": choose.choice([100, 1000]), "duration_ms": 40}
    start = {"start_at": choose.choice([None, now, now + 0.02, now + 0.2])}
    lease = {"lease_ms": choose.choice([1, 50, 400])}
    return choose.choice(
        [
            ("flash.torch", device | lease | {"current_ma": 200}),
            ("flash.arm", pulse | lease),
            ("flash.fire", pulse | start),
            ("camera.capture", pulse | start | lease | {"armed": choose.random() < 0.5}),
            ("camera.capture", pulse | start | {"pre_flashes": 1, "pre_gap_ms": 0}),
            ("flash.hold", device | lease | {"max_current_ma": choose.choice([0, 50, 300])}),
            ("camera.open", device | {"lease_ms": 30}),
            ("flash.off", device),
        ]
    )


@pytest.mark.parametrize("seed", range(8))
@virtual
async def test_all_ends_dark_and_within_the_limits(seed):
    choose, calls = random.Random(seed), []
    async with Bench(BOARD) as bench:
        for name in NAMES:
            bench.inject(name, "bus_khz", value=100)
        for _ in range(100):
            method, params = request(choose, bench.clock.now())
            calls.append(bench.start(method, **params))
            if choose.random() < 0.3:
                fault = choose.choice(["strobe"] * 4 + ["bus_error", "bus_hang"])
                bench.inject(choose.choice(NAMES), fault, duration_ms=choose.choice([2, 30]))
            await bench.wait(choose.choice([0, 0.5, 3, 30, 120]))
            assert sum(both(bench, "flash_ma")) * 2 <= 3000
        answers = await asyncio.gather(*calls, return_exceptions=True)
        assert not [x for x in answers if isinstance(x, Exception) and type(x) is RequestError]
        await bench.wait(1000)
        status = await bench.call("status")
        assert (both(bench, "flash_ma"), status["leases"]) == ([0, 0], [])
        for name in NAMES:
            twin, flash = bench.twin(name), status["devices"][name]["flash"]
            assert (flash["mode"], twin["registers"]["0A"] & 0x02) == ("off", 0)
            assert twin["flash_mas"] > 0
            # What is booked covers what burnt, but for a write's time at each end.
            assert 6000 - flash["budget_left_mas"] >= 0.9 * twin["flash_mas"]
