"""A torch's end without the event loop, and switching off whoever lit it."""

import pytest
from pytest import approx

from bld.protocol.errors import Offline
from tests.control.boards import STROBED, cover, led, light, pmic, strobe
from tests.harness import Bench, virtual

BY_I2C, BY_STROBE = pmic(), pmic(pins=STROBED, flash='txmask = "active-high"')
both_triggers = pytest.mark.parametrize("board", [BY_I2C, BY_STROBE], ids=["i2c", "strobe"])


def stall(bench, milliseconds):
    """Let time pass for the workers, while the loop runs nothing."""
    clock, end = bench.clock, bench.clock.now() + milliseconds / 1000
    while clock.now() < end:
        if not clock.run_workers():
            clock.advance(end - clock.now())


def occupy_bus(bench, device):
    bench.controller.devices[device].worker.post(lambda: bench.sim.i2c(device, None).read(2))


def lit_ms(bench, current_ma):
    return bench.twin("pmic")["flash_mas"] / current_ma * 1000


def critical(bench):
    return [entry["event"] for entry in bench.logs if entry["log_level"] == "critical"]


def light_from_outside(bench):
    bus = bench.sim.i2c("pmic", None)
    bus.write(0x0A, bytes((bus.read(0x0A)[0] | 0x02,)))
    assert led(bench)


@both_triggers
@pytest.mark.parametrize(("renewal_ms", "end_ms"), [(None, 300), (1000, 1100), (50, 150)])
@virtual
async def test_a_lease_ends_a_torch_while_the_loop_is_stalled(board, renewal_ms, end_ms):
    async with Bench(board) as bench:
        torch = await bench.call("flash.torch", current_ma=100, lease_ms=300)
        await bench.wait(100)
        if renewal_ms:
            await bench.call("lease.renew", lease=torch["lease"], lease_ms=renewal_ms)
        stall(bench, 3000)
        assert (led(bench), lit_ms(bench, 100)) == (0, approx(end_ms, abs=1))
        await bench.wait(1)
        assert bench.happened("flash.off")[0]["cause"] == "expired"
        left = (await bench.call("flash.get"))["budget_left_mas"]
        assert left == approx(200 * 30 - end_ms / 10, abs=0.2)


@virtual
async def test_a_session_ends_its_torch_while_the_loop_is_stalled():
    async with Bench(BY_I2C) as bench:
        session = (await bench.call("camera.open", lease_ms=5000))["lease"]
        await bench.call("flash.torch", current_ma=100, lease=session, lease_ms=60_000)
        await bench.call("lease.renew", lease=session, lease_ms=200)
        stall(bench, 3000)
        assert lit_ms(bench, 100) == approx(200, abs=1)


@virtual
async def test_the_thermal_budget_ends_a_torch_while_the_loop_is_stalled():
    async with Bench(pmic(flash="budget_mas = 1000")) as bench:
        await bench.call("flash.torch", current_ma=200, lease_ms=60_000)
        stall(bench, 30_000)
        assert 4980 < lit_ms(bench, 200) <= 5000
        await bench.wait(1)
        assert bench.happened("flash.off")[0]["cause"] == "thermal"


@virtual
async def test_the_strobe_line_ends_it_when_the_loop_and_the_bus_are_both_stuck():
    async with Bench(BY_STROBE) as bench:
        await bench.call("flash.torch", current_ma=100, lease_ms=300)
        bench.inject("pmic", "bus_hang", duration_ms=5000)
        occupy_bus(bench, "pmic")
        stall(bench, 3000)
        assert 300 <= lit_ms(bench, 100) <= 320


@both_triggers
@virtual
async def test_an_arming_ends_while_the_loop_is_stalled(board):
    async with Bench(board) as bench:
        await bench.call("flash.arm", current_ma=600, duration_ms=64, lease_ms=100)
        stall(bench, 120)
        await strobe(bench, 10)
        assert bench.twin("pmic")["pulses"] == 0


@pytest.mark.parametrize("pins", ['enable = "EN0"', ""], ids=["EN", "no EN"])
@pytest.mark.parametrize("by", ["flash.off", "system.suspend", "stop"])
@virtual
async def test_off_puts_out_a_torch_that_is_not_ours(by, pins):
    async with Bench(pmic(pins=pins)) as bench:
        await bench.call("backlight.set", level=0.5 if pins else 0)
        await bench.wait(3000)
        light_from_outside(bench)
        if by != "stop":
            await bench.call(by)
            assert led(bench) == 0
    assert led(bench) == 0


@pytest.mark.parametrize("pins", ['enable = "EN0"', ""], ids=["EN", "no EN, idle"])
@virtual
async def test_a_poll_puts_out_a_torch_that_is_not_ours(pins):
    async with Bench(pmic(pins=pins, device="poll_ms = 500")) as bench:
        await bench.call("backlight.set", code=500 if pins else 0)
        await bench.wait(3000)
        light_from_outside(bench)
        await bench.wait(501)
        assert (led(bench), light(bench)) == (0, approx(6.1 if pins else 0))
        assert bench.happened("flash.off")[0]["cause"] == "foreign"


@virtual
async def test_off_does_not_wake_a_chip_that_is_held_down():
    async with Bench(BY_I2C) as bench:
        await bench.wait(3000)
        bench.mark()
        assert (await bench.call("flash.off"))["mode"] == "off"
        assert bench.trace == []


@virtual
async def test_lines_that_lose_their_writes_are_no_off():
    async with Bench(BY_STROBE) as bench:
        await bench.call("flash.torch", lease_ms=60_000)
        bench.inject("pmic", "lost_gpio")
        bench.inject("pmic", "bus_error")
        for _ in range(2):
            with pytest.raises(Offline, match="may be lit"):
                await bench.call("flash.off")
        assert led(bench) == 100
        assert "the flash may be lit" in critical(bench)
        assert (await bench.call("status"))["devices"]["pmic"]["flash"]["mode"] == "torch"
        await bench.wait(20_000)
        bench.inject("pmic", "lost_gpio", active=False)
        await bench.wait(101)
        assert led(bench) == 0
        assert (await bench.call("flash.off"))["mode"] == "off"


@virtual
async def test_the_bus_alone_is_enough_for_an_off():
    async with Bench(BY_STROBE) as bench:
        await bench.call("flash.torch")
        bench.inject("pmic", "lost_gpio")
        assert ((await bench.call("flash.off"))["mode"], led(bench)) == ("off", 0)
        assert critical(bench) == []


@virtual
async def test_a_dead_bus_cannot_vouch_for_a_torch_that_is_not_ours():
    async with Bench(pmic(pins="", rest=cover())) as bench:
        light_from_outside(bench)
        bench.inject("pmic", "bus_error", duration_ms=300)
        with pytest.raises(Offline, match="may be lit"):
            await bench.call("flash.off")
        assert critical(bench)
        await bench.wait(1000)
        assert led(bench) == 0


@pytest.mark.parametrize("ours", [False, True])
@virtual
async def test_a_suspend_says_that_it_failed_and_keeps_trying(ours):
    async with Bench(pmic(pins='enable = "EN0"' if ours else "")) as bench:
        await bench.wait(2500)
        if ours:
            await bench.call("flash.torch", lease_ms=60_000)
        else:
            light_from_outside(bench)
        bench.inject("pmic", "lost_gpio")
        bench.inject("pmic", "bus_error", duration_ms=10_000)
        with pytest.raises(Offline, match="may be lit"):
            await bench.call("system.suspend")
        assert led(bench)
        await bench.wait(16_000)
        assert led(bench) == 0
