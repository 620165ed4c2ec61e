"""`min_percent`: nothing lies between the floor and dark, and the levels spread above it."""

import pytest

from bld.config import BoardError, parse_board
from tests.harness import Bench, cie, virtual

PERIOD_NS = 50_000
FLOOR_NS = 10_000
BOARD = """
[devices.screen]
chip = "pwm-backlight"
pins = { enable = "BL_EN" }
pwm = { chip = 0, channel = 0, frequency_hz = 20000 }
backlight = { min_percent = 20, full_scale_ma = 20, draw_ma = 1000 }

[devices.pmic]
chip = "rt4832a"
i2c = { bus = 0 }
pins = { enable = "EN0" }
flash = { max_torch_ma = 200, max_flash_ma = 1000, max_duration_ms = 512, draw_ma = 2000 }

[power]
battery_ma = 1500
min_level = 0
"""
MONITOR = """
[devices.monitor]
chip = "rt8568a"
pwm = {{ chip = 0, channel = 0, frequency_hz = {} }}
backlight = {{ iset_ohms = 51000{} }}
"""


def duties(bench):
    return [op["duty_ns"] for op in bench.trace if op["bus"] == "pwm" and "duty_ns" in op]


@pytest.mark.parametrize("limit_ma", [20, 10])
@pytest.mark.parametrize("level", [1e-6, 0.05, 0.5, 1])
@virtual
async def test_levels_spread_from_the_floor_to_the_limit(level, limit_ma):
    async with Bench(BOARD.replace("= 20,", f"= 20, max_current_ma = {limit_ma},", 1)) as bench:
        await bench.call("backlight.set", level=level)
        top_ns = PERIOD_NS * limit_ma / 20
        assert duties(bench)[-1] == pytest.approx(
            FLOOR_NS + (top_ns - FLOOR_NS) * cie(level), abs=1
        )


@pytest.mark.parametrize("asked", [{"code": 1}, {"code": FLOOR_NS}, {"current_ma": 0.5}])
@virtual
async def test_less_than_the_floor_is_raised_to_it(asked):
    async with Bench(BOARD) as bench:
        state = await bench.call("backlight.set", **asked)
        assert (state["code"], state["current_ma"]) == (FLOOR_NS, 4)
        assert state["level"] > 0


@virtual
async def test_no_path_goes_between_the_floor_and_dark():
    async with Bench(BOARD) as bench:
        for level in (0.3, 0, 0.2):
            await bench.call("backlight.set", level=level, fade_ms=500, wait=True)
        for _ in range(10):
            await bench.call("backlight.step", delta=-0.05)
        assert duties(bench)[-1] >= FLOOR_NS
        await bench.call("backlight.set", level=1)
        for on in (False, True):
            await bench.call("backlight.power", on=on, fade_ms=300, wait=True)
        await bench.call("backlight.hold", max_level=0.001, fade_ms=200, lease_ms=400)
        await bench.wait(1000)
        await bench.call("camera.capture", current_ma=100, duration_ms=32, dim_to=0.001)
        await bench.wait(1000)
        shot = await bench.call("flash.fire", current_ma=1000, duration_ms=32)
        assert shot["current_ma"] * 2 <= 1500 - 200
        assert min(filter(None, duties(bench))) >= FLOOR_NS


def test_check_warns_of_a_dead_range_until_the_key_is_set():
    (warning,) = parse_board(MONITOR.format(20_000, "")).warnings
    assert "38 %" in warning
    assert "min_percent = 10 " in warning
    assert not parse_board(MONITOR.format(20_000, ", min_percent = 10")).warnings
    assert not parse_board(MONITOR.format(1000, "")).warnings


@virtual
async def test_a_floor_below_the_chips_own_spreads_from_the_chips():
    async with Bench(MONITOR.format(20_000, ", min_percent = 2")) as bench:
        state = await bench.call("backlight.set", level=0.2)
        assert state["code"] == pytest.approx(PERIOD_NS * (0.1 + 0.9 * cie(0.2)), abs=1)


def test_a_floor_above_the_limit_is_refused():
    with pytest.raises(BoardError, match="min_percent: 20 is above the limit, 10 %"):
        parse_board(BOARD.replace("= 20,", "= 20, max_current_ma = 2,", 1))


@pytest.mark.parametrize(("ramp", "fade_ms"), [("software", 0), ("chip", 500)])
@virtual
async def test_a_chips_own_ramp_does_not_creep_up_from_dark(ramp, fade_ms):
    table = f'{{ min_percent = 20, full_scale_ma = 20, slope_ms = 512, ramp = "{ramp}" }}'
    async with Bench(f'[devices.d]\nchip = "rt4539a"\ni2c.bus = 1\nbacklight = {table}\n') as bench:
        for _ in range(2):
            await bench.call("backlight.set", level=0.5, fade_ms=fade_ms)
            for _ in range(60):
                await bench.wait(10)
                assert bench.twin("d")["backlight_ma"] >= 4
            await bench.call("backlight.set", level=0)
            assert bench.twin("d")["backlight_ma"] == 0
