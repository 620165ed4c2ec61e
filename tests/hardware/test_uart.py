"""The UART on a pseudo-terminal, which has a speed but no break. tests/kernel has both."""

import os
import termios
import time

import pytest

from bld.hardware.interfaces import HardwareError, PortUnavailable, UartAddress


@pytest.fixture
def terminal():
    """The far end, and the address of the near one."""
    far, near = os.openpty()
    with open(far, "rb") as reader, open(near):
        yield reader, UartAddress(os.ttyname(near))


def test_every_byte_arrives_as_it_is_at_the_speed_asked_for(backend, terminal):
    far, address = terminal
    uart = backend.uart("a", address)
    uart.hold_low()
    for data, baud, speed in (
        (b"\x00\xff", 2400, termios.B2400),
        (bytes(range(256)), 115_200, termios.B115200),
    ):
        uart.write(data, baud)
        assert far.read(len(data)) == data
        assert termios.tcgetattr(far)[5] == speed


def test_queued_bytes_leave_before_the_speed_changes(backend, terminal):
    far, address = terminal
    uart, began = backend.uart("a", address), time.monotonic()
    uart.queue(bytes(12), 2400)
    uart.queue(b"!", 115_200)
    assert time.monotonic() - began >= 12 * 10 / 2400
    assert far.read(13) == bytes(12) + b"!"


def test_nothing_is_echoed_or_hung_up(backend, terminal):
    far, address = terminal
    modes = termios.tcgetattr(far)
    modes[2] |= termios.HUPCL | termios.CRTSCTS
    termios.tcsetattr(far, termios.TCSANOW, modes)
    backend.uart("a", address).hold_low()
    backend.close("a")
    _, _, control, local, *_ = termios.tcgetattr(far)
    assert (control & (termios.HUPCL | termios.CRTSCTS), local & termios.ECHO) == (0, 0)


def test_a_port_has_one_user_at_a_time(backend, terminal):
    far, address = terminal
    backend.uart("a", address).hold_low()
    with pytest.raises(PortUnavailable, match=f"{address.path} is in use"):
        backend.uart("b", address).write(b"1", 115_200)
    backend.close("a")
    backend.uart("b", address).write(b"2", 115_200)
    assert far.read(1) == b"2"


def test_a_port_that_goes_away_is_a_hardware_error(backend, terminal):
    far, address = terminal
    uart = backend.uart("a", address)
    uart.hold_low()
    far.close()
    with pytest.raises(HardwareError, match=f"cannot send at 2400 baud on {address.path}"):
        uart.write(b"\x00", 2400)


def test_a_wrong_path_says_what_is_wrong(backend, tmp_path):
    uart = backend.uart("a", UartAddress(str(tmp_path / "ttyS1")))
    with pytest.raises(PortUnavailable, match="ttyS1 does not exist"):
        uart.hold_low()
    (tmp_path / "ttyS1").write_text("a file")
    with pytest.raises(PortUnavailable, match="ttyS1 is not a working serial port"):
        uart.write(b"\x00", 2400)
    assert (tmp_path / "ttyS1").read_text() == "a file"
