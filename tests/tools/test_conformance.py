"""The built-in plugins pass the conformance kit, and drivers with known mistakes do not."""

import contextlib
import dataclasses
import re
from pathlib import Path

import pytest

from bld.config import parse_board
from bld.plugin import HardwareError, Linear, Rails
from bld.testing import check_plugin
from bld.testing._checks import failure

EXAMPLES = sorted((Path(__file__).parents[2] / "config").glob("*.toml"))
I2C = 'i2c = { bus = 0 }\npins.enable = "EN"\n'
PWM = "pwm = { chip = 0, channel = 0, frequency_hz = %d }\n"
BIAS = "bias.positive_v = 5.5\nbias.negative_v = -5.5\n"
FLASH = "flash.max_torch_ma = 200\nflash.max_flash_ma = 1030\nflash.max_duration_ms = 500\n"
PMIC = I2C + "backlight = {}\n" + BIAS + FLASH
ONE_WIRE = 'backlight = { dimming = "one-wire", iset_ohms = 63400 }\n'
LED_FLASH = 'name = "x"\n' + FLASH + "flash.torch_full_ma = 300\n"

CONFIGURATIONS = {
    "rt4832a all by i2c": PMIC,
    "rt4832a exponential 10 bits": I2C
    + 'backlight = { mapping = "exponential", resolution_bits = 10, switching_khz = 1000 }\n'
    + FLASH,
    "rt4832a pwm": I2C + PWM % 10_000 + 'backlight.dimming = "pwm"\n',
    "rt4832a pwm-x-i2c": I2C + PWM % 1000 + 'backlight.dimming = "pwm-x-i2c"\n',
    "rt4832a rails by pins": I2C + BIAS + 'bias.control = "pins"\npins.enp = "P"\npins.enm = "M"\n',
    "rt4832a rails in software": I2C
    + BIAS
    + "bias.delay_ms = 12\nbias.positive_range_v = [5, 5.8]\nbias.negative_range_v = [-5.8, -5]\n",
    "rt4832a flash alone, no EN": "i2c = { bus = 0 }\n" + FLASH + "flash.channels = 1\n",
    "rt4539a exponential": I2C + 'backlight.mapping = "exponential"\n',
    "rt4539a 8 bits mixed": I2C + 'backlight = { resolution_bits = 8, mode = "mixed" }\n',
    "rt4539a pwm": I2C + PWM % 1000 + 'backlight.dimming = "pwm"\n',
    "rt4539a pwm-x-i2c": I2C + PWM % 1000 + 'backlight.dimming = "pwm-x-i2c"\n',
    "rt4532 40 mA": I2C + "backlight.full_scale_ma = 40\n",
    "rt4532 pwm": I2C + PWM % 10_000 + 'backlight.dimming = "pwm"\n',
    "rt4532 no EN": "i2c = { bus = 0 }\n",
    "rt4531 pwm": 'pins.enable = "EN"\n' + PWM % 25_000 + "backlight.iset_ohms = 63400\n",
    "rt4531 uart": 'uart = "/dev/ttyS1"\npins.pwm = "PWM"\n' + ONE_WIRE,
    "rt4531 gpio": 'pins.enable = "EN"\n' + ONE_WIRE,
    "rt8568a 25 kHz": 'pins.enable = "EN"\n' + PWM % 25_000 + "backlight.iset_ohms = 51000\n",
    "rt8568a no EN": PWM % 200 + "backlight.iset_ohms = 25500\n",
    "sysfs-backlight in mA": 'name = "x"\nbacklight.full_scale_ma = 35\n',
    "sysfs-backlight non-linear": 'name = "x"\nbacklight.scale = "non-linear"\n',
    "sysfs-led backlight": 'name = "x"\nbacklight = {}\n',
    "sysfs-led backlight in mA": 'name = "x"\nbacklight.full_scale_ma = 5\n',
    "sysfs-led fixed flash": LED_FLASH + "flash.fixed_flash_ma = 700\nflash.torch_lowest_ma = 60\n",
}


def board(chip, keys):
    return f'version = 1\n[devices.d]\nchip = "{chip}"\n{keys}'


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_the_examples_pass(path):
    check_plugin(path.read_text())


@pytest.mark.parametrize("name", CONFIGURATIONS)
def test_other_configurations_pass(name):
    check_plugin(board(name.split()[0], CONFIGURATIONS[name]))


def before(owner, method, action):
    """Make a method do something else first."""
    original = getattr(owner, method)
    setattr(owner, method, lambda *args: (action(*args), original(*args))[1])


def instead(owner, method, replacement):
    original = getattr(owner, method)
    setattr(owner, method, lambda *args: replacement(original, *args))


def write(driver, register, *data):
    driver.registers.write(register, bytes(data))


def swallow(call, *args):
    with contextlib.suppress(HardwareError):
        return call(*args)


def wrap_error(call, *args):
    try:
        return call(*args)
    except HardwareError as error:
        raise OSError from error


def reset_first(driver):
    before(driver, "power_up", lambda: driver.enable.set(False))


def blip(driver):
    show = driver.backlight.set
    before(driver.backlight, "set", lambda code, _: code and show(2047, 0))


MISTAKES = {
    "constructor_is_quiet: the constructor touches": lambda d: d.enable.get(),
    "no_blip: .* mA on the way": blip,
    "follows_its_scale: code .* but the scale says": lambda d: setattr(
        d.backlight, "scale", Linear(2047, 20)
    ),
    "follows_its_scale: code 512 .* but code 511": lambda d: instead(
        d.backlight, "set", lambda call, code, ms: call(500 if code == 512 else code, ms)
    ),
    "dark_at_zero": lambda d: instead(d.backlight, "set", lambda call, c, ms: call(c or 1, ms)),
    "no_needless_transfer: setting": lambda d: before(
        d.backlight, "set", lambda *_: write(d, 0x02, d.registers.byte(0x02))
    ),
    "no_needless_transfer: a step": lambda d: before(d.backlight, "set", lambda *_: d.identify()),
    "ramp_engine": lambda d: instead(d.backlight, "set", lambda call, c, ms: call(c, ms and 8000)),
    "adopts_a_lit_chip: backlight_ma moved": reset_first,
    "adopts_a_lit_chip: Backlight.found": lambda d: setattr(d.backlight, "found", lambda: 0.0),
    "recovers_from_a_brown_out": lambda d: setattr(d, "intact", lambda: True),
    "survives_power_down": lambda d: setattr(d.registers, "forget", lambda: None),
    "errors_surface: no HardwareError": lambda d: instead(d, "intact", swallow),
    "errors_surface: OSError": lambda d: instead(d.backlight, "set", wrap_error),
    "flags_are_declared: Driver.flags lacks": lambda d: setattr(d, "flags", {}),
    "flags_are_declared: Driver.poll": lambda d: setattr(d, "poll", frozenset),
    "settings_reach_the_chip": lambda d: setattr(d.flash, "configure", lambda: None),
    "looking_writes_nothing": lambda d: before(d, "poll", lambda: write(d, 5, d.registers.byte(5))),
    "rails_switch: the rails are at": lambda d: instead(
        d.bias, "switch", lambda call, rails: [0 for _ in call(rails)]
    ),
    "rails_switch: the twin records": lambda d: before(
        d.bias, "set_voltages", lambda *_: write(d, 0x0E, 0x3F)
    ),
    "rails_switch: Bias.found": lambda d: instead(
        d.bias, "switch", lambda call, _: call(Rails(True, True))
    ),
    "pulse_times_out: .* after its timeout": lambda d: instead(
        d.flash, "prepare", lambda call, ma, _: call(ma, 1024)
    ),
    "pulse_times_out: Flash.prepare lights": lambda d: before(
        d.flash, "prepare", lambda *_: d.flash.torch(25)
    ),
    "off_ends_a_pulse": lambda d: setattr(d.flash, "off", lambda: None),
    "arming_lights_nothing": lambda d: setattr(d.flash, "arm", d.flash.fire),
    "safe_off: the flash gives": lambda d: setattr(d, "safe_off", lambda: None),
    "safe_off: backlight_ma moved": lambda d: setattr(d, "safe_off", lambda: write(d, 0x0A, 0)),
}


@pytest.mark.parametrize("complaint", MISTAKES)
def test_a_broken_driver_fails(complaint):
    config = parse_board(board("rt4832a", PMIC + "flash.switching_mhz = 2\n")).devices["d"]

    def broken(settings, ports):
        driver = config.plugin.driver(settings, ports)
        MISTAKES[complaint](driver)
        return driver

    plugin = dataclasses.replace(config.plugin, driver=broken)
    check, _, pattern = complaint.partition(": ")
    reason = failure(check, "d", dataclasses.replace(config, plugin=plugin))
    assert reason is not None
    assert re.search(pattern, reason), reason
