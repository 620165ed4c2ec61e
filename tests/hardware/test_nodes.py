"""What the I2C and GPIO ports say of nodes that are not there. tests/kernel drives real ones."""

import os
import subprocess
import sys

import pytest

from bld.hardware.interfaces import I2cAddress, LineAddress, PortUnavailable


def test_without_any_i2c_node_the_fix_is_the_module(backend):
    chip = backend.i2c("a", I2cAddress(1, 0x11))
    with pytest.raises(PortUnavailable, match=r"dev/i2c-1 does not exist.*modprobe i2c-dev"):
        chip.read(0)


def test_a_wrong_bus_lists_the_others(backend, tmp_path):
    (tmp_path / "dev/i2c-0").touch()
    with pytest.raises(PortUnavailable, match=r"i2c-1 does not exist.*this machine has i2c-0"):
        backend.i2c("a", I2cAddress(1, 0x11)).write(0, b"\x00")


def test_a_node_that_is_no_adapter_is_refused_and_closed(backend, tmp_path):
    (tmp_path / "dev/i2c-1").touch()
    files = len(os.listdir("/proc/self/fd"))
    with pytest.raises(PortUnavailable, match="is not an I2C adapter"):
        backend.i2c("a", I2cAddress(1, 0x11)).read(0)
    assert len(os.listdir("/proc/self/fd")) <= files


@pytest.mark.parametrize(
    ("node", "address", "message"),
    [
        (None, LineAddress("EN0"), r"no .*gpiochip\* for line EN0"),
        ("gpiochip0", LineAddress(2, "gpiochip1"), "gpiochip1 does not exist.*has gpiochip0"),
        ("gpiochip0", LineAddress(2, "gpiochip0"), "gpiochip0 is not a GPIO chip"),
        ("gpiochip0", LineAddress("EN0"), "gpiochip0 is not a GPIO chip"),
    ],
)
def test_a_line_without_its_chip(backend, tmp_path, node, address, message):
    if node:
        (tmp_path / "dev" / node).touch()
    line = backend.line("a", "enable", address)
    for use in (line.get, line.release, lambda: line.set(True)):
        with pytest.raises(PortUnavailable, match=message):
            use()


def test_a_library_is_imported_only_for_a_port_that_needs_it():
    program = """
import sys
from bld.hardware.interfaces import I2cAddress
from bld.hardware.linux import LinuxBackend
LinuxBackend().i2c("a", I2cAddress(0, 0x11))
print(*{"smbus2", "gpiod", "serial"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "smbus2\n"
