"""The TX line of a UART.

Opening sends nothing and leaves the line idle, which is high. Linux ends a break when the port's
last user closes it, so a line that is held low rises then.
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

    def write(self, data: bytes, baud: int) -> None:
        port = self._serial or self._open()
        try:
            # The slow step comes first, to keep the high between a break and the data short.
            if port.baudrate != baud:
                port.baudrate = baud
            if port.break_condition:
                port.break_condition = False
            sent_at = time.monotonic() + len(data) * BITS_PER_BYTE / baud
            port.write(data)
            port.flush()
        except FAILURES as error:
            raise self._failed(f"send at {baud} baud", error) from error
        # A USB adapter may report an empty queue while its own FIFO is still sending.
        time.sleep(max(0.0, sent_at - time.monotonic()))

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
