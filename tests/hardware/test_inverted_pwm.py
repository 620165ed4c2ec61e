"""A PWM channel behind an inverter."""

import copy

import pytest

from bld.config import parse_board
from bld.plugin import PwmAddress
from bld.testing import check_plugin
from tests.hardware.folders import numbers, on_folders, pwm_chip
from tests.harness import Bench, virtual

TIED = """[devices.a]
chip = "rt8568a"
pwm = { chip = 0, channel = 0, frequency_hz = 1000, active_low = true }
backlight = { iset_ohms = 51000, curve = "linear" }
"""
WIRED = TIED + 'pins.enable = "EN"\n'


def test_the_address_is_still_three_items():
    address = PwmAddress(0, 1, 1000, active_low=True)
    assert [*address] == [0, 1, 1000]
    assert address != PwmAddress(0, 1, 1000) == (0, 1, 1000)
    assert copy.deepcopy(address)._replace(channel=2).active_low


@pytest.mark.parametrize("board", [TIED, WIRED])
def test_it_passes_the_kit(board):
    check_plugin(board)


def test_the_check_warns_where_a_stopped_channel_lights():
    assert "at full whenever the kernel stops" in parse_board(TIED).warnings[0]
    assert parse_board(WIRED).warnings == ()


@pytest.mark.parametrize(("board", "at_first"), [(TIED, 20), (WIRED, 0)])
@virtual
async def test_the_twin_sees_the_duty_after_the_inverter(board, at_first):
    bench = Bench(board)
    await bench.wait(100)
    assert bench.twin("a")["backlight_ma"] == pytest.approx(at_first)
    async with bench:
        await bench.call("backlight.set", level=0.25)
        await bench.wait(100)
        assert bench.twin("a")["backlight_ma"] == pytest.approx(5)
        await bench.call("backlight.set", level=0)
        await bench.wait(5000)
        assert bench.twin("a")["backlight_ma"] == 0
        *_, lit, dark = (op for op in bench.trace if op["bus"] == "pwm")
        assert (lit["duty_ns"], dark["duty_ns"], dark["enabled"]) == (750_000, 1_000_000, True)


@virtual
async def test_a_restart_adopts_the_light_and_a_reload_takes_the_inverter_out(tmp_path):
    channel = pwm_chip(tmp_path, "a.pwm", 0)
    async with on_folders(TIED, tmp_path) as bench:
        await bench.call("backlight.set", level=0.25)
    async with on_folders(TIED, tmp_path) as bench:
        assert (await bench.call("backlight.get"))["level"] == 0.25
        assert numbers(channel, "duty_cycle", "enable") == (750_000, 1)
        await bench.reload(TIED.replace("true", "false"))
        await bench.wait(1000)
        assert numbers(channel, "duty_cycle", "enable") == (250_000, 1)
