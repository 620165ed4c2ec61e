"""Rules that name a warm and cool group."""

import asyncio

from tests.auto.rig import AMBIENT, HEAT, Rig
from tests.control.backlight.test_warmth import READER, lit, shows
from tests.harness import virtual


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
