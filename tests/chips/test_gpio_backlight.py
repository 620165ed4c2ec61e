"""The on/off driver on its twin."""

import pytest

from tests.chips.rig import EN, board, refusal
from tests.harness import Bench, virtual

LOGO = board("gpio-backlight", EN, full_scale_ma=5)


@virtual
async def test_every_level_above_0_is_fully_lit():
    async with Bench(LOGO) as bench:
        for level, ma in ((0.001, 5), (0, 0), (1, 5), (0, 0)):
            state = await bench.call("backlight.set", level=level)
            assert state["current_ma"] == bench.twin("light")["backlight_ma"] == ma


@virtual
async def test_a_lit_line_is_adopted():
    async with Bench(LOGO) as first:
        await first.call("backlight.set", level=1)
    async with Bench(LOGO, sim=first.sim) as bench:
        assert (await bench.call("backlight.get"))["level"] == pytest.approx(1)
        assert bench.writes("light") == [("enable", 1)]


def test_the_line_is_required():
    assert "pins" in refusal(board("gpio-backlight", ""))
