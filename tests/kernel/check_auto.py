"""`bld auto` in its unit, on the kernel's opt3001 and sbs-battery drivers and on uinput devices."""

import fcntl
import json
import os
import re
import struct
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from smbus2 import SMBus

from bld.protocol.errors import RequestError
from tests.kernel.machine import BY_I2C, run, until

LIGHT, BATTERY = 0x45, 0x0B
LUX_1, LUX_320 = 0x6400, 0xE853
ADAPTER = Path("/sys/bus/i2c/devices/i2c-0")
SAVED = Path("/var/lib/bld-auto/auto.json")
EV_KEY, EV_ABS, EV_SW = 1, 3, 5
KEY_A, KEY_BRIGHTNESSUP, SW_LID = 30, 225, 0
UI_DEV_CREATE, UI_SET_EVBIT, UI_SET_PROPBIT = 0x5501, 0x40045564, 0x4004556E
EVIOCGRAB = 0x40044590
UI_SET_BIT = {EV_KEY: 0x40045565, EV_ABS: 0x40045567, EV_SW: 0x4004556D}

SENSED = """
[[auto.ambient]]
backlight = "pmic"
sensor = "opt3001"
curve = [[1, 0.2], [320, 0.8]]
brighten_after_s = 1
darken_after_s = 1
fade_ms = 0

[[auto.limit]]
thermal_zone = "sbs-0-000b"
above_c = 70
max_level = 0.1
max_flash_ma = 0

[[auto.limit]]
battery = "sbs-0-000b"
below_percent = 10
max_flash_ma = 50
"""
IDLE = """
[[auto.idle]]
backlight = "pmic"
dim_after_s = 6
off_after_s = 12
fade_ms = 0
brightness_keys = true
lid = true
"""


def write_words(address, words):
    with SMBus(0, force=True) as bus:
        for register, word in words.items():
            bus.write_word_data(address, register, word)


def celsius(degrees):
    write_words(BATTERY, {0x08: degrees * 10 + 2731})


@contextmanager
def driver(name, address):
    (ADAPTER / "new_device").write_text(f"{name} {address:#x}")
    try:
        yield
    finally:
        (ADAPTER / "delete_device").write_text(f"{address:#x}")


@contextmanager
def input_device(kind, *codes, accelerometer=False):
    """Gives a function that reports a code's value."""
    with open("/dev/uinput", "wb", buffering=0) as file:
        fcntl.ioctl(file, UI_SET_EVBIT, kind)
        for code in codes:
            fcntl.ioctl(file, UI_SET_BIT[kind], code)
        if accelerometer:
            fcntl.ioctl(file, UI_SET_PROPBIT, 6)
        file.write(struct.pack("80s4HI1024x", b"check", 6, 1, 1, 1, 0))
        fcntl.ioctl(file, UI_DEV_CREATE)
        run("udevadm", "settle")
        time.sleep(1)

        def report(code, *values):
            for value in values:
                file.write(struct.pack("llHHi", 0, 0, kind, code, value) + bytes(24))

        yield report


def light(service):
    return service.call("backlight.get", device="pmic")


def shows(service, level):
    until(lambda: light(service)["level"] == pytest.approx(level, abs=0.001))


def labels(service, kind):
    return [x["label"] for x in service.call("status")["leases"] if kind in x["kind"]]


@pytest.fixture
def auto(service):
    run("modprobe", "-a", "opt3001", "sbs-battery", "uinput", "evdev")
    write_words(LIGHT, {0x7E: 0x4954, 0x7F: 0x0130, 0x01: 0x80C8, 0x00: LUX_1})
    write_words(BATTERY, {0x16: 0x00C0, 0x0A: 0xFF00, 0x0D: 80})
    celsius(30)

    def start(rules):
        service.use(BY_I2C + rules)
        service.call("backlight.set", device="pmic", level=0.5)
        run("systemctl", "start", "bld-auto")
        until(lambda: any("ready" in text and "rules=" in text for _, text in service.journal()))

    yield start
    run("systemctl", "stop", "bld-auto")
    SAVED.unlink(missing_ok=True)


def test_it_follows_light_heat_and_battery_from_its_sandbox(service, auto):
    with driver("sbs-battery", BATTERY):
        auto(SENSED)
        until(lambda: service.logged(4, "opt3001"))
        with driver("opt3001", LIGHT):
            shows(service, 0.2)
            write_words(LIGHT, {0x00: LUX_320})
            shows(service, 0.8)
            assert "at 320 lux" in run("bld", "doctor", status=None)
            service.call("backlight.set", device="pmic", level=0.4)
            until(SAVED.exists)
            assert json.loads(SAVED.read_text())["pmic"]["level"] == 0.4

        celsius(80)
        shows(service, 0.1)
        assert "capped at 10 %: sbs-0-000b is at 80 °C" in run("bld", "status", "--timeout", "30")
        with pytest.raises(RequestError, match="sbs-0-000b is at 80 °C"):
            service.call("flash.torch", current_ma=100)
        run("systemctl", "restart", "bld")
        until(lambda: light(service).get("hold"))
        celsius(30)
        shows(service, 0.4)

        write_words(BATTERY, {0x0D: 5})
        until(lambda: labels(service, "hold") == ["sbs-0-000b is at 5 %"])
        torch = service.call("flash.torch", current_ma=100)
        assert (torch["current_ma"], torch["limited"]) == (50, True)
        service.call("flash.off")
        write_words(BATTERY, {0x16: 0x0080, 0x0A: 500})
        until(lambda: labels(service, "hold") == [])

    pid = run("systemctl", "show", "--value", "-p", "MainPID", "bld-auto").strip()
    status = Path(f"/proc/{pid}/status").read_text()
    assert re.search(r"CapEff:\s+0+\n.*Seccomp:\s+2", status, re.DOTALL)
    [user, *_], [group, *_], groups = (
        list(map(int, re.search(rf"^{key}:(.*)", status, re.MULTILINE)[1].split()))
        for key in ("Uid", "Gid", "Groups")
    )
    for node in ("/dev/i2c-0", "/dev/gpiochip0", "/sys/class/backlight/bench/brightness"):
        assert os.path.exists(node)
        run("test", "-w", node, status=1, user=user, group=group, extra_groups=groups)
    assert run("systemd-analyze", "verify", "bld-auto.service") == ""
    rating = run("systemd-analyze", "security", "--offline=true", "bld-auto.service")
    assert float(re.search(r"exposure level for bld-auto.service: ([\d.]+)", rating)[1]) <= 2.0


def test_it_dims_and_wakes_with_devices_that_come_and_go(service, auto):
    auto(IDLE)
    with input_device(EV_KEY, KEY_A, KEY_BRIGHTNESSUP) as key:
        shows(service, 0)
        with input_device(EV_ABS, 0, accelerometer=True) as tilt:
            tilt(0, 5, 50)
            time.sleep(2)
            assert light(service)["level"] == 0
        key(KEY_A, 1, 0)
        shows(service, 0.5)
        shows(service, 0.1)
        key(KEY_BRIGHTNESSUP, 1, 0)
        shows(service, 0.55)

        with input_device(EV_SW, SW_LID) as lid:
            lid(SW_LID, 1)
            until(lambda: "the lid is closed" in labels(service, "hold"))
            found = run("bld", "doctor", status=None)
            assert "with a lid switch: 1" in found
            assert re.search(r"with brightness keys: \d", found)
            lid(SW_LID, 0)
            shows(service, 0.55)

        [node] = Path("/sys/devices/virtual/input").glob("input*/event*")
        with open(f"/dev/input/{node.name}", "rb") as grabber:
            fcntl.ioctl(grabber, EVIOCGRAB, 1)
            until(lambda: service.logged(4, "grabbed"))
            shows(service, 0.1)

        shows(service, 0)
        service.call("system.suspend")
        until(lambda: labels(service, "hold") == [])
        assert service.call("system.resume") == {}
        assert light(service)["level"] == pytest.approx(0.55)

        shows(service, 0)
        run("systemctl", "kill", "--signal=KILL", "bld-auto")
        shows(service, 0.55)
