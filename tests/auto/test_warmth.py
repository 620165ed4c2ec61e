"""Rules that name a warm and cool group."""

import asyncio

import pytest

from tests.auto.rig import AMBIENT, HEAT, IDLE, Rig
from tests.control.backlight.test_warmth import READER, lit, shows
from tests.harness import cie, virtual


@virtual
async def test_the_rules_move_the_level_and_keep_the_colour(machine):
    rules = AMBIENT.replace('"pmic"', '"front"'), HEAT.replace("max_flash_ma = 0", "")
    board = READER.replace("draw_ma = 400", "start_level = 0.5")
    async with Rig(machine, *rules, devices=board) as rig:
        await rig.call("backlight.set", warmth=0.8)
        await asyncio.sleep(3)
        assert lit(rig.bench) == shows(0.4, 0.8)
        machine.lux(10_000)
        await asyncio.sleep(6)
        assert lit(rig.bench) == shows(1, 0.8)
        machine.celsius(80)
        await asyncio.sleep(10)
        assert lit(rig.bench) == shows(0.5, 0.8)


@virtual
async def test_idle_and_a_correction_keep_a_colour_off_and_the_other_above_its_floor(machine):
    board = READER.replace("draw_ma = 400", "start_level = 0.5, min_percent = 10")
    rules = (rule.replace('"pmic"', '"front"') for rule in (AMBIENT, IDLE))
    async with Rig(machine, *rules, devices=board) as rig:
        await rig.call("backlight.set", warmth=1)
        await asyncio.sleep(35)
        assert lit(rig.bench) == pytest.approx((0, 2 + 18 * cie(0.1)), abs=0.01)
        machine.send()
        await rig.call("backlight.set", level=0.6)
        await asyncio.sleep(2)
        machine.lux(0)
        await asyncio.sleep(6)
        assert lit(rig.bench) == pytest.approx((0, 2 + 18 * cie(0.15)), abs=0.01)
