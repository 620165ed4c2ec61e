"""PWM controllers, I2C adapters and kernel lights, by names that do not move."""

import pytest

from bld.cli import main
from bld.config import BoardError, parse_board
from bld.config.machine import check_on_machine, resolved
from bld.hardware.interfaces import I2cAddress, PortUnavailable, PwmAddress, SysfsAddress
from bld.hardware.linux import LinuxBackend
from bld.tools.doctor.machine import Machine
from tests.hardware.folders import adapter, numbers, on_folders, plug, pwm_chip
from tests.harness import Bench, virtual


@pytest.fixture
def sys(tmp_path, monkeypatch):
    sys = tmp_path / "sys"
    monkeypatch.setenv("BLD_SYS_ROOT", str(sys))
    pwm_chip(sys, "1f0009c000.pwm", 0)
    pwm_chip(sys, "1f00098000.pwm", 2)
    adapter(sys, "fe804000.i2c", 1, "bcm2835 (i2c@7e804000)")
    adapter(sys, "fe205000.i2c", 7, "bcm2835 (i2c@7e205000)")
    plug(sys, "bus/i2c/devices", "touch", "i2c-ELAN0000:00")
    plug(sys, "class/backlight", "panel", "backlight1", brightness=9, max_brightness=9, bl_power=0)
    (sys / "bus/platform/devices").mkdir(parents=True)
    (sys / "bus/platform/devices/link").symlink_to(sys / "devices/platform/soc/1f00098000.pwm")
    return sys


def lamp(name, chip, channel=0, hertz=1000):
    pwm = f"{{ chip = {chip!r}, channel = {channel}, frequency_hz = {hertz} }}"
    return f'[devices.{name}]\nchip = "rt8568a"\npwm = {pwm}\nbacklight.iset_ohms = 51000\n'


@pytest.mark.parametrize(
    "chip",
    [
        2,
        "2",
        "pwmchip2",
        "1f00098000.pwm",
        "*98000.pwm",
        "soc/1f00098000.pwm",
        "/sys/devices/platform/soc/1f00098000.pwm/",
        "/sys/devices/platform/soc/1f00098000.pwm/pwm/pwmchip*",
        "/sys/bus/platform/devices/link",
    ],
)
def test_every_spelling_of_a_controller(sys, chip):
    address = parse_board(lamp("a", chip)).devices["a"].settings.pwm
    assert resolved(address, str(sys)) == (2, 0, 1000)


@pytest.mark.parametrize("bus", ["fe205000.i2c", "bcm2835 (i2c@7e205000)", "*@7e205000*"])
def test_every_spelling_of_an_adapter(sys, bus):
    assert resolved(I2cAddress(bus, 0x11), str(sys)) == (7, 0x11)


@pytest.mark.parametrize(
    "name", ["backlight1", "backlight*", "panel", "/sys/class/backlight/backlight1"]
)
def test_every_spelling_of_a_light(sys, name):
    assert LinuxBackend().sysfs("a", SysfsAddress("backlight", name)).read("brightness") == "9"


@pytest.mark.parametrize(("chip", "cause"), [("*.pwm", "could be"), ("fe.pwm", "does not exist")])
def test_several_or_none_lists_the_candidates(sys, chip, cause):
    listed = r"pwmchip0 \(1f0009c000.pwm\), pwmchip2 \(1f00098000.pwm\)"
    with pytest.raises(PortUnavailable, match=f"{cause}.*{listed}"):
        LinuxBackend().pwm("a", PwmAddress(chip, 0, 1000)).get()


def test_two_names_for_one_channel_conflict(sys):
    board = parse_board(lamp("a", 2) + lamp("b", "*98000.pwm"))
    with pytest.raises(BoardError, match=r"channel 0 of pwmchip2 is already used by devices\.a"):
        check_on_machine(board, starting=True)


def test_a_vague_name_refuses_a_reload_but_not_the_rest_of_a_start(sys):
    board = parse_board(lamp("a", "*.pwm"))
    assert "could be" in check_on_machine(board, starting=True)[0]
    with pytest.raises(BoardError, match="could be"):
        check_on_machine(board)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (lamp("a", "absent.pwm"), "does not exist"),
        (lamp("a", 2) + lamp("b", "1f00098000.pwm", 1, 200), "one period for all channels"),
    ],
)
def test_the_check_passes_with_a_note(sys, tmp_path, capsys, text, note):
    (tmp_path / "b.toml").write_text(text)
    assert main(["check", str(tmp_path / "b.toml")]) == 0
    assert note in capsys.readouterr().out


def test_the_daemon_refuses_a_conflict_at_a_reload(sys, daemon):
    daemon.env["BLD_SYS_ROOT"] = str(sys)
    daemon.start(lamp("a", 2), simulate=False)
    daemon.board.write_text(lamp("a", 2) + lamp("b", "*98000.pwm"))
    assert "already used by devices.a" in daemon.bld("call", "system.reload").stderr


@pytest.mark.parametrize(
    ("address", "advice"),
    [
        (PwmAddress(2, 0, 1000), 'chip = "1f00098000.pwm"'),
        (I2cAddress(1, 0x11), 'bus = "fe804000.i2c"'),
        (SysfsAddress("backlight", "backlight1"), 'name = "panel"'),
    ],
)
def test_the_doctor_suggests_the_stable_name(sys, address, advice):
    (finding,) = Machine().stable_name(address)
    assert finding.text.endswith(advice)


@virtual
async def test_a_controller_that_comes_late_is_used_by_one_device_only(sys):
    async with on_folders(lamp("a", "late.pwm") + lamp("b", "lat*"), sys) as bench:
        channel = pwm_chip(sys, "late.pwm", 5)
        await bench.wait(6000)
        devices = (await bench.call("status"))["devices"]
        (winner,) = (name for name in devices if devices[name]["online"])
        assert any(f"already used by {winner}" in (d["error"] or "") for d in devices.values())
        await bench.call("backlight.set", device=winner, level=1)
        assert numbers(channel, "duty_cycle", "enable") == (1_000_000, 1)


@pytest.mark.parametrize("late", [False, True])
@virtual
async def test_one_adapter_has_one_worker_however_it_is_spelt(sys, late):
    bench = Bench(
        'devices.a = { chip = "rt4532", i2c.bus = 9 }\n'
        'devices.b = { chip = "rt4539a", i2c.bus = "usb.i2c" }\n'
        'devices.c = { chip = "rt4532", i2c.bus = "fe804000.i2c" }\n'
    )
    bench.sim.adapter = LinuxBackend().adapter
    if late:
        bench.inject("b", "absent")
    else:
        adapter(sys, "usb.i2c", 9, "USB")
    async with bench:
        if late:
            adapter(sys, "usb.i2c", 9, "USB")
            bench.inject("b", "absent", active=False)
            await bench.wait(1000)
        a, b, c = (device.worker for device in bench.controller.devices.values())
        assert a is b is not c
