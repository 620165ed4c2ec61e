"""Dimming after 30 s and going dark after 120 s, from the example's level of 0.5."""

import asyncio

import pytest

from tests.auto.rig import HEAT, IDLE, KEY, LED, SWITCH, Rig
from tests.harness import cie, virtual


@virtual
async def test_it_dims_goes_dark_and_is_back_within_50_ms(machine):
    async with Rig(machine, IDLE) as rig:
        assert await rig.level(after=29) == 0.5
        light = await rig.light(after=2)
        assert (light["level"], light["hold"]["label"]) == (0.1, "no input for 30 s")
        assert await rig.level(after=88) == 0.1
        assert await rig.level(after=2) == 0
        rig.bench.mark()
        await asyncio.sleep(3600)
        assert rig.bench.happened("backlight") == []
        machine.send()
        await asyncio.sleep(0.05)
        assert rig.bench.twin("pmic")["backlight_ma"] == pytest.approx(20 * cie(0.5), abs=0.02)
        assert await rig.level(after=29) == 0.5
        assert await rig.level(after=2) == 0.1
        assert "backlight.set" not in rig.requests


@virtual
async def test_it_never_raises_a_level_and_keeps_the_users(machine):
    async with Rig(machine, IDLE) as rig:
        await rig.call("backlight.set", level=0.03)
        assert await rig.level(after=40) == 0.03
        await rig.call("backlight.set", level=0.8)
        assert await rig.level(after=1) == 0.1
        machine.send()
        assert await rig.level(after=0.05) == 0.8


@virtual
async def test_a_keyboards_led_or_a_headphone_jack_is_no_input(machine):
    async with Rig(machine, IDLE) as rig:
        await asyncio.sleep(40)
        machine.send(LED, 1)
        machine.send(SWITCH, 2)
        assert await rig.level(after=1) == 0.1


@virtual
async def test_with_nothing_to_wake_it_the_screen_only_dims(machine):
    async with Rig(machine, IDLE) as rig:
        assert await rig.level(after=200) == 0
        (machine.root / "input/event0").unlink()
        assert await rig.level(after=0.05) == 0.1
        assert await rig.level(after=200) == 0.1
        assert len(rig.warnings()) == 1
        machine.plug("event5")
        await asyncio.sleep(0.01)
        machine.send(node="event5")
        assert await rig.level(after=0.05) == 0.5


@pytest.mark.parametrize(
    ("hold", "shown"), [({"max_level": 1}, 0.5), ({"level": 0.7}, 0.7), ({"max_level": 0.3}, 0)]
)
@virtual
async def test_a_lease_keeps_it_awake_unless_it_is_a_mere_cap(machine, hold, shown):
    async with Rig(machine, IDLE) as rig:
        await asyncio.sleep(130)
        await rig.call("backlight.hold", lease_ms=300_000, **hold)
        assert await rig.level(after=0.05) == shown
        assert await rig.level(after=299) == shown
        assert await rig.level(after=29) == (0.5 if shown else 0)
        assert await rig.level(after=3) == (0.1 if shown else 0)


@virtual
async def test_heat_caps_a_screen_that_is_kept_awake_and_does_not_keep_it_awake(machine):
    machine.celsius(80)
    async with Rig(machine, IDLE, HEAT) as rig:
        await rig.call("backlight.hold", level=1, priority=1000, lease_ms=100_000)
        assert await rig.level(after=90) == 0.5
        assert await rig.level(after=50) == 0.1


@pytest.mark.parametrize(
    ("off", "on"),
    [
        (("system.suspend", {}), ("system.resume", {})),
        (("backlight.power", {"on": False}), ("backlight.power", {"on": True})),
    ],
)
@virtual
async def test_a_screen_that_went_off_dark_comes_back_lit(machine, off, on):
    async with Rig(machine, IDLE) as rig:
        assert await rig.level(after=130) == 0
        await rig.call(off[0], **off[1])
        await asyncio.sleep(1000)
        await rig.call(on[0], **on[1])
        assert await rig.level() == 0.5
        assert await rig.level(after=29) == 0.5
        assert await rig.level(after=2) == 0.1


@virtual
async def test_a_sleep_that_the_daemon_missed_or_a_revoked_cap_counts_as_input(machine):
    async with Rig(machine, IDLE) as rig:
        assert await rig.level(after=130) == 0
        rig.asleep += 60
        assert await rig.level(after=5.1) == 0.5
        number = (await rig.light(after=40))["hold"]["number"]
        await rig.call("lease.revoke", number=number)
        assert await rig.level(after=20) == 0.5


@virtual
async def test_a_hang_or_an_exit_leaves_the_screen_lit(machine):
    async with Rig(machine, IDLE) as rig:
        assert await rig.level(after=130) == 0
        rig.before = lambda _: asyncio.sleep(1e6)
        assert await rig.level(after=15) == 0.5
        await rig.stop_auto()
        rig.before = None
        await rig.start_auto()
        assert await rig.level(after=130) == 0
        await rig.stop_auto()
        assert await rig.level(after=0.05) == 0.5


@pytest.mark.parametrize("asked", [False, True])
@virtual
async def test_keys_and_the_lid_work_only_if_asked_for(machine, asked):
    async with Rig(machine, IDLE + "brightness_keys = true\nlid = true\n" * asked) as rig:
        for code, value in ((225, 1), (225, 2), (225, 2), (225, 0), (224, 1), (224, 0)):
            machine.send(KEY, code, value)
        lit = 0.6 if asked else 0.5
        assert await rig.level(after=0.05) == lit
        await rig.call("backlight.hold", max_level=1)
        machine.send(SWITCH, 0, 1)
        await asyncio.sleep(1)
        machine.send()
        assert await rig.level(after=1) == (0 if asked else lit)
        machine.send(SWITCH, 0, 0)
        assert await rig.level(after=0.05) == lit


@virtual
async def test_a_dark_screen_stays_dark_while_a_blank_fades_in_and_wakes_if_that_is_undone(machine):
    async with Rig(machine, IDLE) as rig:
        await asyncio.sleep(130)
        await rig.call("backlight.power", on=False, fade_ms=1000)
        assert {await rig.level(after=0.05) for _ in range(10)} == {0}
        await rig.call("backlight.power", on=True)
        assert await rig.level(after=0.05) == 0.5
