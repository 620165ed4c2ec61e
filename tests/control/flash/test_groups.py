"""Two flashes as one."""

import pytest
from pytest import approx

from bld.config import parse_board
from bld.errors import BldError
from bld.protocol.errors import Busy, Cooldown, Expired, Invalid, Limit, UnknownDevice
from tests.control.boards import cover
from tests.harness import Bench, virtual

NAMES = ("white", "amber")
SHOT = {"device": "rear", "current_ma": 1000, "duration_ms": 64}


def board(amber="bus = 1", rest="", amber_keys=""):
    def flash(name, i2c, keys):
        return f"""
[devices.{name}]
chip = "rt4832a"
i2c = {{ {i2c} }}
[devices.{name}.flash]
max_torch_ma = 200
max_flash_ma = 1000
max_duration_ms = 512
draw_ma = 2000
{keys}
"""

    devices = flash("white", "bus = 0", "") + flash("amber", amber, amber_keys)
    return f'{devices}[groups]\nrear = ["white", "amber"]\n{rest}'


def both(bench, key):
    return [bench.twin(name)[key] for name in NAMES]


@pytest.mark.parametrize("amber", ["bus = 1", "bus = 0, address = 0x12"])
@pytest.mark.parametrize("method", ["flash.fire", "camera.capture"])
@pytest.mark.parametrize("scheduled", [False, True])
@virtual
async def test_a_group_fires_as_one(amber, method, scheduled):
    async with Bench(board(amber)) as bench:
        for name in NAMES:
            bench.inject(name, "bus_khz", value=100)
        at = bench.clock.now() + 0.2 if scheduled else None
        shot = await bench.call(method, mix={"amber": 0.4}, start_at=at, **SHOT)
        white, amber = both(bench, "last_pulse")
        assert (shot["device"], shot["outcome"]) == ("rear", "fired")
        assert [shot["members"][name]["current_ma"] for name in NAMES] == [1000, 400]
        assert (white["current"], amber["current"]) == (1000, 400)
        assert abs(white["start"] - amber["start"]) < 0.0003  # One write at most.
        with pytest.raises(Cooldown):
            await bench.call("flash.fire", **SHOT | {"device": "amber"})


@pytest.mark.parametrize(("mix", "currents"), [({}, [700, 700]), ({"amber": 0.5}, [1000, 500])])
@virtual
async def test_the_power_budget_lowers_both_in_proportion(mix, currents):
    async with Bench(board(rest="[power]\nbattery_ma = 3000")) as bench:
        shot = await bench.call("flash.fire", mix=mix, **SHOT)
        assert (both(bench, "peak_flash_ma"), shot["limited"]) == (currents, not mix)


@virtual
async def test_a_cap_on_one_lowers_both_in_proportion():
    async with Bench(board()) as bench:
        await bench.call("flash.hold", device="white", max_current_ma=500)
        await bench.call("flash.fire", mix={"amber": 0.6}, **SHOT)
        assert both(bench, "peak_flash_ma") == [500, 300]


@virtual
async def test_a_cap_that_comes_later_also_keeps_the_colour():
    async with Bench(board()) as bench:
        await bench.call("flash.torch", device="rear", current_ma=200, mix={"amber": 0.5})
        hold = await bench.call("flash.hold", max_current_ma=100)
        assert both(bench, "flash_ma") == [100, 50]
        await bench.call("lease.release", lease=hold["lease"])
        assert both(bench, "flash_ma") == [200, 100]
        await bench.call("flash.off")
        at = bench.clock.now() + 1
        shot = bench.start("flash.fire", mix={"amber": 0.6}, start_at=at, **SHOT)
        await bench.wait(950)
        await bench.call("flash.hold", device="white", max_current_ma=500)
        assert ((await shot)["limited"], both(bench, "peak_flash_ma")) == (True, [500, 300])


@virtual
async def test_members_with_unequal_limits_keep_their_proportion_under_the_power_budget():
    text = board(rest="[power]\nbattery_ma = 2000").replace("_ma = 1000", "_ma = 500", 1)
    async with Bench(text) as bench:
        with pytest.raises(Limit, match="white"):
            await bench.call("flash.fire", **SHOT)
        await bench.call("flash.fire", mix={"white": 0.4}, **SHOT)
        # White draws 4 mA for each of its own and amber 2; 0.4 of 600 goes down to a step.
        assert both(bench, "peak_flash_ma") == [200, 600]


@pytest.mark.parametrize("end", ["lease", "thermal", "off", "fault"])
@virtual
async def test_a_group_burns_and_goes_out_as_one(end):
    async with Bench(board(amber_keys="budget_mas = 200" * (end == "thermal"))) as bench:
        lease_ms = 1000 if end == "lease" else 60_000
        torch = await bench.call("flash.torch", device="rear", current_ma=100, lease_ms=lease_ms)
        assert (torch["members"], both(bench, "flash_ma")) == (dict.fromkeys(NAMES, 100), [100] * 2)
        assert (await bench.call("flash.get", device="rear"))["mode"] == "torch"
        if end == "off":
            await bench.call("flash.off", device="amber")
        elif end == "fault":
            bench.inject("amber", "short_circuit")
        await bench.wait(2500)
        assert (both(bench, "flash_ma"), (await bench.call("status"))["leases"]) == ([0, 0], [])


@virtual
async def test_a_group_is_armed_as_one():
    async with Bench(board()) as bench:
        shot = bench.start("camera.capture", armed=True, **SHOT)
        await bench.wait(100)
        for name in NAMES:
            bench.inject(name, "strobe", duration_ms=100)
        assert ((await shot)["outcome"], both(bench, "pulses")) == ("fired", [1, 1])
        assert both(bench, "flash_mas") == approx([64, 64])


@virtual
async def test_none_lights_unless_all_can():
    async with Bench(board()) as bench:
        shot = bench.start("flash.fire", start_at=bench.clock.now() + 0.3, **SHOT)
        await bench.wait(250)
        bench.inject("amber", "bus_hang", duration_ms=200)
        with pytest.raises(Expired):
            await shot
        bench.inject("amber", "short_circuit")
        assert (await bench.call("flash.fire", **SHOT))["outcome"] == "fault"
        assert both(bench, "pulses") == [0, 0]


@virtual
async def test_a_session_has_the_whole_group():
    async with Bench(board()) as bench:
        lease = (await bench.call("camera.open", device="rear"))["lease"]
        with pytest.raises(Busy):
            await bench.call("flash.torch", device="amber")
        await bench.call("flash.torch", lease=lease)
        assert both(bench, "flash_ma") == [100, 100]
        await bench.call("camera.close", lease=lease)
        assert both(bench, "flash_ma") == [0, 0]


@virtual
async def test_a_group_of_flashes_is_described_and_is_no_backlight():
    async with Bench(board(rest=cover(bus=2))) as bench:
        assert (await bench.call("describe"))["groups"] == {"rear": list(NAMES)}
        with pytest.raises(UnknownDevice, match=r"choose from cover$"):
            await bench.call("backlight.set", device="rear", level=1)
        with pytest.raises(Invalid, match="choose from white, amber"):
            await bench.call("flash.fire", mix={"cover": 1}, **SHOT)


def test_a_group_cannot_mix_flashes_and_backlights():
    with pytest.raises(BldError, match=r"cover.* has no flash table"):
        parse_board(board(rest=cover(bus=2)).replace('"amber"]', '"amber", "cover"]'))
