"""What a user sees of each chip across restarts, brown-outs and the chip's own fades."""

import asyncio
import itertools
import re
from pathlib import Path

import pytest

from bld.config import parse_board
from tests.chips.rig import EN, I2C, UART, board, pwm
from tests.harness import Bench, cie, virtual

WIRED = I2C + EN + pwm(1000)
WITH_REGISTERS = {
    "rt4539a": board("rt4539a", I2C + EN, full_scale_ma=25),
    "rt4539a-exponential": board("rt4539a", I2C + EN, mapping="exponential", resolution_bits=8),
    "rt4539a-pwm": board("rt4539a", WIRED, dimming="pwm", slope_ms=128),
    "rt4539a-pwm-x-i2c": board("rt4539a", WIRED, dimming="pwm-x-i2c"),
    "rt4532": board("rt4532", I2C + EN, ramp_up_ms=65.536),
    "rt4532-pwm": board("rt4532", WIRED, dimming="pwm", pwm_polarity="active-low"),
}
ADOPTABLE = WITH_REGISTERS | {
    "rt4531": board("rt4531", EN + pwm(25_000), iset_ohms=63_400),
    "rt8568a": board("rt8568a", EN + pwm(1000), iset_ohms=51_000),
}


async def light(bench, level):
    await bench.call("backlight.set", level=level)
    await bench.wait(200)
    return bench.twin("light")["backlight_ma"]


@pytest.mark.parametrize("name", ADOPTABLE)
@virtual
async def test_a_restart_writes_nothing_to_a_lit_chip(name):
    async with Bench(ADOPTABLE[name]) as first:
        ma = await light(first, 0.6)
    async with Bench(ADOPTABLE[name], sim=first.sim) as second:
        await second.wait(3000)
        assert (await second.call("backlight.get"))["level"] == pytest.approx(0.6, abs=0.005)
        changes = [op for op in second.trace if op.get("op") != "read"]
        assert [(op.get("pin"), op.get("value")) for op in changes] == [("enable", 1)]
        assert second.twin("light")["backlight_ma"] == ma


@pytest.mark.parametrize("name", WITH_REGISTERS)
@virtual
async def test_a_brown_out_is_mended_within_a_poll(name):
    async with Bench(WITH_REGISTERS[name]) as bench:
        ma = await light(bench, 0.6)
        registers = bench.twin("light")["registers"]
        bench.inject("light", "brown_out")
        await bench.wait(1100)
        twin = bench.twin("light")
        assert twin["backlight_ma"] == pytest.approx(ma)
        assert twin["registers"]["02"] == registers["02"]
        assert len(bench.happened("device.reset")) == 1


@pytest.mark.parametrize("name", ADOPTABLE)
@virtual
async def test_a_chip_comes_back_from_its_idle_power_down_without_a_blip(name):
    async with Bench(ADOPTABLE[name]) as bench:
        await light(bench, 1)
        await light(bench, 0)
        await bench.wait(3000)
        assert not bench.twin("light")["powered"]
        bench.inject("light", "reset_peaks")
        ma = await light(bench, 0.2)
        assert 0 < ma == pytest.approx(bench.twin("light")["peak_backlight_ma"])
        assert ma < 1


@pytest.mark.parametrize(
    ("text", "fade_ms", "transfers"),
    [
        (board("rt4539a", I2C + EN, ramp="chip"), 512, 2),
        (board("rt4532", I2C + EN, ramp="chip"), 262, 2),
        (board("rt4531", UART, dimming="one-wire", iset_ohms=63_400, ramp="chip"), 855, 1),
    ],
    ids=["rt4539a", "rt4532", "rt4531"],
)
@virtual
async def test_the_chips_own_fade_is_one_brightness_write(text, fade_ms, transfers):
    async with Bench(text) as bench:
        await light(bench, 0.5)
        bench.mark()
        await bench.call("backlight.set", level=1, fade_ms=fade_ms)
        await bench.wait(fade_ms / 2)
        assert bench.twin("light")["backlight_ma"] == pytest.approx(10 * (1 + cie(0.5)), rel=0.02)
        await bench.wait(fade_ms / 2 + 10)
        assert bench.twin("light")["backlight_ma"] == pytest.approx(20, rel=0.001)
        assert len([op for op in bench.trace if op["op"] == "write"]) == transfers


@pytest.mark.parametrize("reading", [None, "flags_held"])
@virtual
async def test_a_latched_rt4532_lights_again(reading):
    async with Bench(WITH_REGISTERS["rt4532"]) as bench:
        if reading:
            bench.inject("light", reading)
        ma = await light(bench, 0.6)
        bench.inject("light", "led2_short", duration_ms=5)
        assert bench.twin("light")["backlight_ma"] == 0
        await bench.wait(5000)
        assert bench.twin("light")["backlight_ma"] == ma


@pytest.mark.parametrize("chip", ["rt4539a", "rt4532", "rt4531", "rt8568a"])
def test_an_example_is_valid_also_with_its_commented_keys(chip):
    text = (Path(__file__).parents[2] / "config" / f"{chip}.toml").read_text()
    assert list(parse_board(text).devices) == [chip]
    # The UART would replace the enable line.
    uncommented = re.sub(r"^# (?!uart)(\w+ = )", r"\1", text, flags=re.MULTILINE)
    assert uncommented != text
    assert parse_board(uncommented).warnings == ()


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("rt4539a-exponential", "lost_ack"),
        ("rt4539a-pwm-x-i2c", "bus_error"),
        *itertools.product(
            ("rt4532", "rt4532-pwm", "rt4531", "rt8568a"), ("bus_error", "lost_ack")
        ),
    ],
)
@virtual
async def test_a_failure_at_any_transfer_of_the_start_causes_no_blip(name, fault):
    text = ADOPTABLE[name] + "start_level = 0.4\n"
    async with Bench(text) as bench:
        await bench.wait(200)
        ma, operations = bench.twin("light")["backlight_ma"], len(bench.trace)
    assert ma > 2
    for after in range(operations):
        bench = Bench(text)
        bench.inject("light", fault, after=after, count=3)
        async with bench:
            await bench.wait(900)
            twin = bench.twin("light")
            assert (twin["backlight_ma"], twin["peak_backlight_ma"]) == pytest.approx((ma, ma)), (
                after
            )


@pytest.mark.parametrize("after", range(16, 26))
@virtual
async def test_an_rt4539a_that_was_lit_by_a_failed_write_ends_its_soft_start(after):
    board = """
    [devices.d]
    chip = "rt4539a"
    i2c = { bus = 0 }
    pins = { enable = "EN" }
    backlight = { soft_start_step_us = 128 }
    """
    async with Bench(board) as bench:  # It fails if EN drops in the soft start.
        await bench.wait(3000)
        bench.inject("d", "lost_ack", after=after, duration_ms=1400)
        lighting = bench.start("backlight.set", level=1)
        await bench.wait(50)
        await asyncio.gather(lighting, bench.call("system.suspend"), return_exceptions=True)
        await bench.wait(9000)
        assert not bench.twin("d")["powered"]
