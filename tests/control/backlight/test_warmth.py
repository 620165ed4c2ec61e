"""Warm and cool groups: the warm member has its share of the light on every path."""

import json

import pytest

from bld.config import BoardError, parse_board
from bld.protocol.errors import Invalid, Offline
from tests.harness import Bench, cie, virtual

FULL_MA = 20
LIGHTS = "".join(
    f"""
[devices.{name}]
chip = "rt4539a"
i2c = {{ bus = {bus} }}
pins = {{ enable = "EN{bus}" }}
backlight = {{ full_scale_ma = {FULL_MA}, draw_ma = 400 }}
"""
    for name, bus in (("white", 1), ("amber", 2))
)
GROUP = '[groups.front]\ncool = "white"\nwarm = "amber"\n'
READER = LIGHTS + GROUP
FLASH = """
[devices.pmic]
chip = "rt4832a"
i2c = { bus = 0 }
pins = { enable = "EN0" }
flash = { max_torch_ma = 375, max_flash_ma = 1000, max_duration_ms = 512, draw_ma = 2000 }

[power]
battery_ma = 900
"""


def lit(bench):
    return tuple(bench.twin(name)["backlight_ma"] for name in ("white", "amber"))


def shows(level, warmth):
    total = FULL_MA * cie(level)
    return tuple(x and pytest.approx(total * x, abs=0.03) for x in (1 - warmth, warmth))


async def put(bench, device="front", method="backlight.set", **params):
    state = await bench.call(method, device=device, **params)
    await bench.wait(0 if params.get("fade_ms") else 300)
    return state


async def group(bench):
    state = await bench.call("backlight.get", device="front")
    return state["level"], state["warmth"]


@pytest.mark.parametrize("warmth", [0, 0.3, 0.5, 1])
@virtual
async def test_every_way_of_dimming_keeps_the_colour(warmth):
    async with Bench(READER) as bench:
        await put(bench, warmth=warmth)
        assert lit(bench) == (0, 0)
        state = await put(bench, level=1)
        assert (state["device"], state["level"], state["warmth"]) == ("front", 1, warmth)
        assert lit(bench) == shows(1, warmth)
        await put(bench, method="backlight.step", delta=-0.2)
        assert lit(bench) == shows(0.8, warmth)
        for device in ("front", "white"):
            for key, level in (("max_level", 0.5), ("level", 0.9)):
                hold = await put(bench, device, "backlight.hold", **{key: level})
                assert lit(bench) == shows(level, warmth)
                await bench.call("lease.release", lease=hold["lease"])
        await put(bench, method="backlight.power", on=False)
        assert lit(bench) == (0, 0)
        await put(bench, method="backlight.power", on=True)
        assert lit(bench) == shows(0.8, warmth)
        await put(bench, level=0)
        await put(bench, method="backlight.step", delta=0.6)
        assert lit(bench) == shows(0.6, warmth)
        for _ in range(10):
            await put(bench, method="backlight.step", delta=-0.1)
        assert await group(bench) == (0.01, warmth)
        assert [bool(x) for x in lit(bench)] == [warmth < 1, warmth > 0]


@virtual
async def test_the_least_step_moves_a_code():
    async with Bench(READER) as bench:
        before = await put(bench, level=0.1, warmth=0.3)
        for delta in (1e-6, 1e-6, -1e-6):
            after = await put(bench, method="backlight.step", delta=delta)
            was, now = (sum(x["code"] for x in s["members"].values()) for s in (before, after))
            assert 1 <= (now - was) * (1 if delta > 0 else -1) <= 2
            before = after


@virtual
async def test_level_and_warmth_fade_apart_and_stop_together(tmp_path):
    async with Bench(READER, state=tmp_path / "levels.json") as bench:
        await put(bench, level=0.4, warmth=0)
        await put(bench, warmth=1, fade_ms=40_000)
        await bench.wait(10_000)
        await put(bench, level=0.8, fade_ms=20_000)
        await bench.wait(10_000)
        assert lit(bench) == shows(0.6, 0.5)
        await put(bench, method="backlight.stop")
        await bench.wait(60_000)
        assert lit(bench) == shows(0.6, 0.5)
    saved = json.loads((tmp_path / "levels.json").read_text())
    assert saved["levels"]["front"] == pytest.approx(0.6, abs=0.001)
    assert saved["mixes"]["front"] == pytest.approx([0.5, 0.5], abs=0.001)


@virtual
async def test_a_fade_from_dark_never_lights_the_colour_that_is_off():
    async with Bench(READER) as bench:
        bench.mark()
        await put(bench, level=0.8, warmth=1, fade_ms=500, wait=True)
        assert not bench.writes("white")


@virtual
async def test_the_group_has_events_of_its_own():
    async with Bench(READER) as bench:
        await put(bench, level=0.5, warmth=0.2)
        state = await put(bench, warmth=0.9, fade_ms=300, wait=True)
        assert (state["outcome"], state["warmth"]) == ("completed", 0.9)
        events = [e for e in bench.happened("backlight.") if e["device"] == "front"]
        assert [(e["event"], e["level"], e["warmth"], e["target_warmth"]) for e in events] == [
            ("backlight.changed", 0.5, 0.2, 0.2),
            ("backlight.started", 0.5, 0.2, 0.9),
            ("backlight.done", 0.5, 0.9, 0.9),
        ]
        assert (await bench.call("status"))["groups"]["front"]["warmth"] == 0.9


@virtual
async def test_setting_one_member_leaves_the_other_and_moves_the_group():
    async with Bench(READER) as bench:
        await put(bench, level=0.3, warmth=1)
        amber = lit(bench)[1]
        await put(bench, "white", level=0.9, fade_ms=1000)
        for _ in range(12):
            await bench.wait(100)
            assert lit(bench)[1] == amber
        assert lit(bench)[0] == shows(0.9, 0)[0]
        level, warmth = await group(bench)
        assert cie(level) == pytest.approx(cie(0.3) + cie(0.9))
        assert warmth == pytest.approx(cie(0.3) / cie(level))
        for name in ("white", "amber"):
            assert (await put(bench, name, level=1))["user_level"] == 1
        assert lit(bench) == pytest.approx((FULL_MA, FULL_MA), abs=0.03)
        await put(bench, level=0.5)
        assert lit(bench) == shows(0.5, 0.5)


@virtual
async def test_a_member_that_fades_up_from_dark_never_lights_the_other():
    async with Bench(READER) as bench:
        for level in (0.5, 0.7, 1):
            await bench.call("backlight.set", device="front", level=0, warmth=0.5)
            bench.inject("white", "reset_peaks")
            await bench.call("backlight.set", device="amber", level=level, fade_ms=1000, wait=True)
            assert bench.twin("white")["peak_backlight_ma"] == 0


@virtual
async def test_members_of_other_chips_give_shares_of_their_own_limits():
    amber = """
[devices.amber]
chip = "rt8568a"
pwm = { chip = 0, channel = 0, frequency_hz = 1000 }
backlight = { iset_ohms = 102000 }
"""
    async with Bench(LIGHTS.split("[devices.amber]")[0] + amber + GROUP) as bench:
        await put(bench, level=1, warmth=0.25)
        assert lit(bench) == pytest.approx((15, 2.5), abs=0.03)


@pytest.mark.parametrize("warmth", [0, 0.7])
@virtual
async def test_captures_keep_the_colour(warmth):
    async with Bench(READER + FLASH.split("[power]")[0]) as bench:
        await put(bench, level=0.8, warmth=warmth)
        for level, how in ((0.4, {"current_ma": 100, "dim_to": 0.4}), (1, {"screen": "front"})):
            shot = bench.start("camera.capture", duration_ms=480, **how)
            await bench.wait(400)
            assert lit(bench) == shows(level, warmth)
            assert not (await shot)["limited"]
            await bench.wait(1000)
            assert lit(bench) == shows(0.8, warmth)


@pytest.mark.parametrize("warmth", [0, 0.7])
@virtual
async def test_the_power_budget_keeps_the_colour_and_follows_a_change_of_it(warmth):
    async with Bench(READER.replace("400", "200", 1) + FLASH) as bench:

        def draw_ma():
            white, amber = lit(bench)
            return (200 * white + 400 * amber) / FULL_MA

        await put(bench, level=1, warmth=warmth)
        await put(bench, "pmic", "flash.torch", current_ma=375)
        for share in (warmth, 1, 0.2):
            await put(bench, warmth=share)
            assert 149 < draw_ma() <= 150.1
            assert lit(bench)[1] / sum(lit(bench)) == pytest.approx(share, abs=0.002)
        await put(bench, warmth=1, fade_ms=500)
        for _ in range(12):
            await bench.wait(50)
            assert draw_ma() <= 150.1
        await put(bench, "white", level=1)
        assert draw_ma() <= 150.1
        await put(bench, level=1, warmth=warmth)
        await put(bench, "pmic", "flash.off")
        assert lit(bench) == shows(1, warmth)


@pytest.mark.parametrize("named", ["front", "amber"])
@virtual
async def test_a_panel_step_gives_a_level_and_keeps_the_colour(named):
    panel = f'[panels.main]\non = [{{ backlight = "{named}", fade_ms = 100, level = 0.6 }}]\n'
    async with Bench(READER + panel) as bench:
        await put(bench, warmth=0.8)
        for _ in range(2):
            await put(bench, None, "panel.on")
            assert lit(bench) == shows(0.6, 0.8)
            await put(bench, None, "panel.off")
            assert lit(bench) == (0, 0)


@pytest.mark.parametrize(("level", "restored"), [(0.7, 0.7), (0, 0.1)])
@pytest.mark.parametrize("warmth", [0.25, 1])
@virtual
async def test_a_reboot_keeps_the_colour(tmp_path, warmth, level, restored):
    async with Bench(READER, state=tmp_path / "levels.json") as bench:
        await put(bench, level=level, warmth=warmth)
    async with Bench(READER, state=tmp_path / "levels.json") as bench:
        await bench.wait(500)
        assert lit(bench) == shows(restored, warmth)
        assert await group(bench) == (restored, warmth)


@virtual
async def test_a_restart_goes_on_with_a_fade_of_warmth(tmp_path):
    async with Bench(READER, runtime=tmp_path) as first:
        await put(first, level=0.8, warmth=0.2)
    async with Bench(READER, runtime=tmp_path, sim=first.sim) as bench:
        assert lit(bench) == shows(0.8, 0.2)
        assert await group(bench) == (0.8, 0.2)
        assert not bench.happened("backlight.started")
        await put(bench, warmth=1, fade_ms=40_000)
        await bench.wait(10_000)
        # As after a kill: this daemon's stop would end the fade.
        note, before = (tmp_path / "wanted.note").read_bytes(), lit(bench)
        await put(bench, method="backlight.stop")
    (tmp_path / "wanted.note").write_bytes(note)
    async with Bench(READER, runtime=tmp_path, sim=first.sim) as bench:
        assert lit(bench) == pytest.approx(before, abs=0.03)
        await bench.wait(14_700)
        assert lit(bench) == pytest.approx((cie(0.8) * 6, cie(0.8) * 14), abs=0.1)
        await bench.wait(16_000)
        assert lit(bench) == shows(0.8, 1)


@virtual
async def test_light_that_is_found_or_saved_without_the_group_is_taken_over(tmp_path):
    async with Bench(LIGHTS, state=tmp_path / "levels.json") as first:
        await put(first, "amber", level=0.6)
        await put(first, "white", level=0)
    assert json.loads((tmp_path / "levels.json").read_text()).keys() == {"version", "levels"}
    for how in ({"sim": first.sim}, {"state": tmp_path / "levels.json"}):
        async with Bench(READER, **how) as bench:
            await bench.wait(500)
            assert lit(bench) == shows(0.6, 1)
            assert await group(bench) == (pytest.approx(0.6, abs=0.002), 1)


@virtual
async def test_a_reload_parts_joins_and_rewires_the_members_with_their_light():
    async with Bench(READER) as bench:
        await put(bench, level=0.8, warmth=0.3)
        for text in (LIGHTS, READER, READER.replace("bus = 2", "bus = 5")):
            await bench.reload(text)
            await bench.wait(500)
            assert lit(bench) == shows(0.8, 0.3)
        assert await group(bench) == pytest.approx((0.8, 0.3))


@virtual
async def test_a_member_that_is_offline_catches_up_and_is_not_left_to_give_all_the_light():
    async with Bench(READER) as bench:
        await put(bench, level=0.8, warmth=0.3)
        bench.inject("amber", "bus_error")
        assert (await put(bench, level=0.6))["online"]
        with pytest.raises(Offline):
            await put(bench, warmth=1)
        with pytest.raises(Offline):
            await put(bench, "amber", level=0.1)
        assert lit(bench)[0] == shows(0.6, 0.3)[0]
        bench.inject("amber", "bus_error", active=False)
        await bench.wait(10_000)
        assert lit(bench) == shows(0.6, 0.3)


@pytest.mark.parametrize("params", [{"device": "amber", "level": 0.1}, {"warmth": 1}])
@virtual
async def test_a_request_that_fails_on_one_member_changes_nothing(params):
    async with Bench(READER) as bench:
        await put(bench, level=0.8, warmth=0.3)
        bench.inject("amber", "bus_error")
        with pytest.raises(Offline):
            await put(bench, **params)
        await bench.wait(300)
        assert lit(bench)[0] == shows(0.8, 0.3)[0]
        bench.inject("amber", "bus_error", active=False)
        await bench.wait(10_000)
        assert lit(bench) == shows(0.8, 0.3)
        assert await group(bench) == (0.8, 0.3)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"device": "white", "warmth": 0.5}, "set it on front"),
        ({"device": "front"}, "give level, warmth or both"),
        ({"device": "front", "code": 5}, "to a member"),
        ({"device": "front", "warmth": 1.5}, "warmth"),
    ],
)
@virtual
async def test_bad_requests_name_the_fix(params, message):
    async with Bench(READER) as bench:
        with pytest.raises(Invalid, match=message):
            await bench.call("backlight.set", **params)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (READER.replace('warm = "amber"', ""), "groups.front.warm: is required"),
        (READER.replace('warm = "amber"', 'warm = "ambr"'), 'did you mean "amber"'),
        (READER.replace('warm = "amber"', 'warm = "white"'), "already the cool member of front"),
        (READER + GROUP.replace("front", "back"), "already the warm member of front"),
        (READER.replace("draw_ma = 400", 'curve = "linear"', 1), "differ in backlight.curve"),
    ],
)
def test_bad_groups_are_refused(text, message):
    with pytest.raises(BoardError, match=message):
        parse_board(text)
