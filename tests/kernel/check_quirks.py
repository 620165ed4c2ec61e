"""Names that do not move, an inverter, udev's rules, and the habits of benchquirks.c."""

import os
import shutil
import signal
from pathlib import Path

import pytest

from bld.errors import BldError
from bld.hardware.interfaces import HardwareError, PwmAddress
from bld.hardware.linux import LinuxBackend
from tests.kernel.machine import BOARD, COVER, acting_as, edited, run, until
from tests.kernel.tracing import Note

LCD = Path("/sys/class/backlight/bench")
KEYS = Path("/sys/class/leds/bench:white:keys/brightness")
NAMED = """
[devices.cover]
chip = "rt4532"
i2c = { bus = "SMBus stub driver" }
pins = { enable = "EN2" }
backlight = { dimming = "i2c", full_scale_ma = 20, ovp_v = 24 }

[devices.screen]
chip = "rt8568a"
pins = { enable = "EN4" }
pwm = { chip = "benchpins", channel = 1, frequency_hz = 500, active_low = true }
backlight = { iset_ohms = 51000, curve = "linear" }

[devices.lcd]
chip = "sysfs-backlight"
name = "/sys/devices/platform/benchpins"
backlight = { curve = "linear", on_outside_change = "adopt" }

[devices.plain]
chip = "sysfs-led"
name = "quirk:*:torch"
flash = { torch_full_ma = 100, max_torch_ma = 100 }

[devices.coded]
chip = "sysfs-led"
name = "quirk:white:flash"
flash = { torch_full_ma = 200, max_torch_ma = 100, max_flash_ma = 200, max_duration_ms = 400 }
"""


@pytest.fixture(scope="module")
def quirks(guest):
    """The daemon runs before these devices are there."""
    guest.start_anew(NAMED)
    if not os.path.isdir("/sys/module/benchquirks"):
        assert not guest.device("plain")["online"]
        run("modprobe", "benchquirks")
        run("udevadm", "settle")
    until(lambda: guest.device("plain")["online"] and guest.device("coded")["online"])


@pytest.fixture
def named(quirks, service):
    service.use(NAMED)
    return service


def test_devices_are_found_by_name_and_an_inverted_channel_is_never_stopped(named, kernel):
    named.call("backlight.set", device="cover", level=0.5)
    named.call("backlight.set", device="screen", level=0.25)
    named.call("backlight.set", device="screen", level=0)
    until(lambda: not named.device("screen")["powered"])
    events = kernel.events()
    assert events.writes(COVER, 0x04)[-1] == 47
    assert events.duties(2_000_000)[-2:] == [1_500_000, 2_000_000]


def test_a_second_name_for_a_channel_is_refused_at_a_reload(named):
    pwm = "{ chip = 0, channel = 1, frequency_hz = 500 }"
    BOARD.write_text(
        f'{NAMED}[devices.x]\nchip = "rt8568a"\npwm = {pwm}\nbacklight.iset_ohms = 51000\n'
    )
    with pytest.raises(BldError, match=r"channel 1 of pwmchip0 is already used by devices\.screen"):
        named.call("system.reload")


def test_a_blank_and_a_level_from_outside_are_kept(named):
    named.call("backlight.set", device="lcd", level=0.5)
    (LCD / "brightness").write_text("300")
    until(lambda: named.call("backlight.get", device="lcd")["code"] == 300)
    (LCD / "bl_power").write_text("4")
    until(lambda: named.call("backlight.get", device="lcd")["reason"] == "blanked")
    (LCD / "bl_power").write_text("0")
    until(lambda: named.call("backlight.get", device="lcd")["code"] == 300)
    named.call("backlight.power", device="lcd", on=False)
    (LCD / "bl_power").write_text("0")
    until(lambda: (LCD / "bl_power").read_text() == "4\n")
    named.call("backlight.power", device="lcd", on=True)


def test_a_flash_that_counts_in_codes_fires_only_once_they_are_explained(named, kernel):
    with pytest.raises(BldError, match="cannot be µA"):
        named.call("flash.fire", device="coded", current_ma=50, duration_ms=64)
    assert 1 not in kernel.events().notes("coded_strobe")
    keys = "max_flash_ma = 200, flash_lowest_ma = 93.75, flash_full_ma = 1500"
    named.use(edited(NAMED, "max_flash_ma = 200", keys))
    named.await_flash("coded")
    named.call("flash.fire", device="coded", current_ma=200, duration_ms=64)
    events = kernel.events()
    (fired,) = events.in_order(Note("coded_strobe", 1))
    assert events.before(fired).notes("code")[-1] == 1  # 187.5 mA.


def test_a_torch_ends_on_a_driver_that_refuses_the_strobe_under_it(named, kernel):
    named.call("flash.torch", device="coded", current_ma=50, lease_ms=30_000)
    named.call("flash.off", device="coded")
    kernel.events().in_order(
        Note("coded_torch", 2), Note("coded_torch", 0), Note("coded_strobe", 0)
    )
    assert named.device("coded")["online"]


def test_a_torch_ends_though_v4l2_has_locked_sysfs(named, kernel):
    (node,) = Path("/sys/devices/platform/quirk.leds/video4linux").iterdir()
    named.call("flash.torch", device="coded", current_ma=50, lease_ms=30_000)
    with open(f"/dev/{node.name}", "rb"):
        assert kernel.events().notes("coded_torch")[-1] == 2
        named.call("flash.off", device="coded")
        assert kernel.events().notes("coded_torch")[-1] == 0
        assert 1 not in kernel.events().notes("coded_strobe")


def test_a_plain_torch_is_put_out_after_a_kill(named, kernel):
    named.call("flash.torch", device="plain", lease_ms=30_000)
    pid = named.show("MainPID")
    os.kill(int(pid), signal.SIGKILL)
    until(lambda: named.show("MainPID") not in (pid, "0") and named.show("ActiveState") == "active")
    _, off = kernel.events().in_order(Note("plain", 1), Note("plain", 0))
    assert off.t < int(named.show("ExecMainStartTimestampMonotonic")) / 1e6


def test_a_controller_with_only_inversed_polarity(quirks, kernel):
    backend = LinuxBackend()
    pwm = backend.pwm("a", PwmAddress("inversed.pwm", 0, 10_000))
    pwm.set(30_000)
    pwm.set(0, enabled=False)
    backend.close("a")
    low_times = [(e.duty, e.enabled) for e in kernel.events() if getattr(e, "inversed", False)]
    assert (70_000, True) in low_times
    assert low_times[-1] == (99_990, True)


def test_a_controller_with_one_period_says_so(quirks):
    backend = LinuxBackend()
    backend.pwm("a", PwmAddress("one-period.pwm", 0, 1000)).set(1)
    with pytest.raises(HardwareError, match="one period for all their channels"):
        backend.pwm("a", PwmAddress("one-period.pwm", 1, 2000)).set(1)
    backend.close("a")


def test_an_upgrade_gives_root_its_files_back_and_keeps_the_services_access(guest):
    files = (KEYS, LCD / "brightness", Path("/dev/gpiochip0"), Path("/dev/i2c-0"))
    for path in files:
        shutil.chown(path, "bld")  # As the rules of the first release did.
    run("systemd-sysusers", "-", input="g feedback -\n")
    shutil.chown(KEYS, group="feedback")
    run("bld", "install-service")
    assert [path.owner() for path in files] == ["root"] * 4
    assert (KEYS.group(), Path("/dev/i2c-0").group()) == ("feedback", "i2c")
    without_capabilities = ("setpriv", "--bounding-set=-all", "--inh-caps=-all")
    run(*without_capabilities, "sh", "-c", f"echo 0 >{KEYS}")
    with acting_as("bld"):
        assert [path for path in files if not os.access(path, os.W_OK)] == []
    shutil.chown(KEYS, group="bld-hardware")
