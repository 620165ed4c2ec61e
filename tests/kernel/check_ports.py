"""The Linux ports on the kernel's own devices, on lines and channels that no board here uses."""

import errno
import os
from pathlib import Path

import gpiod
import pytest
from gpiod.line import Direction, Value

from bld.hardware.interfaces import (
    HardwareError,
    I2cAddress,
    LineAddress,
    PortUnavailable,
    PwmAddress,
    SysfsAddress,
    UartAddress,
)
from bld.hardware.linux import LinuxBackend
from tests.kernel.machine import COVER, acting_as, kernel_driver_at, run
from tests.kernel.tracing import Duty, Pin, Write

CHIP = "/dev/gpiochip0"
PWM = Path("/sys/class/pwm/pwmchip0")


@pytest.fixture
def backend(guest):
    run("systemctl", "stop", "bld")
    backend = LinuxBackend()
    yield backend
    backend.close("a")
    backend.close("b")


def open_nodes():
    return [os.path.realpath(file) for file in Path("/proc/self/fd").iterdir()]


def test_i2c_writes_a_block_to_consecutive_registers(backend, kernel):
    chip = backend.i2c("a", I2cAddress(0, COVER))
    chip.write(0x40, b"\x01\x02")
    chip.write(0x42, b"\x03")
    assert (chip.read(0x40, 3), chip.read(0x41)) == (b"\x01\x02\x03", b"\x02")
    assert kernel.events() == [Write(COVER, 0x40 + n, 1 + n) for n in range(3)]


def test_chips_share_their_bus_until_the_last_lets_go(backend):
    backend.i2c("a", I2cAddress(0, 0x11)).read(0)
    backend.i2c("b", I2cAddress(0, 0x22)).read(0)
    assert open_nodes().count("/dev/i2c-0") == 1
    backend.close("a")
    assert open_nodes().count("/dev/i2c-0") == 1
    backend.close("b")
    assert open_nodes().count("/dev/i2c-0") == 0


def test_an_absent_chip_is_worth_retrying(backend):
    with pytest.raises(HardwareError, match="no chip answers at 0x50 on /dev/i2c-0") as caught:
        backend.i2c("a", I2cAddress(0, 0x50)).read(0)
    assert not isinstance(caught.value, PortUnavailable)


def test_a_kernel_drivers_address_is_never_forced(backend, kernel):
    message = "the kernel driver dummy owns 0x22 on /dev/i2c-0"
    with kernel_driver_at(COVER), pytest.raises(PortUnavailable, match=message):
        backend.i2c("a", I2cAddress(0, COVER)).write(0x40, b"\x01")
    assert kernel.events() == []


def test_a_user_without_access_is_told_the_group(backend):
    # The host's packages may bring udev rules of their own, which keep their group.
    gpio, backlight = Path(CHIP).group(), Path("/sys/class/backlight/bench/brightness").group()
    with acting_as("stranger"):
        with pytest.raises(PortUnavailable, match=r"/dev/i2c-0.*join the group i2c"):
            backend.i2c("a", I2cAddress(0, COVER)).read(0)
        with pytest.raises(PortUnavailable, match=f"{CHIP}.*join the group {gpio}"):
            backend.line("a", "enable", LineAddress("ENP")).get()
        with pytest.raises(PortUnavailable, match=r"/dev/ttyS1.*join the group dialout"):
            backend.uart("a", UartAddress("/dev/ttyS1")).hold_low()
        with pytest.raises(PortUnavailable, match=f"brightness.*join the group {backlight}"):
            backend.sysfs("a", SysfsAddress("backlight", "bench")).write("brightness", 1)


def test_a_line_is_claimed_as_it_is_found(backend, kernel):
    high = gpiod.LineSettings(direction=Direction.OUTPUT, output_value=Value.ACTIVE)
    gpiod.request_lines(CHIP, {12: high}).release()
    kernel.clear()
    line = backend.line("a", "enable", LineAddress(12, "gpiochip0"))
    assert line.get() is True
    assert kernel.events() == []
    line.set(True)
    backend.close("a")
    assert kernel.events() == [Pin(12, 1)]


def test_an_active_low_line_is_driven_released_and_driven_again(backend, kernel):
    line = backend.line("a", "reset", LineAddress("ENM", active_low=True))
    line.set(False)
    assert line.get() is False
    line.set(True)
    line.release()
    line.set(False)
    assert kernel.events().levels("ENM") == [1, 0, None, 1]


def test_a_held_line_names_its_holder_and_is_claimed_once_free(backend):
    line = backend.line("a", "enable", LineAddress("ENP"))
    message = r"line 5 \(ENP\) of /dev/gpiochip0 is held by 'modem'"
    with (
        gpiod.request_lines(CHIP, {5: None}, "modem"),
        pytest.raises(PortUnavailable, match=message),
    ):
        line.get()
    line.get()
    with pytest.raises(OSError, match=os.strerror(errno.EBUSY)):
        gpiod.request_lines(CHIP, {5: None})


@pytest.mark.parametrize("address", [LineAddress("NOPE"), LineAddress(16, "gpiochip0")])
def test_an_unknown_line_is_named(backend, address):
    with pytest.raises(PortUnavailable, match=f"no line '?{address.line}'? on /dev/gpiochip0"):
        backend.line("a", "enable", address).get()


def test_pwm_is_exported_and_retimed_within_the_kernels_rules(backend, kernel):
    backend.pwm("a", PwmAddress(0, 2, 1000)).set(900_000)
    backend.close("a")
    faster = backend.pwm("a", PwmAddress(0, 2, 20_000))
    assert faster.get() == (1_000_000, 900_000, True)
    kernel.clear()
    faster.set(45_000)
    faster.set(40_000)
    backend.close("a")
    assert kernel.events() == [Duty(1_000_000, 45_000), Duty(50_000, 45_000), Duty(50_000, 40_000)]


def test_an_inversed_pwm_is_adopted_without_a_stop(backend, kernel):
    backend.pwm("a", PwmAddress(0, 3, 1000)).set(300_000)
    backend.close("a")
    (PWM / "pwm3/polarity").write_text("inversed")
    kernel.clear()
    pwm = backend.pwm("a", PwmAddress(0, 3, 1000))
    assert pwm.get().duty_ns == 700_000
    pwm.set(600_000)
    assert kernel.events() == [Duty(1_000_000, 400_000, inversed=True)]
    pwm.set(0, enabled=False)
    assert kernel.events()[-1] == Duty(1_000_000, 0, enabled=False)


def test_a_uart_that_is_not_fitted_is_named(backend):
    with pytest.raises(PortUnavailable, match="/dev/ttyS3 is not a working serial port"):
        backend.uart("a", UartAddress("/dev/ttyS3")).write(b"\xff", 2400)
