"""`bld doctor` on a folder that stands in for /dev and /sys, with twins on its buses.

GPIO chips cannot be stood in for; their findings need a real kernel.
"""

import os

import pytest

from bld import __version__
from bld.config import parse_board
from bld.hardware.clock import SteppedClock
from bld.hardware.linux import LinuxBackend
from bld.sim import Simulator
from bld.tools.doctor.daemon import Daemon
from bld.tools.doctor.examination import examine
from bld.tools.doctor.machine import Machine

COVER = '[devices.cover]\nchip = "rt4532"\ni2c = { bus = 0 }\n'
ENABLE = 'pins = { enable = "EN" }\n'
MONITOR = """
[devices.monitor]
chip = "rt8568a"
pwm = { chip = 0, channel = 1, frequency_hz = 1000 }
backlight = { iset_ohms = 51000 }
"""
KEYPAD = """
[devices.{}]
chip = "rt4531"
uart = "{}"
backlight = {{ dimming = "one-wire", iset_ohms = 63400 }}
"""
PWM_CHIP = "sys/class/pwm/pwmchip0"


class Bench:
    def __init__(self, root):
        self.root = root
        self.twins = Simulator(SteppedClock())

    def put(self, path, text=""):
        (self.root / path).parent.mkdir(parents=True, exist_ok=True)
        (self.root / path).write_text(text)

    def fit(self, text):
        for name, device in parse_board(text).devices.items():
            self.twins.add(name, device.plugin, device.settings)

    def examine(self, text, daemon="no daemon", *, real=False):
        """The verdict and the text of the last finding about each key."""
        roots = str(self.root / "dev"), str(self.root / "sys")
        backend = LinuxBackend(*roots) if real else self.twins
        findings = examine(parse_board(text), Machine(*roots), backend, daemon)
        return {key: f"{verdict}: {words}" for key, (verdict, words) in findings}


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


def running(faults=(), **status):
    cover = {"online": True, "powered": False, "error": None, "backlight": None, **status}
    return Daemon(
        {"version": __version__, "board": "board.toml", "devices": {"cover": {"chip": "rt4532"}}},
        {"suspended": False, "devices": {"cover": cover}, "faults": faults},
    )


def test_each_missing_node_has_its_fix(bench):
    bench.put("dev/i2c-3")
    text = COVER + ENABLE + MONITOR + KEYPAD.format("keypad", bench.root / "dev/ttyS1")
    found = bench.examine(text + '[panels.p]\non = [{ line = "VDD" }]')
    for key, fix in {
        "devices.cover.i2c": "this machine has i2c-3",
        "devices.cover.pins.enable": "load the GPIO controller's driver",
        "devices.monitor.pwm": "check `pwm.chip`",
        "devices.keypad.uart": "check `uart`",
        "panels.p.on[0].line": "load the GPIO controller's driver",
    }.items():
        assert found[key].startswith("problem") and fix in found[key]
    assert "devices.cover" not in found


def test_a_chip_is_identified_and_keeps_its_flags(bench):
    bench.put("dev/i2c-0")
    bench.fit(COVER)
    bench.twins.inject("cover", "over_temperature")
    bench.twins.inject("cover", "over_temperature", active=False)
    assert bench.examine(COVER)["devices.cover"].startswith("ok: address 0x22")
    assert [bench.twins.i2c("cover", None).read(0x05) for _ in range(2)] == [b"\1", b"\0"]
    wrong = bench.examine(COVER.replace("rt4532", "rt4832a").replace("0 }", "0, address = 0x22 }"))
    assert "no RT4832A" in wrong["devices.cover"]


def test_a_disabled_chip_stays_disabled(bench):
    bench.put("dev/i2c-0")
    bench.fit(COVER + ENABLE)
    before = bench.twins.inspect("cover")
    assert "while its enable line is low" in bench.examine(COVER + ENABLE)["devices.cover"]
    assert bench.examine(COVER + ENABLE, running())["devices.cover"].startswith("ok")
    assert bench.examine(COVER + ENABLE, running(powered=True))["devices.cover"].startswith("prob")
    assert bench.twins.inspect("cover") == before


def test_a_plugin_that_would_write_is_stopped(bench, install):
    source = """
        class Acme(DeviceSettings):
            i2c: I2cAddress

        class AcmeDriver(Driver):
            def __init__(self, settings, ports):
                self.i2c = ports.i2c(settings.i2c)

            def identify(self):
                self.i2c.write(0, b"1")

        plugin = Plugin(title="Acme", settings=Acme, driver=AcmeDriver, address=0x22)
    """
    install("acme", source)
    bench.put("dev/i2c-0")
    bench.fit(COVER)
    assert "may only read" in bench.examine(COVER.replace("rt4532", "acme"))["devices.cover"]


def test_pwm_channels_are_looked_at_and_not_exported(bench):
    bench.put(f"{PWM_CHIP}/export")
    bench.put(f"{PWM_CHIP}/npwm", "1\n")
    assert "0 to 0" in bench.examine(MONITOR)["devices.monitor.pwm"]
    bench.put(f"{PWM_CHIP}/npwm", "2\n")
    (bench.root / PWM_CHIP / "device").symlink_to("../../../devices/soc.pwm")
    free = " pwm-{}   ((null)              ): period: 0 ns\n"
    taken = " pwm-{}   (backlight           ): requested enabled period: 5 ns\n"
    ours, other = "platform/soc.pwm, 2 PWM devices\n", "platform/fan.pwm, 2 PWM devices\n"
    listing = f"{ours}{taken.format(0)}{free.format(1)}\n{other}{free.format(0)}{taken.format(1)}"
    bench.put("sys/kernel/debug/pwm", listing)
    assert bench.examine(MONITOR)["devices.monitor.pwm"].startswith("ok")
    bench.put("sys/kernel/debug/pwm", ours + free.format(0) + taken.format(1))
    assert "driver 'backlight' owns channel 1" in bench.examine(MONITOR)["devices.monitor.pwm"]
    assert (bench.root / PWM_CHIP / "export").read_text() == ""


def test_a_uart_under_two_names_or_with_the_console_on_it(bench):
    master, port = os.openpty()
    try:
        node, alias = os.ttyname(port), bench.root / "alias"
        alias.symlink_to(node)
        text = KEYPAD.format("a", node) + KEYPAD.format("b", alias)
        found = bench.examine(text)
        assert found["devices.a.uart"].startswith("ok")
        assert "also used by devices.a.uart" in found["devices.b.uart"]
        bench.put("sys/class/tty/console/active", f"tty0 {os.path.basename(node)}\n")
        assert "the kernel's console" in bench.examine(text)["devices.a.uart"]
    finally:
        os.close(master)
        os.close(port)


def test_a_kernel_drivers_backlight(bench):
    text = '[devices.a]\nchip = "sysfs-backlight"\nname = "lcd"'
    bench.put("sys/class/backlight/panel/max_brightness", "255\n")
    bench.put("sys/class/backlight/panel/brightness", "7\n")
    assert "this machine has panel" in bench.examine(text, real=True)["devices.a"]
    assert bench.examine(text.replace("lcd", "panel"), real=True)["devices.a"].startswith("ok")
    assert (bench.root / "sys/class/backlight/panel/brightness").read_text() == "7\n"


@pytest.mark.parametrize(
    ("state", "expected"),
    [
        (running(online=False, error="no chip"), "problem: the daemon has it offline: no chip"),
        (running([{"device": "cover", "fault": "short"}]), "problem: the fault short is latched"),
        (running(backlight={"target": 0, "reason": "panel_off"}), "`bld panel on`"),
    ],
)
def test_what_the_daemon_knows(bench, state, expected):
    assert expected in bench.examine(COVER, state)["devices.cover"]


def test_the_command_tells_twins_from_hardware(daemon):
    daemon.start('[devices.a]\nchip = "sysfs-backlight"\nname = "not-on-this-machine"')
    result = daemon.bld("doctor", daemon.board)
    note, problem, summary = result.stdout.splitlines()
    assert "runs on twins" in note
    assert problem.startswith("PROBLEM  devices.a: /sys/class/backlight/not-on-this-machine")
    assert (summary, result.returncode) == ("1 problem found.", 1)
