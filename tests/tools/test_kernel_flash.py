"""`sysfs-led` as a torch and a flash, on a twin with the habits of real kernel drivers."""

import pytest

from bld.config import BoardError, parse_board
from bld.plugin import HardwareError, SysfsAddress
from bld.protocol.errors import Invalid
from bld.testing import check_plugin
from tests.harness import Bench, virtual
from tests.tools.test_sysfs import Device, board

TORCH = "flash = { torch_full_ma = 400, max_torch_ma = 100 %s }"
PLAIN = TORCH % ""
PULSES = ", max_flash_ma = 200, max_duration_ms = 200"
FLASH = TORCH % PULSES
CODED = TORCH % f"{PULSES}, flash_lowest_ma = 93.75, flash_full_ma = 1500"


def bench_of(keys, *habits):
    bench = Bench(board("sysfs-led", keys))
    for habit in habits:
        bench.inject("d", habit)
    return bench


@pytest.mark.parametrize("keys", [PLAIN, CODED])
def test_it_passes_the_kit(keys):
    check_plugin(board("sysfs-led", keys))


@pytest.mark.parametrize(
    "more", [", max_flash_ma = 200", ", max_duration_ms = 9", f"{PULSES}, flash_full_ma = 900"]
)
def test_half_a_pair_of_keys_is_refused(more):
    with pytest.raises(BoardError, match="give both"):
        parse_board(board("sysfs-led", TORCH % more))


@pytest.mark.parametrize(
    ("keys", "habit", "reason"),
    [
        (PLAIN, "plain", "no max_flash_ma"),
        (FLASH, "plain", "needs a hardware timeout"),
        (FLASH, "codes", "15, which cannot be µA"),
    ],
)
@virtual
async def test_without_a_known_pulse_there_is_only_a_torch(keys, habit, reason):
    async with bench_of(keys, habit) as bench:
        await bench.call("describe")
        for method in ("flash.fire", "flash.arm", "camera.capture"):
            with pytest.raises(Invalid, match=reason):
                await bench.call(method, current_ma=50, duration_ms=80)
        await bench.call("flash.torch", current_ma=100, lease_ms=300)
        await bench.wait(290)
        assert bench.twin("d")["flash_ma"] == 100
        await bench.wait(20)
        assert bench.twin("d")["flash_ma"] == 0
        assert not [op for op in bench.trace if "error" in op]
        writes = [(op["attribute"], op["value"]) for op in bench.trace if op["op"] == "write"]
        assert ("flash_strobe", "1") not in writes


def test_the_doctor_is_told_of_a_unit_that_cannot_be():
    with pytest.raises(HardwareError, match="flash_lowest_ma and flash_full_ma"):
        Device("sysfs-led", FLASH, codes=None).driver.identify()


@virtual
async def test_codes_fire_once_the_board_says_what_they_mean():
    async with bench_of(CODED) as bench:
        shot = bench.start("flash.fire", current_ma=200, duration_ms=80)
        await bench.wait(40)
        assert bench.twin("d")["flash_ma"] == (await shot)["current_ma"] == 187.5


@virtual
async def test_a_plain_torch_has_its_share_of_the_battery():
    text = board("sysfs-led", TORCH % ", draw_ma = 200") + "[power]\nbattery_ma = 100\n"
    async with Bench(text) as bench:
        assert (await bench.call("flash.torch", current_ma=100))["current_ma"] == 50


@pytest.mark.parametrize(
    ("keys", "habits"), [(PLAIN, []), (FLASH, ["exclusive", "lagging"]), (FLASH, ["busy"])]
)
def test_safe_off_ends_a_torch_that_it_did_not_light(keys, habits):
    device = Device("sysfs-led", keys)
    device.folder.write("brightness", 4)
    for habit in habits:
        device.sim.inject("d", habit)
    device.driver.safe_off()
    assert device.sim.inspect("d")["flash_ma"] == 0


@pytest.mark.parametrize("habits", [["exclusive"], ["lagging"], ["exclusive", "lagging"]])
@virtual
async def test_a_torch_ends_and_a_pulse_follows_with_the_device_online(habits):
    async with bench_of(FLASH, *habits) as bench:
        await bench.call("flash.torch", current_ma=100)
        await bench.wait(1500)
        assert bench.twin("d")["flash_ma"] == 100
        await bench.call("flash.off")
        assert bench.twin("d")["flash_ma"] == 0
        assert (await bench.call("flash.fire", current_ma=200, duration_ms=80))[
            "outcome"
        ] == "fired"
        assert not [e for e in bench.events if e["event"] in ("device.offline", "device.reset")]


@virtual
async def test_a_torch_ends_with_its_lease_though_v4l2_has_taken_the_device():
    async with bench_of(FLASH) as bench:
        await bench.call("flash.torch", current_ma=100, lease_ms=300)
        bench.inject("d", "busy")
        await bench.wait(310)
        assert bench.twin("d")["flash_ma"] == 0


@virtual
async def test_a_torch_that_a_camera_lit_through_v4l2_is_left_alone():
    bench = bench_of(FLASH)
    bench.sim.sysfs("d", SysfsAddress("", "")).write("brightness", 2)
    bench.inject("d", "busy")
    async with bench:
        await bench.wait(3000)
        assert "V4L2" in (await bench.call("status"))["devices"]["d"]["error"]
        assert bench.twin("d")["flash_ma"] == 50


def test_an_led_under_a_hardware_trigger_is_taken_over():
    device = Device("sysfs-led", "backlight = {}", hardware_trigger=None)
    assert device.light.found() == 0
    assert device.start(9).folder.read("brightness") == "9"
