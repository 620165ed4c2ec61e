"""Torches, pulses and armings, and their limits."""

import contextlib

import anyio
import pytest
from pytest import approx

from bld.protocol.errors import Busy, Cooldown, Expired, Limit, Offline, UnknownDevice
from tests.control.boards import STROBED, last_pulse, led, light, pmic, rails, samples, strobe
from tests.harness import Bench, virtual

BY_I2C = pmic(flash='txmask = "active-high"')
BY_STROBE = pmic(flash='txmask = "active-high"', pins=STROBED)
both_triggers = pytest.mark.parametrize("board", [BY_I2C, BY_STROBE], ids=["i2c", "strobe"])
readings = pytest.mark.parametrize("held", [False, True], ids=["clear on read", "held"])


def fire(bench, current_ma=800, duration_ms=64, **more):
    return bench.start("flash.fire", current_ma=current_ma, duration_ms=duration_ms, **more)


@virtual
async def test_the_writes_are_those_that_shipped():
    async with Bench(pmic()) as bench:
        await bench.call("backlight.set", level=0.5)
        bench.mark()
        await fire(bench, 800, 512)
        assert bench.writes("pmic") == [(0x07, 0x2F), (0x06, 0x37), (0x0A, 0x1F), (0x0A, 0x19)]


@both_triggers
@pytest.mark.parametrize(
    ("asked", "applied", "timeout_code"),
    [((800, 64), (800, 64), 1), ((849, 40), (800, 40), 1), ((1, 5), (100, 5), 0)],
)
@virtual
async def test_a_pulse_is_as_long_as_asked_under_a_hardware_timeout(
    board, asked, applied, timeout_code
):
    async with Bench(board) as bench:
        shot = await fire(bench, *asked)
        assert (shot["outcome"], shot["current_ma"], shot["duration_ms"]) == ("fired", *applied)
        assert shot["ended_at"] - shot["started_at"] == approx(applied[1] / 1000)
        registers = bench.twin("pmic")["registers"]
        assert last_pulse(bench) == applied
        assert (registers["07"] & 0x1F, registers["0A"] & 0x06) == (timeout_code, 0)
        assert bench.twin("pmic")["peak_backlight_ma"] == 0


@virtual
async def test_the_timeout_stays_within_a_limit_between_two_steps():
    async with Bench(pmic().replace("= 512", "= 500").replace("= 1000", "= 970")) as bench:
        shot = await fire(bench, 970, 500)
        assert (shot["current_ma"], shot["duration_ms"]) == last_pulse(bench) == (900, 480)


@virtual
async def test_the_flash_settings_reach_their_bits():
    keys = """channels = 1\nswitching_mhz = 2\ncurrent_limit_a = 1.9\novp_shutdown = false
vin_monitor_v = 3.2\nlow_battery = "torch"\ntxmask = "active-low" """
    async with Bench(pmic(flash=keys)) as bench:
        found = bench.twin("pmic")["registers"]
        assert [found[at] for at in ("07", "08", "09", "0A")] == [0x4F, 0x07, 0x05, 0x58]


@pytest.mark.parametrize(
    ("method", "params"),
    [
        ("flash.fire", {"current_ma": 1001, "duration_ms": 32}),
        ("flash.fire", {"current_ma": 100, "duration_ms": 513}),
        ("flash.arm", {"current_ma": 100, "duration_ms": 32, "lease_ms": 60_001}),
        ("flash.torch", {"current_ma": 201}),
        (
            "camera.capture",
            {"current_ma": 100, "duration_ms": 32, "red_eye": True, "pre_current_ma": 1100},
        ),
    ],
)
@virtual
async def test_the_boards_limits_bind(method, params):
    async with Bench(BY_I2C) as bench:
        bench.mark()
        with pytest.raises(Limit):
            await bench.call(method, **params)
        assert bench.trace == []


@virtual
async def test_a_board_without_a_flash_table_still_switches_it_off():
    bench = Bench(pmic(pins="").split("[devices.pmic.flash]")[0], violations=True)
    await bench.wait(20)
    bench.sim.i2c("pmic", None).write(0x0A, b"\x02")
    assert led(bench) == 100
    async with bench:
        assert led(bench) == 0
        with pytest.raises(UnknownDevice):
            await bench.call("flash.torch")


@both_triggers
@virtual
async def test_a_torch_ends_with_its_lease(board):
    async with Bench(board) as bench:
        await bench.call("flash.torch", current_ma=110)
        assert await samples(bench, "pmic", "flash_ma", 2, 2501) == [100, 0]
        assert bench.happened("flash.off")[0]["cause"] == "expired"
        assert bench.twin("pmic")["pulses"] == 0


@both_triggers
@virtual
async def test_anyone_may_switch_it_off_even_late(board):
    async with Bench(board) as bench:
        shot = fire(bench, 800, 500)
        await bench.wait(100)
        with pytest.raises(Busy):
            await fire(bench)
        await bench.call("flash.off", client="b", deadline=0)
        assert led(bench) == 0
        assert ((await shot)["outcome"], (await shot)["duration_ms"]) == ("aborted", approx(100))


@readings
@pytest.mark.parametrize("polarity", ["active-high", "active-low"])
@pytest.mark.parametrize("ours", [False, True])
@virtual
async def test_txmask_acts_in_the_middle_of_a_pulse(ours, polarity, held):
    pins = STROBED if ours else 'enable = "EN0"'
    async with Bench(pmic(flash=f'txmask = "{polarity}"', pins=pins)) as bench:
        bench.inject("pmic", "flags_held", active=held)
        outcomes = []
        for masked in (True, True, False):
            shot = fire(bench, 800, 128)
            await bench.wait(50)
            assert led(bench) == 800
            if masked and ours:
                await bench.call("flash.txmask", active=True, lease_ms=10)
            elif masked:
                bench.inject("pmic", "txmask")
            assert led(bench) == (100 if masked else 800)
            await bench.wait(11)
            if not ours:
                bench.inject("pmic", "txmask", active=False)
            outcomes.append((await shot)["outcome"])
            await bench.wait(500)
        assert outcomes == ["masked", "masked", "fired"]
        assert bench.happened("fault") == []


@virtual
async def test_txmask_is_counted_and_waits_for_no_bus():
    async with Bench(BY_STROBE) as bench:
        bench.inject("pmic", "bus_hang", duration_ms=500)
        busy = bench.start("backlight.set", level=1)
        await bench.wait(1)
        bench.mark()
        start = bench.clock.now()
        calls = [("a", True), ("b", True), ("a", False), ("a", False), ("b", False)]
        counts = [(await bench.call("flash.txmask", who, active=on))["count"] for who, on in calls]
        assert counts == [1, 2, 1, 1, 0]
        assert bench.writes("pmic") == [("txmask", 1), ("txmask", 0)]
        assert bench.clock.now() == start
        await busy


@readings
@pytest.mark.parametrize(("mode", "left_ma"), [("standby", 0), ("torch", 100)])
@virtual
async def test_a_low_battery_is_reported(mode, left_ma, held):
    async with Bench(pmic(flash=f'vin_monitor_v = 3.0\nlow_battery = "{mode}"')) as bench:
        bench.inject("pmic", "flags_held", active=held)
        shot = fire(bench)
        await bench.wait(20)
        bench.inject("pmic", "battery_v", value=2.9)
        assert led(bench) == left_ma
        assert (await shot)["outcome"] == "low_battery"


@pytest.mark.parametrize("fault", ["short_circuit", "over_temperature", "brown_out"])
@virtual
async def test_a_fault_in_a_pulse_is_reported(fault):
    async with Bench(BY_I2C) as bench:
        shot = fire(bench)
        await bench.wait(20)
        bench.inject("pmic", fault)
        assert (await shot)["outcome"] == "fault"


@both_triggers
@pytest.mark.parametrize("failure", ["bus_error", "lost_ack"])
def test_a_failure_at_any_transfer_never_fires_twice(board, failure):
    @virtual
    async def attempt(transfer, count):
        async with Bench(board) as bench:
            bench.inject("pmic", failure, after=transfer, count=count)
            try:
                outcome = (await fire(bench, 800, 40))["outcome"]
            except Offline:
                outcome = None
            hit = any("error" in op for op in bench.trace)
            bench.inject("pmic", failure, active=False)
            await bench.wait(100)
            twin = bench.twin("pmic")
            assert twin["pulses"] in {"fired": (1,), "fault": (0, 1), None: (0,)}[outcome]
            assert (twin["flash_ma"], twin["registers"]["0A"] & 0x02) == (0, 0)
            return hit and outcome

    for count in (1, 3):
        outcomes = [attempt(transfer, count) for transfer in range(20)]
        assert "fault" in outcomes
        assert outcomes[-1] is False, "every transfer was tried"


@pytest.mark.parametrize("transfer", range(12))
@virtual
async def test_a_brown_out_while_the_bus_hangs_passes_no_limit(transfer):
    async with Bench(BY_I2C) as bench:
        bench.inject("pmic", "bus_hang", after=transfer, duration_ms=200)
        shot = fire(bench)
        await bench.wait(100)
        bench.inject("pmic", "brown_out")
        with contextlib.suppress(Offline):
            assert (await shot)["outcome"] == "fault"
        assert bench.twin("pmic")["peak_flash_ma"] <= 800


@virtual
async def test_a_chip_that_is_reset_just_before_it_fires_is_switched_off_at_once():
    async with Bench(BY_I2C, violations=True) as bench:
        await bench.call("backlight.set", level=0.5)
        bench.inject("pmic", "bus_khz", value=100)  # 0.39 ms a read and 0.29 ms a write
        shot = fire(bench, 800, 500)
        await bench.wait(3 * 0.39 + 2.5 * 0.29)
        bench.inject("pmic", "brown_out", value=0)
        assert (await shot)["outcome"] == "fault"
        current, milliseconds = last_pulse(bench)
        assert (current, milliseconds < 2) == (1500, True)


@virtual
async def test_a_request_that_timed_out_does_not_fire_later():
    async with Bench(BY_I2C) as bench:
        bench.inject("pmic", "bus_hang", duration_ms=400)
        with pytest.raises(Expired):
            await fire(bench, deadline=bench.clock.now() + 0.2)
        bench.inject("pmic", "bus_hang", duration_ms=3000)
        with pytest.raises(Offline):
            await fire(bench)
        await bench.wait(10_000)
        assert bench.twin("pmic")["peak_flash_ma"] == 0


@pytest.mark.parametrize("outage", ["bus_error", "bus_hang"])
@pytest.mark.parametrize(
    ("board", "screen_ma"), [(BY_I2C, 0), (BY_STROBE, 6.1)], ids=["EN", "STRB"]
)
@virtual
async def test_a_torch_goes_out_without_its_bus(board, screen_ma, outage):
    async with Bench(board) as bench:
        await bench.call("backlight.set", code=500)
        await bench.call("flash.torch", lease_ms=100)
        bench.inject("pmic", outage, duration_ms=5000)
        await bench.wait(1700)
        assert (led(bench), light(bench)) == (0, approx(screen_ma))
        await bench.wait(10_000)
        assert (led(bench), light(bench)) == (0, approx(6.1))


@both_triggers
@readings
@virtual
async def test_a_sensor_fires_one_armed_pulse(board, held):
    async with Bench(board) as bench:
        bench.inject("pmic", "flags_held", active=held)
        for shots in (1, 2):
            armed = await bench.call("flash.arm", current_ma=600, duration_ms=70)
            await bench.wait(300)
            assert (armed["duration_ms"], bench.twin("pmic")["pulses"]) == (64, shots - 1)
            start = bench.clock.now()
            await strobe(bench, 100)
            await bench.wait(10)
            await strobe(bench, 100)
            assert (bench.twin("pmic")["pulses"], last_pulse(bench)) == (shots, (600, 64))
            shot = bench.happened("flash.fired")[shots - 1]
            assert (shot["outcome"], shot["cause"]) == ("fired", "strobe")
            assert shot["started_at"] == approx(start, abs=0.005)
            await bench.wait(500)
        assert (await bench.call("status"))["leases"] == []


@both_triggers
@virtual
async def test_disarming_does_not_fire(board):
    async with Bench(board) as bench:
        await bench.call("flash.arm", current_ma=600, duration_ms=64, lease_ms=50)
        await bench.wait(60)
        await strobe(bench, 10)
        assert bench.twin("pmic")["peak_flash_ma"] == 0
        assert bench.happened("flash.fired") == []


@virtual
async def test_a_cool_down_says_when_to_try_again():
    async with Bench(BY_I2C) as bench:
        await fire(bench)
        await bench.wait(100)
        with pytest.raises(Cooldown) as refusal:
            await fire(bench)
        state = await bench.call("flash.get")
        assert (refusal.value.retry_after_ms, state["retry_after_ms"]) == (400, 400)
        assert not state["ready"]
        await bench.wait(400)
        assert (await fire(bench))["outcome"] == "fired"


@virtual
async def test_the_thermal_budget_counts_the_torch_and_ends_it():
    async with Bench(pmic(flash="budget_mas = 1000\nbudget_window_s = 20")) as bench:
        await bench.call("flash.torch", current_ma=200, lease_ms=60_000)
        await bench.wait(6000)
        assert (led(bench), bench.happened("flash.off")[0]["cause"]) == (0, "thermal")
        assert 990 < bench.twin("pmic")["flash_mas"] <= 1000
        with pytest.raises(Cooldown) as refusal:
            await fire(bench, 1000, 400)
        # 400 mA·s have left the window 2 s after the torch's start did.
        assert refusal.value.retry_after_ms == approx(16_000, abs=20_000 / 64)
        await bench.wait(refusal.value.retry_after_ms)
        assert (await fire(bench, 1000, 400))["outcome"] == "fired"


@pytest.mark.parametrize("lit", [False, True])
@pytest.mark.parametrize("armed", [False, True])
@pytest.mark.parametrize(
    "keys", ["", 'mapping = "exponential"\nswitching_khz = 1000', 'dimming = "pwm"']
)
@virtual
async def test_the_other_functions_leave_a_pulse_alone(keys, armed, lit):
    pwm = "pwm = { chip = 0, channel = 0, frequency_hz = 1000 }" if "pwm" in keys else ""
    async with Bench(pmic(keys, bias="positive_range_v = [5.0, 6.0]", device=pwm)) as bench:
        await bench.call("backlight.set", level=0.5 * lit)
        shot = bench.start(f"flash.{'arm' if armed else 'fire'}", current_ma=800, duration_ms=512)
        await bench.wait(1)
        assert bool(light(bench)) == lit
        bench.mark()
        await bench.call("backlight.set", level=1, fade_ms=50, wait=True)
        assert light(bench) == approx(20, abs=0.08)
        await bench.call("backlight.power", on=False)
        assert light(bench) == 0
        await bench.call("bias.on")
        await bench.call("bias.set", positive_v=5)
        await bench.call("bias.off")
        assert led(bench) == (0 if armed else 800)
        assert not [write for write in bench.writes("pmic") if write[0] in (0x09, 0x0A)]
        if armed:
            await strobe(bench, 600)
        await shot
        assert (bench.twin("pmic")["pulses"], last_pulse(bench)) == (1, (800, 512))
        assert (light(bench), rails(bench)) == (0, (0, 0))
        await bench.call("backlight.power", on=True)
        assert light(bench) == approx(20, abs=0.08)


@both_triggers
@pytest.mark.parametrize("exit_by", [None, RuntimeError])
@pytest.mark.parametrize("method", ["torch", "arm", "fire"])
@virtual
async def test_the_flash_is_off_before_the_daemon_ends(method, exit_by, board):
    bench = Bench(board)
    more = {} if method == "torch" else {"duration_ms": 500}
    with pytest.raises(exit_by) if exit_by else contextlib.nullcontext():
        async with bench:
            await bench.call("backlight.set", code=500)
            bench.start(f"flash.{method}", current_ma=200, **more)
            await bench.wait(50)
            if exit_by:
                raise exit_by
    assert (bench.twin("pmic")["registers"]["0A"], light(bench)) == (0x19, approx(6.1))


@pytest.mark.parametrize("method", ["torch", "arm", "fire"])
@virtual
async def test_cancelling_the_daemon_leaves_no_flash_and_no_lone_rail(method):
    bench = Bench(pmic(bias="delay_ms = 200"))
    more = {} if method == "torch" else {"duration_ms": 500}
    with anyio.move_on_after(0.1):
        async with bench:
            calls = [bench.start(f"flash.{method}", current_ma=200, **more), bench.start("bias.on")]
            await bench.wait(1000)
    assert bench.twin("pmic")["registers"]["0A"] & 0x06 == 0
    assert rails(bench) == (5.5, -5.5)
    for call in calls:
        call.cancel()
