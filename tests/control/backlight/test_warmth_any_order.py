"""Warm and cool light under random requests, and with other writers."""

import random

import pytest

from bld.plugin import SysfsAddress
from bld.protocol.errors import RequestError
from tests.control.backlight.test_warmth import (
    FLASH,
    GROUP,
    LIGHTS,
    READER,
    group,
    lit,
    put,
    shows,
)
from tests.harness import Bench, virtual

KERNEL = "".join(
    f'[devices.{name}]\nchip = "sysfs-backlight"\nname = "{name}"\n'
    'backlight = { curve = "linear", on_outside_change = "adopt" }\n'
    for name in ("white", "amber")
)


def any_request(dice):
    share = dice.choice([0, 1, dice.random(), dice.random()])
    fade = {"device": dice.choice(["front", "front", "white", "amber"])}
    fade["fade_ms"] = dice.choice([0, 0, 300])
    return dice.choice(
        [
            ("backlight.set", fade | {"level": share}),
            ("backlight.set", fade | {"device": "front", "warmth": share}),
            ("backlight.set", fade | {"device": "front", "warmth": share, "level": dice.random()}),
            ("backlight.step", fade | {"delta": share - 0.5}),
            ("backlight.stop", {"device": fade["device"]}),
            ("backlight.hold", fade | {"max_level": share, "lease_ms": 400}),
            ("flash.torch", {"current_ma": 375, "lease_ms": 600}),
            ("system.suspend", {}),
            ("system.resume", {}),
            ("system.resume", {}),
        ]
    )


@pytest.mark.parametrize("seed", range(12))
@virtual
async def test_the_chips_the_state_and_the_next_daemon_agree(seed, tmp_path):
    dice, calls = random.Random(seed), []

    async def attempt(call):
        try:
            await call
        except RequestError:
            return

    async with Bench(READER + FLASH, runtime=tmp_path) as first:
        for _ in range(60):
            method, params = any_request(dice)
            calls.append(first.start(method, **params))
            await first.wait(dice.choice([0, 1, 120]))
            if dice.random() < 0.05:
                first.inject(dice.choice(["white", "amber"]), "bus_error", duration_ms=100)
            if dice.random() < 0.05:
                for groups in ("", GROUP):
                    await attempt(first.reload(LIGHTS + groups + FLASH))
        for call in calls:
            await attempt(call)
        await first.wait(10_000)
        await first.call("system.resume")
        await first.reload(READER + FLASH)
        await first.wait(1000)
        state, shown = await first.call("backlight.get", device="front"), lit(first)
        assert shown == pytest.approx(
            [x["current_ma"] for x in state["members"].values()], abs=0.03
        )
        if state["level"] < 1 and sum(shown) > 1:
            assert shown[1] / sum(shown) == pytest.approx(state["warmth"], abs=0.02)
    async with Bench(READER + FLASH, runtime=tmp_path, sim=first.sim) as bench:
        await bench.wait(1000)
        assert lit(bench) == shown
        assert await group(bench) == (state["level"], state["warmth"])
        await put(bench, level=0.7)
        assert lit(bench) == shows(0.7, state["warmth"])


@virtual
async def test_levels_that_another_program_writes_to_both_members_are_adopted():
    async with Bench(KERNEL + GROUP) as bench:
        await put(bench, level=0.8, warmth=0.5)
        await bench.wait(2000)
        folders = [bench.sim.sysfs(name, SysfsAddress("", "")) for name in ("white", "amber")]
        for folder, code in zip(folders, (51, 153), strict=True):
            folder.write("brightness", code)
        await bench.wait(3000)
        assert [int(folder.read("brightness")) for folder in folders] == [51, 153]
        assert await group(bench) == pytest.approx((0.8, 0.75))
