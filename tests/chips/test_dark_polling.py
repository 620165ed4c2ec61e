"""A chip that cannot be powered down is watched while dark, as a brown-out would light it."""

import pytest

from tests.chips.rig import EN, I2C, UART, board
from tests.harness import Bench, virtual

ONE_WIRE = {"dimming": "one-wire", "iset_ohms": 63_400}
TIED_HIGH = {
    "rt4539a": board("rt4539a", I2C, max_current_ma=10),
    "rt4532": board("rt4532", I2C),
    "rt4531": board("rt4531", UART, **ONE_WIRE),
}
SUPPLIED = """
[supplies.lcd]
line = "VDD"
settle_ms = 15
[devices.logo]
chip = "gpio-backlight"
supply = "lcd"
pins = { enable = "LOGO" }
"""


async def idle(bench, text):
    await bench.wait(10_000)


async def resumed(bench, text):
    await bench.call("system.suspend")
    await bench.call("system.resume")


async def reloaded(bench, text):
    await bench.reload(text + "step_floor = 0.02\n")


@pytest.mark.parametrize("name", TIED_HIGH)
@pytest.mark.parametrize("history", [idle, resumed, reloaded])
@virtual
async def test_a_dark_chip_is_put_out_again_within_a_poll(name, history):
    async with Bench(TIED_HIGH[name]) as bench:
        bench.inject("light", "pwm_pin", value=1)
        await history(bench, TIED_HIGH[name])
        await bench.wait(5400)
        bench.inject("light", "brown_out")
        await bench.wait(20)
        assert bench.twin("light")["backlight_ma"] > 0
        await bench.wait(1100)
        assert bench.twin("light")["backlight_ma"] == 0


@pytest.mark.parametrize("name", TIED_HIGH)
@virtual
async def test_a_daemon_that_started_in_a_suspend_watches_after_the_resume(name, tmp_path):
    files = {"state": tmp_path / "levels.json", "runtime": tmp_path / "covered.json"}
    async with Bench(TIED_HIGH[name], **files) as first:
        await first.call("system.suspend")
    async with Bench(TIED_HIGH[name], sim=first.sim, **files) as bench:
        bench.inject("light", "pwm_pin", value=1)
        bench.inject("light", "brown_out")
        await bench.wait(500)
        assert bench.twin("light")["backlight_ma"] > 0
        await bench.call("system.resume")
        await bench.wait(1100)
        assert bench.twin("light")["backlight_ma"] == 0


@pytest.mark.parametrize("name", TIED_HIGH)
@pytest.mark.parametrize("silent_ms", [10, 1500])
@virtual
async def test_a_dark_chip_is_watched_only_while_others_keep_its_supply_on(name, silent_ms):
    text = TIED_HIGH[name].replace("chip =", 'supply = "lcd"\nchip =') + SUPPLIED
    async with Bench(text, violations=name == "rt4531") as bench:
        await bench.call("backlight.set", device="logo", level=1)
        await bench.wait(5400)
        bench.inject("light", "pwm_pin", value=1)
        bench.inject("light", "brown_out", value=silent_ms)
        await bench.wait(20)
        assert bench.twin("light")["backlight_ma"] > 0
        await bench.wait(1100 + silent_ms)
        assert bench.twin("light")["backlight_ma"] == 0
        await bench.call("backlight.set", device="logo", level=0)
        await bench.wait(5000)
        bench.mark()
        await bench.wait(5000)
        assert (bench.trace, bench.twin("light")["powered"]) == ([], False)


@pytest.mark.parametrize("name", ["rt4539a", "rt4532", "rt4832a"])
@virtual
async def test_watching_a_healthy_dark_chip_only_reads(name):
    async with Bench(board(name, I2C)) as bench:
        await bench.wait(3000)
        bench.mark()
        await bench.wait(5000)
        assert ({op["op"] for op in bench.trace}, bench.events) == ({"read"}, [])


@pytest.mark.parametrize(
    "text",
    [
        board("rt4539a", I2C + EN),
        board("rt4531", EN, **ONE_WIRE),
        board("rt4531", UART + 'pins = { pwm = "GATE" }\n', **ONE_WIRE),
    ],
)
@virtual
async def test_a_chip_that_is_down_is_left_alone(text):
    async with Bench(text) as bench:
        await bench.wait(3000)
        bench.mark()
        bench.inject("light", "brown_out")
        await bench.wait(10_000)
        assert (bench.trace, bench.twin("light")["backlight_ma"]) == ([], 0)


@pytest.mark.parametrize("wiring", [UART, EN])
@pytest.mark.parametrize(("repeat", "ma"), [(False, 20), (True, 5)])
@virtual
async def test_a_lit_one_wire_chip_gets_the_pattern_again_only_if_asked(wiring, repeat, ma):
    async with Bench(board("rt4531", wiring, repeat_pattern=repeat, **ONE_WIRE)) as bench:
        await bench.call("backlight.set", code=256)
        await bench.wait(2500)
        bench.inject("light", "brown_out")
        await bench.wait(1100)
        assert bench.twin("light")["backlight_ma"] == ma


@virtual
async def test_the_repeat_leaves_a_chip_fade_alone():
    async with Bench(board("rt4531", UART, repeat_pattern=True, ramp="chip", **ONE_WIRE)) as bench:
        await bench.call("backlight.set", level=1, fade_ms=4200)
        await bench.wait(2093)
        assert bench.twin("light")["backlight_ma"] == pytest.approx(10, rel=0.02)
