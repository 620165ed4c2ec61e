"""The ports on Linux. A port's module, and so its library, is imported only when it is used."""

from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol, TypeVar, cast

from bld.hardware.interfaces import (
    I2c,
    I2cAddress,
    Line,
    LineAddress,
    PortUnavailable,
    Pwm,
    PwmAddress,
    Sysfs,
    SysfsAddress,
    Uart,
    UartAddress,
)
from bld.hardware.linux.names import I2C, PWM, Names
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
        self._owners: dict[str, str] = {}
        self._ports: defaultdict[str, dict[object, _Port]] = defaultdict(dict)

    def i2c(self, owner: str, address: I2cAddress) -> I2c:
        from bld.hardware.linux.i2c import Bus, LinuxI2c

        find = self._finder(owner, I2C, address.bus, f"address {address.address:#04x} on ")

        def locate() -> Bus:
            number = Names(self._sys, I2C).number(find())
            return self._buses.setdefault(number, Bus(self._dev, self._sys, number))

        return self._port(owner, address, lambda: LinuxI2c(locate, address.address))

    def adapter(self, bus: int | str) -> int | str:
        names = Names(self._sys, I2C)
        try:
            return names.number(names.find(bus))
        except PortUnavailable:
            return bus

    def line(self, owner: str, pin: str, address: LineAddress) -> Line:
        from bld.hardware.linux.gpio import LinuxLine

        return self._port(owner, address, lambda: LinuxLine(self._dev, address, f"{owner}.{pin}"))

    def pwm(self, owner: str, address: PwmAddress) -> Pwm:
        from bld.hardware.linux.pwm import LinuxPwm

        find = self._finder(owner, PWM, address.chip, f"channel {address.channel} of ")
        return self._port(
            owner, address, lambda: LinuxPwm(lambda: f"{self._sys}/class/pwm/{find()}", address)
        )

    def uart(self, owner: str, address: UartAddress) -> Uart:
        from bld.hardware.linux.uart import LinuxUart

        return self._port(owner, address, lambda: LinuxUart(address.path))

    def sysfs(self, owner: str, address: SysfsAddress) -> Sysfs:
        from bld.hardware.linux.sysfs import LinuxLed, LinuxSysfs

        find = self._finder(owner, address.kind, address.name, f"/sys/class/{address.kind}/")

        def locate() -> str:
            return f"{self._sys}/class/{address.kind}/{find()}"

        if address.kind == "leds":
            return self._port(owner, address, lambda: LinuxLed(locate, self._dev, self._sys))
        return self._port(owner, address, lambda: LinuxSysfs(locate))

    def close(self, owner: str) -> None:
        for port in list(self._ports[owner].values()):
            port.close()
        for thing, holder in list(self._owners.items()):
            if holder == owner:
                self._owners.pop(thing, None)

    def _finder(self, owner: str, kind: str, wanted: int | str, part: str) -> Callable[[], str]:
        """Finds a device each time that it is called, and refuses one that has another owner.

        A device that appears late cannot be checked with the board file.
        """
        found: str | None = None

        def find() -> str:
            nonlocal found
            before, found = found, Names(self._sys, kind).find(wanted, found)
            if before != found and self._owners.get(f"{part}{before}") == owner:
                self._owners.pop(f"{part}{before}", None)
            if (holder := self._owners.setdefault(part + found, owner)) != owner:
                raise PortUnavailable(
                    f"{part}{found} is already used by {holder}; correct one of the two names"
                )
            return found

        return find

    def _port(self, owner: str, address: object, make: Callable[[], _P]) -> _P:
        """One port for each address: the kernel refuses a second claim even to the same owner."""
        ports = self._ports[owner]
        key = type(address), address
        if key not in ports:
            ports[key] = make()
        return cast(_P, ports[key])
