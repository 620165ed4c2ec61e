"""The sysfs plugins on their twins. Expected values follow the kernel's ABI documents."""

import io
import json
from pathlib import Path

import pytest

from bld.config import BoardError, load_board, parse_board
from bld.hardware.clock import SteppedClock
from bld.hardware.trace import Trace
from bld.plugin import HardwareError, Ports, Reaction, SysfsAddress
from bld.plugin.offline import finish
from bld.sim import Simulator
from tests.harness import Bench, virtual

FLASH = "flash = { max_torch_ma = 100, max_flash_ma = 530, max_duration_ms = 190, %s }"
TORCH_400 = FLASH % "torch_full_ma = 400"


def board(chip, keys, name="light"):
    return f'version = 1\n[devices.d]\nchip = "{chip}"\nname = "{name}"\n{keys}\n'


class Device:
    def __init__(self, chip, keys="", **injections):
        config = parse_board(board(chip, keys)).devices["d"]
        self.clock = SteppedClock()
        self.sim = Simulator(self.clock)
        self.sim.add("d", config.plugin, config.settings)
        for name, value in injections.items():
            self.sim.inject("d", name, value=value)
        self.folder = self.sim.sysfs("d", SysfsAddress("", ""))
        self._trace = io.BytesIO()
        ports = Ports("d", self.sim, self.clock, Trace(self._trace))
        self.driver = config.plugin.driver(config.settings, ports)
        self.light, self.flash = self.driver.backlight, self.driver.flash

    def start(self, code=0):
        finish(self.driver.power_up(), self.clock)
        if self.light:
            self.light.configure(code)
            self.light.set(code, 0)
        return self

    def writes(self):
        records = map(json.loads, self._trace.getvalue().splitlines())
        self._trace.seek(0)
        self._trace.truncate()
        return [(r["attribute"], int(r["value"])) for r in records if r["op"] == "write"]


@pytest.mark.parametrize("chip", ["sysfs-backlight", "sysfs-led"])
def test_the_example_is_valid(chip):
    loaded = load_board(str(Path(__file__).parents[2] / "config" / f"{chip}.toml"))
    assert (list(loaded.devices), loaded.warnings) == ([chip], ())


@pytest.mark.parametrize("chip", ["sysfs-backlight", "sysfs-led"])
@pytest.mark.parametrize("name", ["", "..", "../../power", "a\\u0000b"])
def test_a_name_leads_nowhere_else(chip, name):
    with pytest.raises(BoardError, match="name"):
        parse_board(board(chip, "backlight = {}", name))


@pytest.mark.parametrize(
    ("chip", "keys", "message"),
    [
        ("sysfs-led", "", "exactly one"),
        ("sysfs-led", f"backlight = {{}}\n{TORCH_400}", "exactly one"),
        ("sysfs-led", FLASH % "torch_full_ma = 400, fixed_flash_ma = 600", "at most max_flash_ma"),
        ("sysfs-led", FLASH % "torch_full_ma = 400, torch_lowest_ma = 101", "torch_lowest_ma"),
        ("sysfs-led", "backlight = { max_current_ma = 5 }", "max_current_ma"),
        ("sysfs-backlight", "backlight = { max_current_ma = 5 }", "max_current_ma"),
        ("sysfs-backlight", 'backlight = { scale = "non-linear", full_scale_ma = 9 }', "remove"),
    ],
)
def test_boards_that_cannot_be_served_are_refused(chip, keys, message):
    with pytest.raises(BoardError, match=message):
        parse_board(board(chip, keys))


def test_the_brightness_comes_before_the_power_and_dark_is_powered_off():
    device = Device("sysfs-backlight").start(10)
    assert device.writes() == [("brightness", 10), ("bl_power", 0)]
    device.light.set(0, 0)
    assert device.writes() == [("bl_power", 4), ("brightness", 0)]


def test_a_blank_by_the_display_stack_is_not_fought_but_a_foreign_brightness_is():
    device = Device("sysfs-backlight").start(10)
    device.folder.write("bl_power", 4)
    device.light.set(20, 0)
    assert device.folder.read("bl_power") == "4"
    assert device.driver.intact()
    device.folder.write("brightness", 99)
    assert not device.driver.intact()


@pytest.mark.parametrize(
    ("keys", "injections", "even"),
    [
        ("", {}, False),
        ("", {"unknown_scale": None}, False),
        ("", {"non_linear": None}, True),
        ('backlight.scale = "non-linear"', {"unknown_scale": None}, True),
        ('backlight.scale = "linear"', {"non_linear": None}, False),
    ],
)
def test_the_scale_is_the_kernels_unless_the_board_says(keys, injections, even):
    scale = Device("sysfs-backlight", keys, max_brightness=937, **injections).start().light.scale
    assert (scale.max_code, scale.even, scale.full_ma) == (937, even, None)


def test_currents_on_a_non_linear_scale_are_refused_without_a_write():
    device = Device("sysfs-backlight", "backlight.full_scale_ma = 20", non_linear=None)
    with pytest.raises(HardwareError, match="remove full_scale_ma"):
        device.start()
    assert device.writes() == []


def test_a_trigger_is_detached():
    device = Device("sysfs-led", "backlight = {}", trigger=None).start(255)
    assert device.writes() == [("brightness", 0), ("brightness", 255)]
    assert "[none]" in device.folder.read("trigger")


def test_the_flashs_steps_are_found_once_without_a_strobe_or_a_high_current():
    device = Device("sysfs-led", TORCH_400).start()
    assert list(device.flash.flash_ma) == list(range(50, 1501, 50))
    assert list(device.flash.timeout_ms) == list(range(40, 1281, 40))
    assert list(device.flash.torch_ma) == list(range(25, 401, 25))
    writes = device.writes()
    assert ("flash_strobe", 1) not in writes
    assert max(value for name, value in writes if name == "flash_brightness") <= 100_000
    assert {value for _, value in device.start().writes()} == {0}


def test_a_pulse_is_set_in_microamps_and_microseconds():
    device = Device("sysfs-led", TORCH_400).start()
    device.writes()
    device.flash.prepare(500, 160)
    device.flash.fire()
    assert device.writes() == [
        ("flash_timeout", 160_000),
        ("flash_brightness", 500_000),
        ("flash_strobe", 1),
    ]


@pytest.mark.parametrize(("current_ma", "timeout_ms"), [(530, 160), (500, 190)])
def test_a_value_that_the_kernel_rounds_up_is_not_fired(current_ma, timeout_ms):
    device = Device("sysfs-led", TORCH_400).start()
    with pytest.raises(HardwareError, match="rounded"):
        device.flash.prepare(current_ma, timeout_ms)


@pytest.mark.parametrize(
    ("keys", "limit"),
    [
        (TORCH_400.replace("530", "49"), "max_flash_ma"),
        (TORCH_400.replace("190", "39"), "max_duration_ms"),
        (TORCH_400.replace("100", "24"), "max_torch_ma"),
    ],
)
def test_a_lowest_step_above_a_limit_keeps_the_flash_off(keys, limit):
    device = Device("sysfs-led", keys, trigger=None)
    with pytest.raises(HardwareError, match=f"above {limit}"):
        device.start()
    assert device.sim.inspect("d")["flash_ma"] == 0


def test_a_torch_whose_steps_do_not_start_at_zero():
    device = Device("sysfs-led", FLASH % "torch_full_ma = 200, torch_lowest_ma = 50").start()
    device.writes()
    device.flash.torch(100)
    assert device.writes() == [("brightness", 6)]


def test_faults_have_v4l2s_names():
    device = Device("sysfs-led", TORCH_400, short_circuit=None, input_voltage=None).start()
    assert device.folder.read("flash_fault") == "controller-short-circuit controller-under-voltage"
    assert {name: device.driver.flags[name] for name in device.driver.poll()} == {
        "short_circuit": Reaction.FLASH_OFF,
        "input_voltage": Reaction.LOW_BATTERY,
    }


def test_off_puts_the_torch_out_even_if_the_strobe_write_fails():
    device = Device("sysfs-led", TORCH_400, trigger=None)
    device.sim.inject("d", "bus_error", count=1)
    with pytest.raises(HardwareError):
        device.driver.safe_off()
    assert device.sim.inspect("d")["flash_ma"] == 0


MIXED = f"""version = 1
devices.lcd = {{ chip = "sysfs-backlight", name = "lcd" }}
devices.cover = {{ chip = "rt4532", i2c.bus = 0 }}
devices.led = {{ chip = "sysfs-led", name = "led", {TORCH_400} }}
"""


@virtual
async def test_a_capture_dims_kernel_and_i2c_lights_and_stays_within_the_limits():
    async with Bench(MIXED) as bench:
        for name in ("lcd", "cover"):
            await bench.call("backlight.set", device=name, level=1)
        shot = bench.start("camera.capture", current_ma=530, duration_ms=190, dim_to=0.5)
        await bench.wait(100)
        assert bench.twin("led")["flash_ma"] == 500
        for name in ("lcd", "cover"):
            assert bench.twin(name)["backlight_ma"] == pytest.approx(20 * 0.184, abs=0.08)
        assert [(await shot)[key] for key in ("outcome", "duration_ms")] == ["fired", 160]
        assert (bench.twin("led")["flash_ma"], bench.twin("lcd")["backlight_ma"]) == (0, 20)


@pytest.mark.parametrize(("injection", "brightness"), [("unknown_scale", 47), ("non_linear", 128)])
@virtual
async def test_half_is_even_to_the_eye_and_is_put_back(injection, brightness):
    bench = Bench(MIXED)
    bench.inject("lcd", injection)
    folder = bench.sim.sysfs("lcd", SysfsAddress("", ""))
    async with bench:
        state = await bench.call("backlight.set", device="lcd", level=0.5)
        assert (state["code"], state["current_ma"]) == (brightness, None)
        folder.write("brightness", 3)
        await bench.wait(1100)
        assert folder.read("brightness") == str(brightness)


@virtual
async def test_a_flash_that_v4l2_holds_is_offline_until_it_is_let_go():
    bench = Bench(MIXED)
    bench.inject("led", "busy")
    async with bench:
        assert not (await bench.call("status"))["devices"]["led"]["online"]
        bench.inject("led", "busy", active=False)
        await bench.wait(100)
        assert (await bench.call("flash.torch", current_ma=60))["current_ma"] == 50
        assert bench.twin("led")["flash_ma"] == 50
