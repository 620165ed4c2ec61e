"""A chip's non-volatile settings: showing them, comparing them with the board, programming them."""

import signal
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from bld.config import SupplySettings
from bld.errors import BldError
from bld.hardware.clock import Clock
from bld.hardware.interfaces import Line
from bld.plugin import Driver, Field, Memory
from bld.plugin.offline import finish
from bld.tools.units import quantity

Image = Mapping[int, int]
"""A byte for each register."""

_INTERRUPTS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)


@contextmanager
def supplied(line: Line, settings: SupplySettings, clock: Clock) -> Iterator[bool]:
    """Have a chip's supply on for a while. Yields whether it was off, as it then is again."""
    was_off = not line.get()
    try:
        if was_off:
            clock.sleep(settings.min_off_ms / 1000)  # Nothing tells since when it is off.
            line.set(True)
            clock.sleep(settings.settle_ms / 1000)
        yield was_off
    finally:
        if was_off:
            line.set(False)


@contextmanager
def powered(driver: Driver, clock: Clock, *, was_down: bool = False) -> Iterator[None]:
    """Have the chip up for a while. One that was down goes down again."""
    was_down |= driver.enable is not None and not driver.enable.get()
    try:
        with _uninterrupted():
            finish(driver.power_up(), clock)
        yield
    finally:
        if was_down:
            finish(driver.power_down(), clock)


def program(memory: Memory, fields: Mapping[str, Field], clock: Clock) -> None:
    """Program once, and read back. A failure is not retried, as each try wears the part."""
    wanted = memory.wanted()
    with _uninterrupted():
        finish(memory.program(), clock)
    if wrong := differences(memory.read(), wanted, fields):
        raise BldError(
            "the memory did not take the new settings; check that the chip's supply is high"
            " enough for programming, and try again\n" + "\n".join(wrong)
        )


def listing(stored: Image, fields: Mapping[str, Field]) -> list[str]:
    """Each stored byte, with its fields."""
    width = max(map(len, fields), default=0)
    lines = [f"reg  byte  {'field':{width}}  value"]
    for register, byte in stored.items():
        rows = [
            f"{name:{width}}  {quantity(name, field.decode(byte))}"
            for name, field in fields.items()
            if field.register == register
        ]
        head = f"{register:02X}   {byte:02X}"
        for row in rows or [""]:
            lines.append(f"{head:9}  {row}".rstrip())
            head = ""
    return lines


def differences(stored: Image, wanted: Image, fields: Mapping[str, Field]) -> list[str]:
    """A line for each register that differs, and one under it for each of its fields that does."""
    lines = []
    for register, byte in wanted.items():
        old = stored[register]
        if old == byte:
            continue
        lines.append(f"{register:02X}: stored {old:02X}, wanted {byte:02X}")
        lines += [
            f"    {name}: stored {quantity(name, field.decode(old))},"
            f" wanted {quantity(name, field.decode(byte))}"
            for name, field in fields.items()
            if field.register == register and (old ^ byte) & field.mask
        ]
    return lines


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off signals, which would leave the chip halfway through a sequence."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _INTERRUPTS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
