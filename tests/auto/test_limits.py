"""Heat and battery, sensors that fail, restarts and reloads."""

import asyncio
import shutil

import pytest

from bld.auto.sensors import LightSensor, SensorError, ThermalZone
from bld.protocol.errors import RequestError
from tests.auto.rig import AMBIENT, BATTERY, CELL, HEAT, LIGHT, ZONE, Rig
from tests.harness import virtual

DIMMING = HEAT.replace("max_flash_ma = 0\n", "")


@virtual
async def test_heat_caps_with_hysteresis_and_says_why(machine):
    async with Rig(machine, DIMMING) as rig:
        await rig.call("backlight.set", level=0.9)
        for celsius, level in ((70, 0.9), (80, 0.5), (66, 0.5), (65, 0.9), (69, 0.9)):
            machine.celsius(celsius)
            light = await rig.light(after=2)
            assert light["level"] == level
            label = f"cpu-thermal is at {celsius} °C" if level == 0.5 else None
            assert light.get("hold", {}).get("label") == label
        assert len(rig.bench.happened("lease.granted")) == 1


@virtual
async def test_a_forbidden_flash_is_refused_with_the_cause(machine):
    machine.celsius(80)
    async with Rig(machine, HEAT) as rig:
        with pytest.raises(RequestError, match="cpu-thermal is at 80 °C"):
            await rig.call("flash.fire", current_ma=500, duration_ms=32)


@virtual
async def test_a_low_battery_limits_a_shot_unless_it_is_charging(machine):
    async with Rig(machine, BATTERY) as rig:
        for capacity, status, limited in (
            (10, "Discharging", False),
            (9, "Discharging", True),
            (12, "Not charging", True),
            (13, "Discharging", False),
            (5, "Charging", False),
            (5, "Unknown", True),
        ):
            machine.write(CELL, capacity=capacity, status=status)
            await asyncio.sleep(2)
            shot = await rig.call("flash.fire", current_ma=800, duration_ms=32)
            assert (shot["limited"], shot["current_ma"]) == (limited, 300 if limited else 800)


@virtual
async def test_caps_end_with_it_and_return_after_a_restart_or_a_revoke(machine):
    machine.celsius(80)
    async with Rig(machine, DIMMING) as rig:
        await rig.call("backlight.set", level=0.9)
        await rig.stop_daemon()
        machine.celsius(68)
        await asyncio.sleep(10)
        await rig.start_daemon()
        light = await rig.light(after=1.5)
        assert light["level"] == 0.5
        await rig.call("lease.revoke", number=light["hold"]["number"])
        assert await rig.level(after=1) == 0.5
        await rig.stop_auto()
        assert await rig.level(after=1) == 0.9


@virtual
async def test_a_cap_is_taken_once_an_offline_backlight_is_back(machine):
    async with Rig(machine, DIMMING) as rig:
        await rig.call("backlight.set", level=0.9)
        rig.bench.inject("pmic", "bus_error", duration_ms=10_000)
        await asyncio.sleep(3)
        machine.celsius(80)
        assert await rig.level(after=30) == 0.5


@pytest.mark.parametrize("nonsense", ["", "nan", "hot", "-273150", "9" * 400, "1_0", None])
@virtual
async def test_a_failed_sensor_is_named_once_frees_the_screen_and_is_found_again(machine, nonsense):
    machine.celsius(80)
    async with Rig(machine, AMBIENT, DIMMING) as rig:
        if nonsense is None:
            shutil.rmtree(machine.root / ZONE)
        else:
            machine.write(ZONE, temp=nonsense)
        machine.lux(10_000)
        assert await rig.level(after=100) == 1
        assert [entry["name"] for entry in rig.warnings()] == ["cpu-thermal"]
        machine.write(ZONE, type="cpu-thermal", temp=80_000)
        assert await rig.level(after=2) == 0.5


@virtual
async def test_one_bad_reading_does_not_lift_a_cap(machine):
    machine.celsius(80)
    async with Rig(machine, DIMMING) as rig:
        machine.write(ZONE, temp="")
        await asyncio.sleep(1.5)
        machine.celsius(80)
        await asyncio.sleep(5)
        assert (rig.bench.happened("lease.ended"), rig.warnings()) == ([], [])


@virtual
async def test_a_sensor_that_hangs_delays_no_other_rule(machine, monkeypatch):
    clock, read = asyncio.get_running_loop().clock, ThermalZone.read
    delays = iter([0, 60])

    def slowly(self):
        clock.sleep(next(delays, 0))
        return read(self)

    monkeypatch.setattr(ThermalZone, "read", slowly)
    machine.celsius(80)
    async with Rig(machine, AMBIENT, DIMMING) as rig:
        machine.lux(10_000)
        light = await rig.light(after=3)
        assert (light["user_level"], light["level"]) == (1, 0.5)
        assert await rig.level(after=7) == 1
        assert await rig.level(after=55) == 0.5
        assert [entry["name"] for entry in rig.warnings()] == ["cpu-thermal"]


@virtual
async def test_a_reload_moves_a_cap_without_a_blink_and_a_bad_file_changes_nothing(machine):
    machine.celsius(80)
    async with Rig(machine, DIMMING) as rig:
        await asyncio.sleep(1)
        await rig.call("backlight.set", level=0.9)
        await rig.reload(DIMMING.replace("0.5", "0.45"))
        levels = [await rig.level(after=0.02) for _ in range(100)]
        assert levels == sorted(levels, reverse=True)
        assert (max(levels) <= 0.5, levels[-1]) == (True, 0.45)
        rig.text += "nonsense"
        rig.engine.reload()
        assert await rig.level(after=30) == 0.45
        assert "not reloaded" in rig.warnings()[0]["event"]
        await rig.reload()
        assert await rig.level(after=2) == 0.9


@pytest.mark.parametrize(
    ("files", "lux"),
    [
        ({"in_illuminance0_input": 499, "in_illuminance0_raw": 7}, 499),
        ({"in_illuminance_raw": 90, "in_illuminance_scale": 0.25, "in_illuminance_offset": 10}, 25),
        ({"in_illuminance1_raw": 10, "in_illuminance_scale": "0.500000", "in_temp_raw": 3}, 5),
        ({"in_illuminance_raw": 2, "in_illuminance_offset": -4, "in_illuminance_ir_raw": 9}, 0),
    ],
)
def test_lux_is_raw_plus_offset_times_scale(machine, files, lux):
    machine.write("bus/iio/devices/iio:device0", name="als", in_proximity_raw=1)
    machine.write("bus/iio/devices/iio:device1", name="als", **files)
    assert LightSensor("als").read().value == lux


def test_a_sensor_that_takes_anothers_folder_is_not_mistaken_for_it(machine):
    sensor = LightSensor("opt3001")
    assert sensor.read().value == 100
    machine.write(LIGHT, name="isl29018")
    with pytest.raises(SensorError, match="there are isl29018"):
        sensor.read()


@virtual
async def test_a_screen_flash_stays_under_the_cap_and_says_so(machine):
    machine.celsius(80)
    async with Rig(machine, DIMMING) as rig:
        await rig.call("backlight.set", level=0.2)
        await rig.call("backlight.hold", level=1, priority=2**31 - 1)
        await asyncio.sleep(1)
        shot = rig.bench.start("camera.capture", screen="pmic", duration_ms=500)
        assert await rig.level(after=0.2) == 0.5
        assert ((await shot)["outcome"], (await shot)["limited"]) == ("fired", True)


@virtual
async def test_a_cap_of_0_refuses_a_screen_flash_with_the_cause(machine):
    machine.celsius(80)
    async with Rig(machine, DIMMING.replace("max_level = 0.5", "max_level = 0")) as rig:
        with pytest.raises(RequestError, match="cpu-thermal is at 80 °C"):
            await rig.call("camera.capture", screen="pmic", duration_ms=500)
