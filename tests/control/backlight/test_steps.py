"""The steps of a fade, which are worked out some frames before they are written."""

import pytest

from tests.harness import Bench, virtual

BOARD = """
[devices.d]
chip = "rt4532"
i2c = { bus = 0 }
poll_ms = 60000
backlight = { curve = "linear", ramp_hz = 100 }
"""


def steps(bench, since):
    """Each write of the brightness register, as (milliseconds, code)."""
    writes = [op for op in bench.trace if (op.get("op"), op.get("reg")) == ("write", 0x04)]
    return [(round((op["t"] - since) * 1000), *op["data"]) for op in writes if "error" not in op]


async def rising(bench, codes=200, milliseconds=1000):
    await bench.call("backlight.set", code=10)
    bench.mark()
    start = bench.clock.now()
    await bench.call("backlight.set", code=10 + codes, fade_ms=milliseconds)
    return start


@pytest.mark.parametrize("frames", [1, 2, 13, 14, 20, 21, 22, 100])
@virtual
async def test_every_frame_has_its_code(frames):
    async with Bench(BOARD) as bench:
        start = await rising(bench, 2 * frames, 10 * frames)
        await bench.wait(1100)
        assert steps(bench, start) == [(10 * n, 10 + 2 * n) for n in range(1, frames + 1)]


@virtual
async def test_a_frame_without_a_new_code_has_no_write():
    async with Bench(BOARD) as bench:
        start = await rising(bench, 40, 1200)
        await bench.wait(1300)
        # A code in three frames, rounded to the nearest.
        assert steps(bench, start) == [(30 * n - 10, 10 + n) for n in range(1, 41)]


@virtual
async def test_steps_that_a_stall_has_passed_are_dropped():
    async with Bench(BOARD) as bench:
        start = await rising(bench)
        await bench.wait(15)
        bench.inject("d", "bus_hang", duration_ms=45)
        await bench.wait(60)
        assert steps(bench, start) == [(10, 12), (65, 14), (65, 22), (70, 24)]


@virtual
async def test_no_step_from_before_a_cap_is_written_after_it():
    async with Bench(BOARD) as bench:
        start = await rising(bench)
        await bench.wait(35)
        await bench.call("backlight.hold", max_level=18 / 255)
        await bench.wait(1000)
        assert steps(bench, start) == [(10, 12), (20, 14), (30, 16), (35, 17), (40, 18)]


@virtual
async def test_a_step_that_fails_takes_the_device_offline_at_once():
    async with Bench(BOARD) as bench:
        await rising(bench)
        await bench.wait(35)
        bench.inject("d", "bus_error")
        await bench.wait(10)
        assert [event["outcome"] for event in bench.happened("backlight.done")] == ["failed"]
        assert len(bench.happened("device.offline")) == 1
