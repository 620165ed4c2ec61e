"""The plain PWM driver, and the two delays on every chip that has them."""

import pytest

from bld.testing import check_plugin
from tests.chips.rig import EN, I2C, board, pwm, refusal
from tests.harness import Bench, cie, virtual

DELAYS = {"pwm_to_enable_ms": 200, "enable_to_pwm_ms": 300}
INVERTED = "pwm = { chip = 0, channel = 0, frequency_hz = 20000, active_low = true }\n"
CHIPS = {
    "pwm-backlight": board("pwm-backlight", EN + pwm(1000), **DELAYS),
    "rt8568a": board("rt8568a", EN + pwm(1000), iset_ohms=51_000, **DELAYS),
    "rt4531": board("rt4531", EN + pwm(25_000), iset_ohms=63_400, **DELAYS),
    "rt4532": board("rt4532", I2C + EN + pwm(1000), dimming="pwm", **DELAYS),
    "rt4539a": board("rt4539a", I2C + EN + pwm(1000), dimming="pwm", **DELAYS),
    "rt4539a-x": board("rt4539a", I2C + EN + pwm(1000), dimming="pwm-x-i2c", **DELAYS),
}
NEIGHBOUR = '[devices.other]\nchip = "rt4539a"\ni2c = { bus = 0, address = 0x3d }\n'


def ma(bench):
    return bench.twin("light")["backlight_ma"]


def duty(bench):
    return bench.sim.pwm("light", bench.board.devices["light"].settings.pwm).get().duty_ns


@pytest.mark.parametrize("wiring", [EN + pwm(1000), pwm(50), EN + INVERTED, INVERTED])
@virtual
async def test_the_level_reaches_the_light_and_outlasts_a_restart_and_a_suspend(wiring):
    text = board("pwm-backlight", wiring)
    async with Bench(text) as first:
        await first.call("backlight.set", level=0)
        await first.wait(3000)
        assert ma(first) == 0
        state = await first.call("backlight.set", level=0.5)
        assert (state["current_ma"], ma(first)) == (None, pytest.approx(20 * cie(0.5), rel=0.001))
    async with Bench(text, sim=first.sim) as bench:
        assert not [op for op in bench.trace if op["bus"] == "pwm"]
        await bench.call("system.suspend")
        assert ma(bench) == 0
        await bench.call("system.resume")
        assert ma(bench) == pytest.approx(20 * cie(0.5), rel=0.001)


@virtual
async def test_a_full_scale_gives_currents_and_a_limit():
    async with Bench(board("pwm-backlight", pwm(1000), full_scale_ma=80, max_current_ma=60)) as b:
        assert (await b.call("backlight.set", level=1))["current_ma"] == ma(b) == 60


@pytest.mark.parametrize("name", CHIPS)
@virtual
async def test_the_pwm_runs_before_the_light_and_after_it(name):
    async with Bench(CHIPS[name]) as bench:
        for _ in ("from cold", "again"):
            await bench.wait(400)
            request = bench.start("backlight.set", level=1)
            await bench.wait(199)
            assert (ma(bench), duty(bench) > 0, request.done()) == (0, True, False)
            await request
            await bench.wait(70)  # The RT4531's own ramp.
            assert ma(bench) > 19
            request = bench.start("backlight.set", level=0)
            await bench.wait(299)
            assert (ma(bench), duty(bench) > 0) == (0, True)
            await request
            assert duty(bench) == 0


@pytest.mark.parametrize("name", CHIPS)
@virtual
async def test_a_lit_chip_is_adopted_without_a_delay_and_a_suspend_keeps_one(name):
    async with Bench(CHIPS[name]) as first:
        await first.call("backlight.set", level=1)
    async with Bench(CHIPS[name], sim=first.sim) as bench:
        began = bench.clock.now()
        await bench.call("backlight.set", level=0.9)
        assert bench.clock.now() - began < 0.01
        request = bench.start("system.suspend")
        await bench.wait(299)
        assert (ma(bench), duty(bench) > 0) == (0, True)
        await request
        assert duty(bench) == 0


@pytest.mark.parametrize("name", CHIPS)
@virtual
async def test_a_change_of_mind_within_a_delay_ends_as_last_asked(name):
    async with Bench(CHIPS[name]) as bench:
        for levels in ((1, 0), (1, 0, 1), (0, 1), (0, 1, 0)):
            for level in levels:
                request = bench.start("backlight.set", level=level)
                await bench.wait(50)
            await request
            await bench.wait(70)
            assert (ma(bench) > 19, duty(bench) > 0) == (level, level), levels


@pytest.mark.parametrize("name", ["rt4532", "rt4539a"])
@virtual
async def test_a_delay_holds_up_no_other_chip_on_the_bus(name):
    async with Bench(CHIPS[name] + NEIGHBOUR) as bench:
        for level in (1, 0):
            request = bench.start("backlight.set", device="light", level=level)
            await bench.wait(50)
            await bench.call("backlight.set", device="other", level=level)
            assert (bench.twin("other")["backlight_ma"], request.done()) == (20 * level, False)
            await request


@pytest.mark.parametrize("name", CHIPS)
def test_the_delays_pass_the_conformance_kit(name):
    check_plugin(CHIPS[name])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (board("pwm-backlight", EN), "pwm"),
        (board("pwm-backlight", pwm(1000), pwm_to_enable_ms=10), "and an enable line"),
        (board("pwm-backlight", pwm(1000), max_current_ma=10), "full-scale current is unknown"),
        (board("pwm-backlight", EN + pwm(1000), enable_to_pwm_ms=1001), "0 to 1000"),
    ],
)
def test_what_cannot_work_is_refused(text, words):
    assert words in refusal(text)
