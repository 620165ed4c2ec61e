"""The ports on Linux. A port's module, and so its library, is imported only when it is used."""

from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol, TypeVar, cast

from bld.hardware.interfaces import (
    I2c,
    I2cAddress,
    Line,
    LineAddress,
    Pwm,
    PwmAddress,
    Sysfs,
    SysfsAddress,
    Uart,
    UartAddress,
)
from bld.paths import sys_root

if TYPE_CHECKING:
    from bld.hardware.linux.i2c import Bus


class _Port(Protocol):
    def close(self) -> None: ...


_P = TypeVar("_P", bound=_Port)


class LinuxBackend:
    """The `Backend` of a real board, whose nodes are under `dev` and classes under `sys`."""

    def __init__(self, dev: str = "/dev", sys: str | None = None) -> None:
        self._dev = dev
        self._sys = sys or sys_root()
        self._buses: dict[int, Bus] = {}
        self._ports: defaultdict[str, dict[object, _Port]] = defaultdict(dict)

    def i2c(self, owner: str, address: I2cAddress) -> I2c:
        from bld.hardware.linux.i2c import Bus, LinuxI2c

        if address.bus not in self._buses:
            self._buses[address.bus] = Bus(self._dev, self._sys, address.bus)
        bus = self._buses[address.bus]
        return self._port(owner, address, lambda: LinuxI2c(bus, address.address))

    def line(self, owner: str, pin: str, address: LineAddress) -> Line:
        from bld.hardware.linux.gpio import LinuxLine

        return self._port(owner, address, lambda: LinuxLine(self._dev, address, f"{owner}.{pin}"))

    def pwm(self, owner: str, address: PwmAddress) -> Pwm:
        from bld.hardware.linux.pwm import LinuxPwm

        return self._port(owner, address, lambda: LinuxPwm(self._sys, address))

    def uart(self, owner: str, address: UartAddress) -> Uart:
        from bld.hardware.linux.uart import LinuxUart

        return self._port(owner, address, lambda: LinuxUart(address.path))

    def sysfs(self, owner: str, address: SysfsAddress) -> Sysfs:
        from bld.hardware.linux.sysfs import LinuxSysfs

        folder = f"{self._sys}/class/{address.kind}/{address.name}"
        return self._port(owner, address, lambda: LinuxSysfs(folder))

    def close(self, owner: str) -> None:
        for port in list(self._ports[owner].values()):
            port.close()

    def _port(self, owner: str, address: object, make: Callable[[], _P]) -> _P:
        """One port for each address: the kernel refuses a second claim even to the same owner."""
        ports = self._ports[owner]
        key = type(address), address
        if key not in ports:
            ports[key] = make()
        return cast(_P, ports[key])
