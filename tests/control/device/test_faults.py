"""Flags, bus errors and recovery."""

from itertools import pairwise

import pytest
from pytest import approx

from bld.protocol.errors import Fault, Offline
from tests.control.boards import cover, light, pmic, rails
from tests.harness import Bench, virtual

BOARD = pmic(rest=cover())
RT4832A = """backlight_over_voltage over_voltage output_short input_voltage short_circuit
over_temperature positive_short negative_short boost_over_current positive_over_current
negative_over_current over_current backlight_over_current"""
RT4532 = "led1_short led2_short over_voltage over_temperature"
FLAGS = [("pmic", f) for f in RT4832A.split()] + [("cover", f) for f in RT4532.split()]


def names(bench, prefix):
    return [event["event"] for event in bench.happened(prefix)]


@pytest.mark.parametrize("held", [False, True])
@pytest.mark.parametrize(("device", "flag"), FLAGS)
@virtual
async def test_every_flag_is_latched_until_cleared(device, flag, held):
    async with Bench(BOARD) as bench:
        bench.inject(device, "flags_held", active=held)
        await bench.call("backlight.set", device=device, level=0.5)
        bench.inject(device, flag)
        await bench.wait(1100)
        bench.inject(device, flag, active=False)
        if (device, flag) == ("cover", "over_temperature"):
            bench.inject(device, "brown_out")
        await bench.wait(4000)
        (fault,) = (await bench.call("faults.list"))["faults"]
        assert (fault["device"], fault["fault"], fault["active"]) == (device, flag, False)
        assert (await bench.call("faults.clear"))["faults"] == []
        assert names(bench, "fault") == ["fault.raised", "fault.ended", "fault.cleared"]
        assert light(bench, device) == approx(3.68, abs=0.01)


@virtual
async def test_a_fault_that_persists_is_latched_again_at_once():
    async with Bench(BOARD) as bench:
        await bench.call("backlight.set", device="pmic", level=0.5)
        bench.inject("pmic", "short_circuit")
        await bench.wait(1100)
        assert len((await bench.call("faults.clear"))["faults"]) == 1
        with pytest.raises(Fault, match="short_circuit"):
            await bench.call("flash.torch")
        assert bench.twin("pmic")["peak_flash_ma"] == 0


@virtual
async def test_a_short_at_power_on_fails_the_request():
    async with Bench(BOARD) as bench:
        bench.inject("pmic", "positive_short")
        with pytest.raises(Fault, match="positive_short"):
            await bench.call("bias.on")
        assert rails(bench) == (0, 0)


@virtual
async def test_a_latched_rt4532_is_cycled_three_times_with_back_off():
    async with Bench(BOARD) as bench:
        await bench.call("backlight.set", device="cover", level=1)
        bench.mark()
        bench.inject("cover", "led1_short")
        await bench.wait(120_000)
        drops = [op["t"] for op in bench.trace if op["device"] == "cover" and op.get("value") == 0]
        first, second = (b - a for a, b in pairwise(drops))
        assert 0.5 < first < second / 2
        with pytest.raises(Fault, match=r"faults\.clear"):
            await bench.call("backlight.set", device="cover", level=0.5)
        bench.inject("cover", "led1_short", active=False)
        await bench.call("faults.clear", device="cover")
        await bench.wait(1)
        assert light(bench, "cover") == 20


@virtual
async def test_one_failed_transfer_is_retried_and_counted():
    async with Bench(BOARD) as bench:
        await bench.call("backlight.set", device="pmic", code=100)
        bench.inject("pmic", "bus_error", count=2)
        await bench.call("backlight.set", device="pmic", code=200)
        stats = await bench.call("stats")
        assert (light(bench), stats["errors"], stats["retries"]) == (approx(2.44), 2, 2)
        assert names(bench, "device") == []


@virtual
async def test_only_that_device_goes_offline_and_it_is_probed_with_back_off():
    async with Bench(BOARD + '[groups]\nall = ["pmic", "cover"]') as bench:
        await bench.call("backlight.set", device="all", level=1)
        bench.inject("cover", "absent")
        with pytest.raises(Offline):
            await bench.call("backlight.set", device="cover", level=0)
        bench.mark()
        with pytest.raises(Offline):
            await bench.call("backlight.set", device="cover", level=0)
        assert bench.trace == []
        state = await bench.call("backlight.set", device="all", level=0.5)
        assert [each["online"] for each in state["members"].values()] == [True, False]
        await bench.wait(60_000)
        assert len([op for op in bench.trace if "error" in op]) < 3 * 25
        bench.inject("cover", "absent", active=False)
        await bench.wait(5100)
        assert light(bench, "cover") == approx(20 * 47 / 255)
        assert names(bench, "device") == ["device.online"]


@pytest.mark.parametrize(("method", "params"), [("set", {"level": 0}), ("power", {"on": False})])
@virtual
async def test_a_failed_request_to_go_dark_does_not_happen_later(method, params):
    async with Bench(pmic()) as bench:
        await bench.call("backlight.set", code=500)
        bench.inject("pmic", "lost_ack", count=3)
        with pytest.raises(Offline):
            await bench.call(f"backlight.{method}", **params)
        await bench.wait(100)
        assert light(bench) == approx(6.1)


@virtual
async def test_a_fade_that_loses_its_bus_fails_and_its_target_is_restored():
    async with Bench(pmic()) as bench:
        fade = bench.start("backlight.set", code=1000, fade_ms=1000, wait=True)
        await bench.wait(500)
        bench.inject("pmic", "bus_error", duration_ms=100)
        assert (await fade)["outcome"] == "failed"
        await bench.wait(500)
        assert light(bench) == approx(12.2)


@pytest.mark.parametrize("device", ["pmic", "tablet", "cover"])
@virtual
async def test_a_chip_that_lost_its_registers_is_restored(device):
    async with Bench() as bench:
        await bench.call("backlight.set", device=device, level=0.5)
        await bench.call("bias.on")
        bench.inject(device, "brown_out")
        await bench.wait(1100)
        assert light(bench, device) == approx(3.68, abs=0.01)
        assert rails(bench) == (5.5, -5.5)
        assert names(bench, "device") == ["device.reset"]


@pytest.mark.parametrize(
    ("method", "params"),
    [
        ("backlight.set", {"level": 1}),
        ("bias.on", {}),
        ("flash.fire", {"current_ma": 100, "duration_ms": 32}),
    ],
)
@virtual
async def test_a_request_right_after_a_brown_out_configures_the_chip_first(method, params):
    async with Bench(pmic(backlight='mapping = "exponential"')) as bench:
        bench.inject("pmic", "brown_out")
        await bench.wait(20)
        await bench.call(method, **params)
        twin = bench.twin("pmic")
        assert twin["registers"]["0F"] == 0x9E
        assert twin["peak_backlight_ma"] <= 20
        assert twin["peak_flash_ma"] <= 100


@virtual
async def test_a_hung_bus_stalls_no_other_bus_and_no_client():
    async with Bench(pmic(rest=cover(bus=1))) as bench:
        await bench.call("backlight.set", device="pmic", code=100)
        bench.inject("pmic", "bus_hang", duration_ms=10_000)
        start = bench.clock.now()
        stuck = bench.start("backlight.set", device="pmic", code=200)
        await bench.call("backlight.set", device="cover", level=1, fade_ms=100, wait=True)
        assert bench.clock.now() - start < 0.11
        with pytest.raises(Offline, match="hangs"):
            await stuck
        assert bench.clock.now() - start < 1.3
        await bench.wait(15_000)
        assert light(bench) == approx(1.22)


@virtual
async def test_reading_registers_loses_no_flag_and_marks_differences():
    async with Bench(pmic(rest="[daemon]\nallow_register_writes = true")) as bench:
        await bench.call("registers.write", register=0x02, value=0x90)
        bench.inject("pmic", "over_current")
        bench.inject("pmic", "over_current", active=False)
        dump = await bench.call("registers.read")
        fields = {f["name"]: f for register in dump["registers"] for f in register["fields"]}
        assert fields["over_current"]["value"] is True
        assert [
            (f["name"], f["value"], f["expected"]) for f in fields.values() if f["differs"]
        ] == [("ovp_v", 33, 22)]
        assert (await bench.call("faults.list"))["faults"][0]["fault"] == "over_current"
