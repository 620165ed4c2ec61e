"""The TX line of a UART.

Opening sends nothing and leaves the line idle, which is high. A break is no way to keep it low:
several UART drivers accept one and do nothing, and it ends when the port is closed or, on an 8250,
when the baud rate changes.
"""

import errno
import os
import termios
import time
from contextlib import suppress

import serial

from bld.hardware.interfaces import HardwareError, PortUnavailable
from bld.hardware.linux.nodes import unavailable

BITS_PER_BYTE = 10
WRITE_TIMEOUT_S = 1.0
FAILURES = (OSError, termios.error, ValueError)


class LinuxUart:
    def __init__(self, path: str) -> None:
        self._path = path
        self._serial: serial.Serial | None = None
        self._sent_at = 0.0

    def write(self, data: bytes, baud: int) -> None:
        self.queue(data, baud)
        try:
            self._drain(self._serial or self._open())
        except FAILURES as error:
            raise self._failed(f"send at {baud} baud", error) from error

    def queue(self, data: bytes, baud: int) -> None:
        port = self._serial or self._open()
        try:
            if port.baudrate != baud:
                self._drain(port)  # Or bytes that are under way would change their speed.
                port.baudrate = baud
            if port.break_condition:
                port.break_condition = False
            port.write(data)
        except FAILURES as error:
            raise self._failed(f"send at {baud} baud", error) from error
        self._sent_at = max(self._sent_at, time.monotonic()) + len(data) * BITS_PER_BYTE / baud

    def hold_low(self) -> None:
        port = self._serial or self._open()
        try:
            port.break_condition = True
        except FAILURES as error:
            raise self._failed("send a break", error) from error

    def close(self) -> None:
        port, self._serial = self._serial, None
        if port is not None:
            with suppress(*FAILURES):
                port.close()

    def _drain(self, port: serial.Serial) -> None:
        port.flush()
        # A USB adapter may report an empty queue while its own FIFO is still sending.
        time.sleep(max(0.0, self._sent_at - time.monotonic()))

    def _open(self) -> serial.Serial:
        try:
            port = self._serial = serial.Serial(
                self._path, exclusive=True, write_timeout=WRITE_TIMEOUT_S
            )
            # Without HUPCL, closing leaves the modem lines as they are.
            modes = termios.tcgetattr(port)
            modes[2] &= ~termios.HUPCL
            termios.tcsetattr(port, termios.TCSANOW, modes)
        except FAILURES as error:
            self.close()
            raise self._unavailable(error) from error
        return port

    def _unavailable(self, error: Exception) -> PortUnavailable:
        if not os.path.exists(self._path):
            return PortUnavailable(
                f"{self._path} does not exist; check `uart`, or enable it in the device tree"
            )
        if not isinstance(error, OSError) or error.errno is None:
            return PortUnavailable(f"{self._path} is not a working serial port; check `uart`")
        if error.errno in (errno.EAGAIN, errno.EBUSY):
            return PortUnavailable(
                f"{self._path} is in use; stop the program that has it (`fuser -v {self._path}`)"
            )
        return unavailable(self._path, error)

    def _failed(self, action: str, error: Exception) -> HardwareError:
        self.close()  # An adapter that was unplugged comes back as a new device.
        return HardwareError(f"cannot {action} on {self._path}: {error}")
