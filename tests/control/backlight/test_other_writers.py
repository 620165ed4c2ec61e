"""Kernel lights that other programs write too."""

import pytest

from bld.plugin import SysfsAddress
from tests.hardware.folders import numbers, on_folders, pwm_chip
from tests.harness import Bench, virtual

LCD = '[devices.d]\nchip = "sysfs-backlight"\nname = "d"\nbacklight.curve = "linear"\n'
LED = LCD.replace("sysfs-backlight", "sysfs-led")
ADOPT = 'backlight.on_outside_change = "adopt"\n'
POLL_MS = 1100


def write(bench, **files):
    for name, value in files.items():
        bench.sim.sysfs("d", SysfsAddress("", "")).write(name, value)


def read(bench, *names):
    return tuple(int(bench.sim.sysfs("d", SysfsAddress("", "")).read(name)) for name in names)


async def shown(bench):
    state = await bench.call("backlight.get")
    return state["code"], state["reason"]


def from_outside(bench):
    return [(e["event"], e["code"]) for e in bench.events if e["cause"] == "outside"]


@pytest.mark.parametrize(("keys", "code"), [("", 1), ("backlight.start_level = 0.4\n", 102)])
@virtual
async def test_a_first_start_never_blanks_a_powered_backlight(keys, code):
    bench = Bench(LCD + keys)
    write(bench, brightness=0, bl_power=0)
    async with bench:
        await bench.wait(5000)
        assert read(bench, "brightness", "bl_power") == (code, 0)
        assert not [
            op for op in bench.trace if op["op"] == "write" and op["attribute"] == "bl_power"
        ]


@pytest.mark.parametrize("keys", ["", ADOPT])
@pytest.mark.parametrize("blank", [{"bl_power": 1}, {"bl_power": 4, "brightness": 0}])
@pytest.mark.parametrize("by_request", [False, True])
@virtual
async def test_a_blank_is_kept_and_reported_until_either_side_ends_it(keys, blank, by_request):
    async with Bench(LCD + keys) as bench:
        await bench.call("backlight.set", level=0.4)
        write(bench, **blank)
        await bench.wait(5000)
        assert await shown(bench) == (0, "blanked")
        assert from_outside(bench) == [("backlight.changed", 0)]
        await bench.call("backlight.set", level=0.2)
        assert read(bench, *blank) == tuple(blank.values())
        if by_request:
            await bench.call("backlight.power", on=True)
        else:
            write(bench, bl_power=0)
            await bench.wait(POLL_MS)
        assert read(bench, "brightness", "bl_power") == (51, 0)
        assert await shown(bench) == (51, "user")


@pytest.mark.parametrize("fade_ms", [0, 200])
@virtual
async def test_an_unblank_ends_a_blank_that_no_poll_has_seen(fade_ms):
    async with Bench(LCD) as bench:
        await bench.call("backlight.set", level=0.4)
        write(bench, bl_power=4)
        await bench.call("backlight.power", on=True, fade_ms=fade_ms)
        await bench.wait(3000)
        assert read(bench, "brightness", "bl_power") == (102, 0)


@virtual
async def test_an_unblank_by_drm_does_not_end_the_users_blank():
    async with Bench(LCD) as bench:
        await bench.call("backlight.set", level=0.4)
        await bench.call("backlight.power", on=False)
        await bench.wait(10_000)
        write(bench, bl_power=0)
        await bench.wait(POLL_MS)
        assert bench.twin("d")["backlight_ma"] == 0


@pytest.mark.parametrize("board", [LCD, LED])
@pytest.mark.parametrize(("keys", "code"), [("", 102), (ADOPT, 40)])
@virtual
async def test_after_a_poll_get_shows_what_the_kernel_has(board, keys, code):
    async with Bench(board + keys) as bench:
        await bench.call("backlight.set", level=0.4)
        await bench.wait(500)
        write(bench, brightness=40)
        await bench.wait(POLL_MS)
        assert (await shown(bench), read(bench, "brightness")) == ((code, "user"), (code,))
        assert from_outside(bench) == ([("backlight.changed", 40)] if keys else [])


@pytest.mark.parametrize("board", [LCD, LED])
@virtual
async def test_a_slider_is_followed_to_off_and_back(board):
    async with Bench(board + ADOPT) as bench:
        await bench.call("backlight.set", level=0.4)
        for code in (0, 255):
            await bench.wait(5000)
            write(bench, brightness=code)
            await bench.wait(POLL_MS)
            assert bench.twin("d")["backlight_ma"] == 20 * code / 255


@pytest.mark.parametrize("board", [LCD, LED])
@virtual
async def test_an_adopted_level_stays_under_the_limit_and_a_hold(board):
    limit = "backlight.full_scale_ma = 25.5\nbacklight.max_current_ma = 20\n"
    async with Bench(board + ADOPT + limit) as bench:
        await bench.call("backlight.set", level=0.1)
        await bench.call("backlight.hold", max_level=0.5, lease_ms=3000)
        await bench.wait(500)
        write(bench, brightness=255)
        await bench.wait(POLL_MS)
        assert read(bench, "brightness") == (100,)
        await bench.wait(3000)
        assert read(bench, "brightness") == (200,)


@virtual
async def test_a_request_is_newer_than_a_level_that_no_poll_has_seen():
    async with Bench(LCD + ADOPT) as bench:
        await bench.call("backlight.set", level=0.4)
        write(bench, brightness=40)
        await bench.call("backlight.set", level=0.4)
        await bench.wait(POLL_MS)
        assert read(bench, "brightness") == (102,)


@virtual
async def test_both_survive_a_suspend_a_reload_and_a_restart(tmp_path):
    files = {"state": tmp_path / "levels.json", "runtime": tmp_path / "note"}
    async with Bench(LCD + ADOPT, **files) as bench:
        await bench.call("backlight.set", level=0.4)
        write(bench, brightness=40, bl_power=4)
        await bench.call("system.suspend")
        await bench.call("system.resume")
        await bench.reload(LCD + ADOPT + "poll_ms = 500\n")
    async with Bench(LCD + ADOPT, sim=bench.sim, **files) as bench:
        await bench.wait(POLL_MS)
        assert (await shown(bench), read(bench, "bl_power")) == ((0, "blanked"), (4,))
        await bench.call("system.suspend")
        write(bench, bl_power=0)  # The display stack wakes before the daemon does.
        await bench.call("system.resume")
        await bench.wait(POLL_MS)
        assert await shown(bench) == (40, "user")
        assert read(bench, "brightness", "bl_power") == (40, 0)


@pytest.mark.parametrize(("floor", "codes"), [(0, [1, 0, 0]), (0.01, [1, 1, 1])])
@virtual
async def test_steps_reach_off_only_with_a_floor_of_0(floor, codes):
    bench = Bench(f"{LED}backlight.step_floor = {floor}\n")
    bench.inject("d", "max_brightness", value=2)
    async with bench:
        await bench.call("backlight.set", level=1)
        assert [(await bench.call("backlight.step", delta=-0.1))["code"] for _ in codes] == codes


@pytest.mark.parametrize(
    ("period", "keys", "duty"),
    [(0, "", 500_000), (0, ", start_level = 0.2", 200_000), (1_000_000, "", 0)],
)
@virtual
async def test_a_pwm_that_cannot_be_read_is_not_switched_off(tmp_path, period, keys, duty):
    channel = pwm_chip(tmp_path, "a.pwm", 0, period)
    board = f"""[devices.d]
    chip = "pwm-backlight"
    pwm = {{ chip = 0, channel = 0, frequency_hz = 1000 }}
    backlight = {{ curve = "linear"{keys} }}
    """
    async with on_folders(board, tmp_path):
        assert numbers(channel, "duty_cycle", "enable") == (duty, 1)


@pytest.mark.parametrize(
    ("board", "files", "state"),
    [
        (LCD + ADOPT, {"brightness": 40}, (40, "user")),
        (LED + ADOPT, {"brightness": 40}, (40, "user")),
        (LCD, {"bl_power": 4}, (0, "blanked")),
    ],
)
@virtual
async def test_a_reload_keeps_a_change_that_no_poll_has_seen(board, files, state):
    async with Bench(board) as bench:
        await bench.call("backlight.set", level=0.4)
        await bench.wait(500)
        write(bench, **files)
        await bench.reload(board + "backlight.step_floor = 0.02\n")
        await bench.wait(POLL_MS)
        assert (await shown(bench), read(bench, *files)) == (state, tuple(files.values()))
