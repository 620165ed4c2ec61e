"""What a restart, an upgrade, a reload and a suspend keep, and the files that carry it."""

import json
import shutil
from pathlib import Path

import pytest
from pytest import approx

from bld.config import parse_board
from bld.protocol.errors import Busy, Cooldown, Fault, Offline
from tests.control.boards import PANEL, cover, light, panel_lines, pmic, rails
from tests.harness import Bench, cie, virtual

ON, OFF = (5.5, -5.5), (0, 0)
BOARD = pmic(rest=PANEL) + cover()
RELEASED = Path(__file__).parent / "version-1"
"""As the first release wrote them, with `pmic` lit at 0.6 and `cover` held at 0.2 over its 0.8."""


def ma(level):
    return approx(20 * cie(level), abs=0.08)


async def levels(bench):
    devices = (await bench.call("status"))["devices"].values()
    return [device["backlight"]["user_level"] for device in devices]


def killed(folder):
    """A runtime folder as SIGKILL would leave it now."""
    return Path(shutil.copytree(folder, folder.with_name("killed")))


@virtual
async def test_an_upgrade_keeps_a_lit_panel_and_a_covered_level(tmp_path):
    async with Bench(BOARD) as old:
        await old.call("panel.on")
        await old.call("backlight.set", device="pmic", level=0.6)
        await old.call("backlight.set", device="cover", level=0.2)
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)
    files = {"state": tmp_path / "levels.json", "runtime": tmp_path}
    for _ in range(2):
        async with Bench(BOARD, sim=old.sim, **files) as bench:
            assert light(bench) == ma(0.6)
            await bench.wait(400)
            assert (light(bench), light(bench, "cover")) == (ma(0.6), ma(0.8))
            assert all(level for _, level in panel_lines(bench))
            assert (rails(bench), bench.happened("bias.off")) == (ON, [])


@virtual
async def test_a_boot_starts_from_the_released_levels(tmp_path):
    shutil.copy(RELEASED / "levels.json", tmp_path)
    async with Bench(BOARD, state=tmp_path / "levels.json", runtime=tmp_path) as bench:
        assert await levels(bench) == [0.4, 0.3]


@pytest.mark.parametrize("damage", [b"", b"\0" * 999, b"{}", b"00000002 a3a6bf43\n[]" * 2])
@virtual
async def test_a_damaged_note_is_set_aside_and_the_screen_stays_lit(tmp_path, damage):
    async with Bench(BOARD, runtime=tmp_path) as first:
        await first.call("panel.on")
    (tmp_path / "wanted.note").write_bytes(damage)
    async with Bench(BOARD, sim=first.sim, runtime=tmp_path) as bench:
        assert [entry["event"] for entry in bench.logs] == ["set unreadable wanted state aside"]
        assert (light(bench), rails(bench)) == (ma(0.5), ON)
    assert (tmp_path / "wanted.note.damaged").read_bytes() == damage


@pytest.mark.parametrize("half", [0, 1])
@virtual
async def test_a_write_that_was_cut_leaves_the_other_half(tmp_path, half):
    async with Bench(BOARD, runtime=tmp_path) as first:
        await first.call("backlight.power", device="cover", on=False)
    data = bytearray((tmp_path / "wanted.note").read_bytes())
    data[half * len(data) // 2 + 40] ^= 1
    (tmp_path / "wanted.note").write_bytes(data)
    async with Bench(BOARD, sim=first.sim, runtime=tmp_path) as bench:
        assert (await bench.call("backlight.get", device="cover"))["reason"] == "blanked"


@virtual
async def test_saves_that_failed_are_tried_again(tmp_path):
    for name in ("wanted.note.new", "levels.json.new"):
        (tmp_path / name).mkdir()
    files = {"state": tmp_path / "levels.json", "runtime": tmp_path}
    async with Bench(BOARD, **files) as bench:
        await bench.call("backlight.set", device="cover", level=0.7)
        await bench.wait(5000)
        for name in ("wanted.note.new", "levels.json.new"):
            (tmp_path / name).rmdir()
        await bench.wait(60_000)
        assert json.loads(files["state"].read_text())["levels"] == {"cover": 0.7}
    async with Bench(BOARD, runtime=tmp_path) as bench:
        assert await levels(bench) == [0, 0.7]


@virtual
async def test_a_level_that_a_kill_kept_from_the_disk_is_saved_by_the_next_daemon(tmp_path):
    async with Bench(BOARD, runtime=tmp_path / "run") as first:
        await first.call("backlight.set", device="cover", level=0.7)
    async with Bench(BOARD, state=tmp_path / "levels.json", runtime=tmp_path / "run"):
        pass
    assert json.loads((tmp_path / "levels.json").read_text())["levels"] == {"cover": 0.7}


@virtual
async def test_a_start_level_applies_while_nobody_has_asked_for_another(tmp_path):
    async with Bench(cover(), runtime=tmp_path) as first:
        pass
    async with Bench(cover("start_level = 0.5"), sim=first.sim, runtime=tmp_path) as bench:
        await bench.wait(50)
        assert light(bench, "cover") == ma(0.5)


@virtual
async def test_the_thermal_budget_outlasts_a_restart_and_a_rewiring(tmp_path):
    text, shot = pmic(flash="cooldown_ms = 60000"), {"current_ma": 1000, "duration_ms": 512}
    async with Bench(text, runtime=tmp_path) as first:
        await first.call("flash.fire", **shot)
        left = (await first.call("flash.get"))["budget_left_mas"]
    async with Bench(text, sim=first.sim, runtime=tmp_path) as bench:
        await bench.reload(text.replace("EN0", "EN9"))
        assert (await bench.call("flash.get"))["budget_left_mas"] == left
        with pytest.raises(Cooldown):
            await bench.call("flash.fire", **shot)


@virtual
async def test_a_torch_that_burnt_through_a_crash_is_booked(tmp_path):
    text = pmic(flash="budget_mas = 2000")
    async with Bench(text, runtime=tmp_path / "run") as first:
        await first.call("flash.torch", current_ma=200)
        folder = killed(tmp_path / "run")
        await first.wait(3000)
    async with Bench(text, sim=first.sim, runtime=folder) as bench:
        assert (await bench.call("flash.get"))["budget_left_mas"] == approx(1400, abs=10)


@pytest.mark.parametrize("woken", [False, True])
@virtual
async def test_a_restart_stays_suspended_unless_the_system_woke_meanwhile(tmp_path, woken):
    (tmp_path / "woken").touch()  # From an earlier sleep.
    async with Bench(BOARD, runtime=tmp_path) as first:
        await first.call("panel.on")
        await first.call("system.suspend")
    if woken:
        (tmp_path / "woken").touch()
    async with Bench(BOARD, sim=first.sim, runtime=tmp_path) as bench:
        await bench.wait(10_000)
        assert light(bench) == (ma(0.5) if woken else 0)
        assert bool(bench.writes("pmic")) == woken


@virtual
async def test_a_stop_that_powers_down_is_undone_by_the_next_start(tmp_path):
    text = BOARD + '[daemon]\non_stop = "power-down"'
    async with Bench(text, runtime=tmp_path) as first:
        await first.call("panel.on")
    assert rails(first) == OFF
    async with Bench(text, sim=first.sim, runtime=tmp_path) as bench:
        assert (light(bench), rails(bench)) == (ma(0.5), ON)


@pytest.mark.parametrize("after_ms", [1, 12, 30, 80])
@virtual
async def test_a_stop_lets_a_running_sequence_finish(after_ms):
    async with Bench(BOARD) as bench:
        on = bench.start("panel.on")
        await bench.wait(after_ms)
    assert ((await on)["state"], light(bench), rails(bench)) == ("on", ma(0.5), ON)


@pytest.mark.parametrize("after_ms", range(0, 260, 20))
@virtual
async def test_a_request_during_a_reload_is_refused_or_in_force(after_ms):
    text = BOARD + '[groups]\nall = ["pmic", "cover"]'
    async with Bench(text) as bench:
        await bench.call("panel.on")
        await bench.call("backlight.set", device="cover", level=1)
        await bench.call("backlight.hold", device="all", max_level=0.1)
        bench.board = parse_board(text.replace("EN0", "EN9"))
        reload = bench.start("system.reload")
        await bench.wait(after_ms)
        try:
            await bench.call("backlight.set", device="pmic", level=0.8)
            level = 0.8
        except Busy:
            level = 0.5
        await reload
        assert (await bench.call("status"))["leases"] == []
        assert (light(bench), light(bench, "cover")) == (ma(level), ma(1))


@pytest.mark.parametrize("fault", ["over_temperature", "positive_short"])
@pytest.mark.parametrize("at_ms", range(20, 150, 6))
@virtual
async def test_a_panel_is_never_on_without_its_rails(fault, at_ms):
    async with Bench(pmic(bias="delay_ms = 30", device="poll_ms = 10", rest=PANEL)) as bench:
        on = bench.start("panel.on")
        await bench.wait(at_ms)
        bench.inject("pmic", fault, duration_ms=3)
        await bench.wait(12)
        await bench.call("faults.clear")
        try:
            await on
            assert rails(bench) == ON
        except Fault:
            assert (rails(bench), light(bench)) == (OFF, 0)


@virtual
async def test_a_suspend_and_a_resume_that_fail_say_so_each_time():
    async with Bench(BOARD) as bench:
        await bench.call("panel.on")
        for method, reached in (("system.suspend", OFF), ("system.resume", ON)):
            bench.inject("pmic", "bus_error")
            for _ in range(2):
                with pytest.raises(Offline, match="pmic"):
                    await bench.call(method)
            bench.inject("pmic", "bus_error", active=False)
            await bench.wait(6000)
            await bench.call(method)
            assert rails(bench) == reached


@pytest.mark.parametrize("fault", [None, "absent"])
@virtual
async def test_nothing_wakes_a_chip_while_suspended(fault):
    async with Bench(BOARD) as bench:
        await bench.wait(3000)
        if fault:
            bench.inject("cover", fault)
        bench.inject("pmic", "bus_khz", value=100)
        others = [
            bench.start("registers.read", device="pmic"),
            bench.start("backlight.set", device="cover", level=1),
        ]
        await bench.wait(12)
        await bench.call("system.suspend")
        bench.mark()
        await bench.call("faults.clear")
        await bench.wait(30_000)
        assert bench.trace == []
        assert [bench.twin(name)["powered"] for name in ("pmic", "cover")] == [False, False]
        assert isinstance(others[0].exception(), Busy)
        others[1].exception()


@virtual
async def test_panel_on_lights_a_panel_that_was_found_powered_and_dark():
    async with Bench(BOARD) as loader:
        await loader.call("panel.on")
        await loader.call("panel.sleep")
    async with Bench(BOARD, sim=loader.sim) as bench:
        await bench.call("panel.on")
        assert light(bench) == ma(0.5)


@virtual
async def test_a_panel_that_was_renamed_between_two_daemons_keeps_its_rails(tmp_path):
    text = pmic(rest=PANEL)
    async with Bench(text, runtime=tmp_path) as first:
        await first.call("panel.on")
    async with Bench(text.replace(".main", ".lcd"), sim=first.sim, runtime=tmp_path) as bench:
        await bench.wait(1000)
        assert not bench.happened("bias.") and not bench.happened("panel.stopping")
        assert (await bench.call("panel.get"))["state"] == "on"
        await bench.call("panel.off")
        assert rails(bench) == (0, 0)


@pytest.mark.parametrize(("pins", "dark"), [('enable = "EN0"', True), ("", False)])
@virtual
async def test_a_suspend_without_a_bus_succeeds_only_if_the_flash_has_lost_its_power(pins, dark):
    async with Bench(pmic(pins=pins)) as bench:
        bench.inject("pmic", "bus_error")
        answer = await bench.send(b'{"jsonrpc": "2.0", "id": 1, "method": "system.suspend"}')
        assert ("result" in answer, bench.twin("pmic")["powered"]) == (dark, not dark)
