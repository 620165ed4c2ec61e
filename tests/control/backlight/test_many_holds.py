"""The work of many holds."""

import asyncio

from tests.harness import BUNDLED, Bench, virtual


@virtual
async def test_holds_that_end_together_are_lifted_over_many_turns_of_the_loop():
    async with Bench(BUNDLED) as bench:
        await bench.call("backlight.set", device="cover", code=200)
        for _ in range(256):
            await bench.call("backlight.hold", device="all", level=0, while_connected=True)
        bench.mark()
        bench._rpc.disconnected(b"a")
        for _ in range(5):
            await asyncio.sleep(0)
        assert len(bench.controller.backlights["cover"].plan.layers) > 240
        await bench.wait(1000)
        assert (await bench.call("backlight.get", device="cover"))["code"] == 200


@virtual
async def test_a_ninth_fading_hold_takes_effect_at_once():
    async with Bench(BUNDLED) as bench:
        await bench.call("backlight.set", device="cover", code=200)
        for count in range(1, 10):
            await bench.call("backlight.hold", device="cover", max_level=0, fade_ms=60_000)
            assert (await bench.call("backlight.get", device="cover"))["code"] == 200 * (count < 9)
