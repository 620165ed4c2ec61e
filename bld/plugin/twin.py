"""The base of a twin: a model of a chip that sees only bytes, edges and duty cycles."""

import mmap
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bld.errors import BldError

MAX_VIOLATIONS = 100
MEMORY_BYTES = 1024


class NoAnswer(BldError):
    """The twin does not acknowledge a transfer, or refuses a sysfs write."""

    def __init__(self, *args: object, errno: int | None = None) -> None:
        super().__init__(*args)
        self.errno = errno


@dataclass(frozen=True)
class Wiring:
    """How a twin is soldered in."""

    table: Mapping[str, Any]
    """The device's table in the board file, as plain data with the defaults filled in."""
    memory: bytearray | mmap.mmap = field(default_factory=lambda: bytearray(MEMORY_BYTES))
    """All zero for a new chip. What a twin keeps here can outlive the process."""


class Twin:
    """Each input comes with its time `t` in seconds, which never runs backwards.

    Calls never overlap. A pin that the board does not wire is never set: the twin takes it as
    tied to the level that the board's use of the chip needs.
    """

    injections: tuple[str, ...] = ()
    """The names that `inject` understands."""

    def __init__(self, wiring: Wiring) -> None:
        self.wiring = wiring
        self.violations: list[str] = []

    def violation(self, text: str) -> None:
        """Record something that the datasheet forbids."""
        if len(self.violations) < MAX_VIOLATIONS:
            self.violations.append(text)

    def inspect(self, t: float) -> dict[str, Any]:
        """The outputs it has of `backlight_ma`, `flash_ma`, `positive_v` and `negative_v`."""
        return {}

    def i2c_read(self, t: float, register: int, count: int) -> bytes:
        raise NoAnswer

    def i2c_write(self, t: float, register: int, data: bytes) -> None:
        raise NoAnswer

    def pin(self, t: float, name: str, level: bool) -> None:
        """An input pin takes a level. A UART's TX line is the pin "enable"."""

    def pwm(self, t: float, period_ns: int, duty_ns: int) -> None:
        """The PWM input changes. A disabled channel has a duty of 0."""

    def sysfs_read(self, t: float, attribute: str) -> str | None:
        return None

    def sysfs_write(self, t: float, attribute: str, value: str) -> None:
        raise NoAnswer

    def inject(self, t: float, name: str, active: bool, value: float | None) -> None:
        """Start or end a condition in the world outside, or pick a reading of the datasheet."""

    def brown_out(self, t: float) -> None:
        """The supply drops and comes back."""
