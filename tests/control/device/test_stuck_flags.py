"""A flag that only a reset clears, on chips that can and cannot be powered down."""

import pytest

from bld.plugin import I2cAddress
from bld.protocol.errors import Fault
from tests.control.boards import PANEL, led, light, pmic, rails
from tests.harness import Bench, virtual

FLASH_ONLY = """
version = 1
[devices.pmic]
chip = "rt4832a"
i2c = { bus = 0 }
keep_powered = true
flash = { max_torch_ma = 200, max_flash_ma = 1000, max_duration_ms = 512 }
"""


async def stick(bench, flag):
    bench.inject("pmic", "flags_stuck")
    bench.inject("pmic", flag, duration_ms=10)
    await bench.wait(1100)
    bench.mark()


def resets(bench):
    written = [write[0] for write in bench.writes("pmic") if write in ((0x09, 0x80), (0x0A, 0x80))]
    assert len(bench.happened("device.reset")) == len(written)
    return written


@pytest.mark.parametrize("pins", ['enable = "EN0"', ""])
@pytest.mark.parametrize("asleep", [False, True])
@virtual
async def test_a_flash_fault_is_cleared_under_a_live_panel(pins, asleep):
    async with Bench(pmic(pins=pins, bias="delay_ms = 1", rest=PANEL)) as bench:
        await bench.call("panel.on")
        if asleep:
            await bench.call("panel.sleep")
        before = light(bench)
        await stick(bench, "short_circuit")
        await bench.call("faults.clear")
        assert (resets(bench), rails(bench), light(bench)) == ([0x0A], (5.5, -5.5), before)
        assert (bench.happened("bias"), bench.twin("pmic")["periodic"]) == ([], asleep)
        await bench.call("flash.torch", current_ma=50)
        assert led(bench) == 50


@virtual
async def test_a_flag_that_reading_clears_needs_no_reset():
    async with Bench(pmic(rest=PANEL)) as bench:
        await bench.call("panel.on")
        bench.inject("pmic", "short_circuit", duration_ms=1100)
        await bench.wait(1150)
        await bench.call("faults.clear")
        assert resets(bench) == []


@virtual
async def test_a_fault_whose_cause_stays_is_latched_again():
    async with Bench(pmic(rest=PANEL)) as bench:
        await bench.call("panel.on")
        bench.inject("pmic", "short_circuit")
        await bench.wait(1100)
        await bench.call("faults.clear")
        with pytest.raises(Fault):
            await bench.call("flash.torch", current_ma=50)
        assert (rails(bench), light(bench) > 0) == ((5.5, -5.5), True)


@pytest.mark.parametrize("idle_ms", [0, 5000])
@virtual
async def test_with_en_tied_high_a_rail_short_is_cleared_by_the_full_reset(idle_ms):
    async with Bench(pmic(pins="")) as bench:
        await bench.call("bias.on")
        await stick(bench, "positive_short")
        await bench.wait(idle_ms)
        await bench.call("faults.clear")
        assert (0x09, 0x80) in bench.writes("pmic")
        await bench.call("bias.on")
        assert rails(bench) == (5.5, -5.5)


@virtual
async def test_with_en_tied_high_a_stuck_overheating_ends():
    async with Bench(pmic(pins="", rest=PANEL)) as bench:
        await bench.call("panel.on")
        await stick(bench, "over_temperature")
        await bench.wait(12_000)
        assert (resets(bench), rails(bench)) == ([0x09], (5.5, -5.5))


@pytest.mark.parametrize("flag", ["short_circuit", "over_temperature"])
@virtual
async def test_a_chip_that_cannot_be_reset_is_not_said_to_have_been(flag):
    async with Bench(FLASH_ONLY) as bench:
        bench.sim.i2c("pmic", I2cAddress(0, 0x11)).write(0x0A, b"\x19")  # Another program.
        await stick(bench, flag)
        await bench.call("faults.clear")
        await bench.wait(30_000)
        assert (resets(bench), bench.twin("pmic")["registers"]["0A"]) == ([], 0x19)
        with pytest.raises(Fault):
            await bench.call("flash.torch", current_ma=50)


@virtual
async def test_no_reset_ends_a_torch():
    async with Bench(pmic(rest=PANEL)) as bench:
        await bench.call("flash.torch", current_ma=50)
        await stick(bench, "over_current")
        await bench.call("faults.clear")
        assert (resets(bench), led(bench)) == ([], 50)
