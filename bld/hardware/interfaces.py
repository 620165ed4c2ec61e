"""What a port can do, whether Linux or a twin is behind it.

Every method blocks, so it runs on a worker. A port opens on first use and tries again on the
next use if that failed: making one touches no hardware.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, Self

from bld.errors import BldError


class HardwareError(BldError):
    """A hardware operation failed."""

    def __init__(self, *args: object, errno: int | None = None) -> None:
        super().__init__(*args)
        self.errno = errno
        """The kernel's reason for refusing a sysfs attribute."""


class PortUnavailable(HardwareError):
    """A device node cannot be opened: missing, forbidden or in use. Retrying at once is futile."""


class I2cAddress(NamedTuple):
    bus: int | str
    """The adapter's number, or a name, path or pattern in sysfs."""
    address: int


class LineAddress(NamedTuple):
    line: int | str
    """An offset on `chip`, or a line's name."""
    chip: str | None = None
    active_low: bool = False


class _PwmChannel(NamedTuple):
    chip: int | str
    """The controller's number, or a name, path or pattern in sysfs."""
    channel: int
    frequency_hz: float


class PwmAddress(_PwmChannel):
    """It unpacks into three: `active_low` is an attribute, and no item of the tuple."""

    active_low = False
    """An inverter sits before the chip. The port sees to it: a driver's duty is the chip's."""

    def __new__(
        cls, chip: int | str, channel: int, frequency_hz: float, active_low: bool = False
    ) -> Self:
        address = super().__new__(cls, chip, channel, frequency_hz)
        address.active_low = active_low
        return address

    def __eq__(self, other: object) -> bool:
        same = self.active_low == getattr(other, "active_low", False)
        return same and super().__eq__(other) is True

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = _PwmChannel.__hash__

    def _asdict(self) -> dict[str, Any]:
        return super()._asdict() | ({"active_low": True} if self.active_low else {})

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | changes)

    @property
    def period_ns(self) -> int:
        return round(1e9 / self.frequency_hz)


class UartAddress(NamedTuple):
    path: str


class SysfsAddress(NamedTuple):
    """The folder `/sys/class/<kind>/<name>`. The name may also be a path or a pattern."""

    kind: str
    name: str


class PwmState(NamedTuple):
    period_ns: int
    duty_ns: int
    enabled: bool


OnEdge = Callable[[bool, float], None]
"""Is given a line's new level and the edge's `CLOCK_MONOTONIC`, on any thread. It must not wait."""


class I2c(Protocol):
    def read(self, register: int, count: int = 1) -> bytes:
        """Read consecutive registers in one transfer."""

    def write(self, register: int, data: bytes, *, once: bool = False) -> None:
        """Write consecutive registers in one transfer. A write marked `once` is never retried."""


class Line(Protocol):
    """A GPIO line, in logical levels. Claiming it changes neither its level nor its direction."""

    def get(self) -> bool: ...

    def set(self, level: bool) -> None:
        """Drive the line."""

    def release(self) -> None:
        """Stop driving the line, so that something else can. It stays claimed and readable."""


class Pwm(Protocol):
    def get(self) -> PwmState: ...

    def set(self, duty_ns: int, *, enabled: bool = True) -> None:
        """Run at the board's frequency with this high time."""


class Uart(Protocol):
    """The TX line of a UART, 8N1."""

    def write(self, data: bytes, baud: int) -> None:
        """End a break, send the bytes back to back, and return when the last has left."""

    def queue(self, data: bytes, baud: int) -> None:
        """As `write`, but return as the bytes start to leave. Later bytes go after them."""

    def hold_low(self) -> None:
        """Start a break, until the next write or the end of the process. Some UARTs ignore it."""


class Sysfs(Protocol):
    def read(self, attribute: str) -> str | None:
        """The attribute's text, stripped, or None if the device has no such attribute."""

    def write(self, attribute: str, value: int | str) -> None:
        """An LED also takes 0 for "v4l2_led_mode", which puts it out through its sub-device."""


class Backend(Protocol):
    """A source of ports, each for a named device or panel: Linux, or the simulator."""

    def i2c(self, owner: str, address: I2cAddress) -> I2c: ...

    def adapter(self, bus: int | str) -> int | str:
        """An I2C adapter's number, or its name as given while that fits no single one."""

    def line(self, owner: str, pin: str, address: LineAddress) -> Line: ...

    def pwm(self, owner: str, address: PwmAddress) -> Pwm: ...

    def uart(self, owner: str, address: UartAddress) -> Uart: ...

    def sysfs(self, owner: str, address: SysfsAddress) -> Sysfs: ...

    def close(self, owner: str) -> None:
        """Let go of the owner's ports, changing no output."""
