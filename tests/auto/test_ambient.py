"""Following the room. The example's curve gives 0.1 at 0 lux, 0.4 at 100 and 1 at 10,000."""

import asyncio
import shutil

import pytest

from tests.auto.rig import AMBIENT, DEVICES, LIGHT, Rig
from tests.harness import virtual


@virtual
async def test_it_brightens_after_1_s_and_darkens_after_3_s_in_slow_fades(machine):
    async with Rig(machine, AMBIENT) as rig:
        assert await rig.level(after=2) == 0.4
        machine.lux(10_000)
        assert await rig.level(after=1) == 0.4
        assert 0.5 < await rig.level(after=1) < 0.9
        assert await rig.level(after=1) == 1
        machine.lux(0)
        assert await rig.level(after=3) == 1
        assert await rig.level(after=2) == 0.1


@virtual
async def test_noise_and_passing_shadows_cause_no_request_and_no_write(machine):
    async with Rig(machine, AMBIENT) as rig:
        await asyncio.sleep(3)
        rig.requests.clear()
        rig.bench.mark()
        for lux, seconds in [(112, 5), (88, 5), (0, 2.5), (100, 1), (9000, 0.6), (100, 1)] * 5:
            machine.lux(lux)
            await asyncio.sleep(seconds)
        assert (rig.requests, rig.bench.writes("pmic"), rig.bench.events) == ([], [], [])


@pytest.mark.parametrize(
    ("method", "params"),
    [
        ("flash.torch", {"current_ma": 50, "lease_ms": 4000}),
        ("flash.fire", {"current_ma": 300, "duration_ms": 512}),
        ("camera.capture", {"screen": "pmic", "duration_ms": 4000}),
    ],
)
@virtual
async def test_the_products_own_light_is_ignored(machine, method, params):
    async with Rig(machine, AMBIENT.replace("brighten_after_s = 1", "brighten_after_s = 0")) as rig:
        await asyncio.sleep(2.3)
        shot = rig.bench.start(method, **params)
        await asyncio.sleep(0.05)
        machine.lux(10_000)
        await asyncio.sleep(params.get("duration_ms", 4000) / 1000 + 0.6)
        machine.lux(100)
        await shot
        assert await rig.level(after=1) == 0.4
        assert rig.requests.count("backlight.set") == 1
        machine.lux(10_000)
        assert await rig.level(after=3) == 1


@virtual
async def test_a_room_that_changed_under_the_torch_is_followed_afterwards(machine):
    async with Rig(machine, AMBIENT) as rig:
        await rig.call("flash.torch", current_ma=50, lease_ms=5000)
        machine.lux(10_000)
        assert await rig.level(after=5) == 0.4
        assert await rig.level(after=5) == 1


@virtual
async def test_a_correction_stays_bends_the_curve_and_outlives_a_reboot(machine):
    async with Rig(machine, AMBIENT) as rig:
        await asyncio.sleep(2)
        await rig.call("backlight.set", level=0.6)
        assert await rig.level(after=60) == 0.6
        machine.lux(0)
        assert await rig.level(after=6) == 0.15
        machine.lux(100)
        assert await rig.level(after=6) == 0.6
        await rig.call("backlight.step", delta=0.1)
        await asyncio.sleep(0.2)
        await rig.call("backlight.step", delta=0.1)
        await asyncio.sleep(0.2)
    shutil.rmtree(machine.root / "run")
    async with Rig(machine, AMBIENT) as rig:
        assert await rig.level(after=2) == 0.8
        await rig.reload(AMBIENT.replace("0.4", "0.3"))
        assert await rig.level(after=2) == 0.3


@virtual
async def test_a_correction_belongs_to_the_light_that_the_user_is_in(machine):
    async with Rig(machine, AMBIENT) as rig:
        await asyncio.sleep(2)
        machine.lux(0)
        await asyncio.sleep(1)
        await rig.call("backlight.set", level=0.05)
        assert await rig.level(after=20) == 0.05


@pytest.mark.parametrize("level", [0, 0.2])
@virtual
async def test_a_set_just_before_its_own_is_not_undone(machine, level):
    async with Rig(machine, AMBIENT) as rig:
        await asyncio.sleep(2)

        async def get_in_first(method):
            if method == "backlight.set":
                rig.before = None
                await rig.call("backlight.set", level=level)

        rig.before = get_in_first
        machine.lux(10_000)
        assert await rig.level(after=20) == level
        assert (rig.before, rig.warnings()) == (None, [])


@pytest.mark.parametrize(
    ("method", "params"), [("backlight.set", {"level": 0}), ("backlight.power", {"on": False})]
)
@virtual
async def test_it_never_lights_a_dark_backlight(machine, method, params):
    async with Rig(machine, AMBIENT) as rig:
        await asyncio.sleep(2)
        await rig.call(method, **params)
        machine.lux(10_000)
        for _ in range(40):
            await asyncio.sleep(0.25)
            assert rig.bench.twin("pmic")["backlight_ma"] == 0
        await rig.call("backlight.power", on=True)
        assert await rig.level() == (1 if "on" in params else 0)
    assert not (machine.root / "state/auto.json").exists()


@virtual
async def test_a_groups_member_at_0_stays_there(machine):
    more = '[devices.keys]\nchip = "rt4539a"\ni2c = { bus = 1 }\nbacklight = {}\n'
    devices = DEVICES + more + '[groups]\nall = ["keys", "pmic"]\n'
    async with Rig(machine, AMBIENT.replace('"pmic"', '"all"'), devices=devices) as rig:
        assert (await rig.level(after=2), await rig.level(device="keys")) == (0.4, 0)


@virtual
async def test_restarts_and_failed_sets_teach_it_nothing(machine):
    async with Rig(machine, AMBIENT) as rig:
        await asyncio.sleep(2)
        await rig.stop_daemon()
        machine.lux(10_000)
        await rig.start_daemon()
        assert await rig.level(after=5) == 1
        await rig.stop_auto()
        machine.lux(0)
        await rig.start_auto()
        assert await rig.level(after=2) == 0.1
        machine.lux(100)
        await asyncio.sleep(1.5)
        rig.bench.inject("pmic", "bus_error", duration_ms=3000)
        assert await rig.level(after=15) == 0.4
    assert not (machine.root / "state/auto.json").exists()


@virtual
async def test_after_a_suspend_it_follows_the_new_room_without_the_wait(machine):
    async with Rig(machine, AMBIENT) as rig:
        await asyncio.sleep(2)
        await rig.call("system.suspend")
        machine.lux(0)
        await asyncio.sleep(1)
        await rig.call("system.resume")
        assert await rig.level(after=1.7) == 0.1


@pytest.mark.parametrize("saved", ["{", "[" * 10**5, '{"pmic": {"lux": -5, "level": 9}}', "\xff"])
@virtual
async def test_a_damaged_file_is_named_and_the_plain_curve_used(machine, saved):
    machine.write("state", **{"auto.json": saved})
    async with Rig(machine, AMBIENT) as rig:
        assert await rig.level(after=2) == 0.4
        assert len(rig.warnings()) == 1


@virtual
async def test_a_level_set_while_the_sensor_is_lost_stays_when_it_returns(machine):
    async with Rig(machine, AMBIENT) as rig:
        await asyncio.sleep(2)
        shutil.rmtree(machine.root / LIGHT)
        await asyncio.sleep(5)
        await rig.call("backlight.set", level=0.7)
        machine.write("bus/iio/devices/iio:device7", name="opt3001", in_illuminance_input=5)
        assert await rig.level(after=10) == 0.7


@virtual
async def test_the_shadow_of_the_users_hand_is_not_the_light_of_a_correction(machine):
    async with Rig(machine, AMBIENT) as rig:
        await asyncio.sleep(2)
        machine.lux(5)
        await asyncio.sleep(1)
        await rig.call("backlight.set", level=0.6)
        await asyncio.sleep(1)
        machine.lux(100)
        assert await rig.level(after=20) == 0.6
        machine.lux(0)
        assert await rig.level(after=6) == 0.15


@pytest.mark.parametrize("fade_ms", [0, 200])
@virtual
async def test_the_level_that_a_panel_starts_with_is_no_correction(machine, fade_ms):
    panel = f'[panels.lcd]\non = [{{ backlight = "pmic", level = 0.9, fade_ms = {fade_ms} }}]\n'
    devices = DEVICES.replace(", start_level = 0.5", "") + panel
    async with Rig(machine, AMBIENT, devices=devices) as rig:
        await asyncio.sleep(2)
        await rig.call("panel.on")
        assert await rig.level(after=3) == 0.4
