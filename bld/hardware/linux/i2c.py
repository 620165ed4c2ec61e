"""I2C through i2c-dev, in SMBus byte and I2C block transfers, which nearly every adapter has."""

import errno
import os
import threading
from collections.abc import Callable

from smbus2 import SMBus

from bld.hardware.interfaces import HardwareError, PortUnavailable
from bld.hardware.linux.nodes import matching, present, unavailable

# Adapters differ in what they report for a missing acknowledge.
NO_ANSWER = (errno.ENXIO, errno.ENODEV, errno.EREMOTEIO, errno.EIO)


class Bus:
    """One adapter's node, open for as long as one of its chips is in use."""

    def __init__(self, dev: str, sys: str, number: int) -> None:
        self._dev = dev
        self._sys = sys
        self._number = number
        self._node = f"{dev}/i2c-{number}"
        self._smbus: SMBus | None = None
        self._users: set[object] = set()
        # Choosing the address and transferring are two calls, and `leave` comes from any thread.
        self._lock = threading.Lock()

    def read(self, user: object, address: int, register: int, count: int) -> bytes:
        with self._lock:
            smbus = self._open(user)
            try:
                if count == 1:
                    return bytes((smbus.read_byte_data(address, register),))
                return bytes(smbus.read_i2c_block_data(address, register, count))
            except OSError as error:
                raise self._failed(address, f"reading register {register:#04x}", error) from error

    def write(self, user: object, address: int, register: int, data: bytes) -> None:
        with self._lock:
            smbus = self._open(user)
            try:
                if len(data) == 1:
                    smbus.write_byte_data(address, register, data[0])
                else:
                    smbus.write_i2c_block_data(address, register, data)
            except OSError as error:
                raise self._failed(address, f"writing register {register:#04x}", error) from error

    def leave(self, user: object) -> None:
        """Close the node after its last user, but never wait for a transfer that hangs."""
        self._users.discard(user)
        if not self._users and self._lock.acquire(blocking=False):
            self._close()
            self._lock.release()

    def _open(self, user: object) -> SMBus:
        self._users.add(user)
        if self._smbus is None:
            smbus = SMBus()
            try:
                smbus.open(self._node)
            except OSError as error:
                smbus.close()
                raise self._unavailable(error) from error
            self._smbus = smbus
        return self._smbus

    def _close(self) -> None:
        if self._smbus is not None:
            self._smbus.close()
            self._smbus = None

    def _unavailable(self, error: OSError) -> PortUnavailable:
        if error.errno == errno.ENOTTY:
            return PortUnavailable(f"{self._node} is not an I2C adapter; check `i2c.bus`")
        if error.errno != errno.ENOENT:
            return unavailable(self._node, error)
        if matching(self._dev, "i2c-*"):
            fix = f"check `i2c.bus` ({present(self._dev, 'i2c-*')}), or enable the bus"
        else:
            fix = "load i2c-dev (`modprobe i2c-dev`) and enable the bus"
        return PortUnavailable(f"{self._node} does not exist; {fix} in the device tree")

    def _failed(self, address: int, action: str, error: OSError) -> HardwareError:
        chip = f"{address:#04x} on {self._node}"
        client = f"{self._number}-{address:04x}"
        driver = f"{self._sys}/bus/i2c/devices/{client}/driver"
        # Without a driver, EBUSY is the adapter's word for a bus that is held.
        if error.errno == errno.EBUSY and os.path.exists(driver):
            name = os.path.basename(os.path.realpath(driver))
            return PortUnavailable(
                f"the kernel driver {name} owns {chip}; take the chip out of the device tree,"
                f" or unbind it (`echo {client} > {driver}/unbind`)"
            )
        if error.errno == errno.ENODEV:
            self._close()  # The adapter may have been unplugged, and may come back.
        if error.errno in NO_ANSWER:
            return HardwareError(
                f"no chip answers at {chip} ({error.strerror});"
                " check its supply, its enable line and `i2c`"
            )
        if error.errno == errno.EOPNOTSUPP:
            fix = "the adapter lacks SMBus byte or I2C block transfers; use another bus"
        else:
            fix = "check the pull-ups, and that nothing holds SDA or SCL low"
        return HardwareError(f"{action} of {chip} failed ({error.strerror}); {fix}")


class LinuxI2c:
    def __init__(self, locate: Callable[[], Bus], address: int) -> None:
        """`locate` is asked again after a failure: an adapter may return under another number."""
        self._locate = locate
        self._address = address
        self._bus: Bus | None = None
        self._sure = False

    def read(self, register: int, count: int = 1) -> bytes:
        data = self._adapter().read(self, self._address, register, count)
        self._sure = True
        return data

    def write(self, register: int, data: bytes, *, once: bool = False) -> None:
        self._adapter().write(self, self._address, register, data)
        self._sure = True

    def close(self) -> None:
        self._sure = False
        if self._bus is not None:
            self._bus.leave(self)

    def _adapter(self) -> Bus:
        if not self._sure or self._bus is None:
            if (bus := self._locate()) is not self._bus:
                self.close()
            self._bus = bus
        self._sure = False
        return self._bus
