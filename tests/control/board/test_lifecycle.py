"""Restarts, saved levels, reloads and suspend."""

import json

import pytest
from pytest import approx

from bld.protocol.errors import Busy, Denied, Offline
from tests.control.boards import PANEL, cover, light, panel_lines, pmic, rails
from tests.harness import BUNDLED, Bench, cie, virtual

ON, OFF = (5.5, -5.5), (0, 0)
WITH_PANEL = pmic(rest=PANEL)


@pytest.fixture
def files(tmp_path):
    return {"state": tmp_path / "levels.json", "runtime": tmp_path / "run"}


def saved(files):
    return json.loads(files["state"].read_text())["levels"]


@virtual
async def test_a_restart_adopts_a_lit_panel_without_a_blink(files):
    async with Bench(WITH_PANEL, **files) as first:
        await first.call("panel.on")
    async with Bench(WITH_PANEL, sim=first.sim, **files) as bench:
        # EN is claimed as it is, the flash gets its limits, and 05 latches any waiting 04.
        assert bench.writes("pmic") == [("enable", 1), (7, 0x2F), (6, 0x30), (5, 302 & 0xFF)]
        assert panel_lines(bench) == [("VDDIO", 1), ("RESX", 1)]
        assert (await bench.call("panel.get"))["state"] == "on"
        assert (await bench.call("backlight.get"))["level"] == approx(0.5, abs=0.001)
        await bench.call("panel.off")
        assert rails(bench) == OFF


@virtual
async def test_every_chip_is_adopted(files):
    async with Bench(**files) as first:
        await first.call("backlight.set", device="all", level=0.6)
        await first.wait(100)
    before = {name: light(first, name) for name in first.board.devices}
    async with Bench(sim=first.sim, **files) as bench:
        await bench.wait(3000)
        assert {name: light(bench, name) for name in before} == approx(before)
        assert [op for op in bench.trace if op.get("pin") == "enable" and not op["value"]] == []


@virtual
async def test_a_bootloaders_light_is_kept_and_then_fades_to_the_saved_level(files):
    files["state"].write_text('{"version": 1, "levels": {"pmic": 0.8}}')
    async with Bench(pmic(backlight='mapping = "exponential"\nresolution_bits = 10')) as loader:
        await loader.call("backlight.set", current_ma=5)
    async with Bench(pmic(), sim=loader.sim, **files) as bench:
        assert light(bench) == approx(5, abs=0.05)
        assert bench.twin("pmic")["peak_backlight_ma"] < 5.1
        await bench.wait(301)
        assert light(bench) == approx(20 * cie(0.8), abs=0.0122)
        assert not [w for w in bench.writes("pmic") if w[0] == 0x0A and not w[1] & 1]


@virtual
async def test_a_stop_can_power_down_in_order():
    async with Bench(WITH_PANEL + '[daemon]\non_stop = "power-down"') as bench:
        await bench.call("panel.on")
        bench.mark()
    assert panel_lines(bench) == [("RESX", 0), ("VDDIO", 0)]
    assert (rails(bench), bench.twin("pmic")["powered"]) == (OFF, False)


@virtual
async def test_the_users_level_is_saved_and_never_a_blank_or_a_hold(files):
    async with Bench(pmic(), **files) as bench:
        await bench.call("backlight.set", level=0.7)
        await bench.call("backlight.hold", level=0.1)
        await bench.call("backlight.power", on=False)
    async with Bench(pmic(), state=files["state"]) as bench:
        assert light(bench) == approx(20 * cie(0.7), abs=0.0122)
        await bench.call("backlight.set", level=0)
    async with Bench(pmic(backlight="restore_floor = 0.3"), state=files["state"]) as bench:
        assert light(bench) == approx(20 * cie(0.3), abs=0.0122)


@virtual
async def test_after_a_crash_under_a_hold_the_users_level_returns(files):
    async with Bench(pmic(), **files) as first:
        await first.call("backlight.set", level=0.7)
        await first.call("backlight.hold", level=0.1)
        await first.wait(200)
        left = (files["runtime"] / "wanted.note").read_bytes()
        await first.call("backlight.set", level=0.1)
    (files["runtime"] / "wanted.note").write_bytes(left)
    async with Bench(pmic(), sim=first.sim, **files) as bench:
        await bench.wait(301)
        assert light(bench) == approx(20 * cie(0.7), abs=0.0122)


@virtual
async def test_levels_are_written_at_most_once_a_minute(files):
    async with Bench(pmic(), **files) as bench:
        versions = set()
        for step in range(1, 151):
            await bench.call("backlight.set", level=step / 200)
            await bench.wait(1001)
            versions.add(saved(files)["pmic"])
        assert len(versions) == 3
    assert saved(files) == {"pmic": 0.75}


@pytest.mark.parametrize(
    "damage",
    [
        b"",
        b"\0" * 50,
        b'{"version": 1, "levels": {"pmic": 7}}',
        b'{"version": 2, "levels": {}}',
        b"[" * 100_000,
    ],
    ids=["empty", "zeros", "out of range", "newer", "deep"],
)
@virtual
async def test_a_damaged_file_is_set_aside(files, tmp_path, damage):
    (tmp_path / "levels.json.damaged").write_text("an earlier one")
    files["state"].write_bytes(damage)
    async with Bench(pmic(), **files) as bench:
        await bench.call("backlight.set", level=0.5)
    assert (tmp_path / "levels.json.damaged.1").read_bytes() == damage
    assert saved(files) == {"pmic": 0.5}


@virtual
async def test_a_disk_that_cannot_be_written_is_one_warning(files, tmp_path):
    files["state"].write_text('{"version": 1, "levels": {"pmic": 0.5, "gone": 0.2}}')
    (tmp_path / "levels.json.new").symlink_to("/dev/full")
    async with Bench(pmic(), **files) as bench:
        await bench.call("backlight.set", level=0.9)
        await bench.wait(2000)
        assert saved(files) == {"pmic": 0.5, "gone": 0.2}
        assert [entry["event"] for entry in bench.logs] == ["cannot save the levels"]
    assert saved(files) == {"pmic": 0.9, "gone": 0.2}


@virtual
async def test_a_reload_touches_only_what_changed():
    async with Bench() as bench:
        await bench.call("backlight.set", device="all", level=1)
        await bench.call("bias.on")
        await bench.call("backlight.hold", device="pmic", max_level=0.5)
        bench.mark()
        text = BUNDLED.replace("max_current_ma = 20", "max_current_ma = 10")
        result = await bench.reload(text.replace("positive_v = 5.5", "positive_v = 5.0"))
        assert (result["changed"], {op["device"] for op in bench.trace}) == (["pmic"], {"pmic"})
        assert (light(bench), rails(bench)) == (approx(1.84, abs=0.01), (5, -5.5))
        assert ("enable", 0) not in bench.writes("pmic")


@virtual
async def test_a_fade_runs_on_through_a_reload_under_the_new_law():
    async with Bench(pmic('mapping = "exponential"')) as bench:
        fade = bench.start("backlight.set", level=0.5, fade_ms=1000, wait=True)
        await bench.wait(500)
        await bench.reload(pmic())
        assert (await fade)["outcome"] == "completed"
        assert bench.twin("pmic")["peak_backlight_ma"] == light(bench) == approx(3.6844)


@virtual
async def test_a_reload_adds_removes_and_rewires():
    async with Bench(WITH_PANEL) as bench:
        await bench.call("panel.on")
        await bench.call("flash.torch")
        bench.mark()
        assert (await bench.reload(WITH_PANEL.replace("= 20 }", "= 30 }") + cover()))["added"] == [
            "cover"
        ]
        assert (bench.writes("pmic"), bench.twin("pmic")["flash_ma"]) == ([], 100)
        await bench.call("backlight.set", device="cover", level=1)
        result = await bench.reload(WITH_PANEL.replace("EN0", "EN9"))
        assert result["removed"] == ["cover"]
        assert bench.writes("cover")[-1] == ("enable", 0)
        assert (rails(bench), light(bench)) == (ON, approx(3.684, abs=0.001))
        assert bench.twin("pmic")["flash_ma"] == 0


@virtual
async def test_suspend_and_resume():
    async with Bench(WITH_PANEL + cover()) as bench:
        await bench.call("panel.on")
        await bench.call("backlight.set", device="cover", level=1)
        await bench.call("flash.torch")
        await bench.call("system.suspend")
        assert [bench.twin(name)["powered"] for name in ("pmic", "cover")] == [False, False]
        assert dict(panel_lines(bench)) == {"VDDIO": 0, "RESX": 0}
        with pytest.raises(Busy):
            await bench.call("flash.torch")
        await bench.call("backlight.set", device="cover", code=51)
        for name in ("pmic", "cover"):
            bench.inject(name, "brown_out")
        await bench.wait(60_000)
        await bench.call("system.resume")
        await bench.wait(1)
        assert (rails(bench), light(bench), light(bench, "cover")) == (ON, approx(3.6844), 4)
        assert bench.twin("pmic")["flash_ma"] == 0


@virtual
async def test_raw_writes_are_refused_unless_the_board_allows_them():
    async with Bench(pmic()) as bench:
        bench.mark()
        with pytest.raises(Denied, match="allow_register_writes"):
            await bench.call("registers.write", register=0x0A, value=2)
        assert bench.trace == []


@virtual
async def test_a_resume_tries_a_chip_that_was_offline_before_the_sleep():
    board = '[devices.screen]\nchip = "rt4539a"\ni2c.bus = 1\npins.enable = "EN"\nbacklight = {}\n'
    async with Bench(board) as bench:
        await bench.call("backlight.set", level=0.6)
        await bench.call("system.suspend")
        bench.inject("screen", "bus_error", duration_ms=500)
        with pytest.raises(Offline):
            await bench.call("system.resume")
        await bench.wait(100)
        await bench.call("system.suspend")
        await bench.wait(10_000)
        await bench.call("system.resume")
        assert (await bench.call("backlight.get"))["online"]
