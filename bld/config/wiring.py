"""How a board file spells buses, lines, PWM channels and UARTs."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Annotated, Any

from bld.config.report import Path, shown
from bld.config.scalars import Refused, read_scalar
from bld.plugin import (
    I2cAddress,
    LineAddress,
    Problem,
    PwmAddress,
    Range,
    Settings,
    UartAddress,
)
from bld.plugin.settings import keys

INDEX = Range(0, 65_535)
FIRST_ADDRESS, LAST_ADDRESS = 0x08, 0x77


class I2cTable(Settings):
    bus: Annotated[
        int | str,
        INDEX,
        "The N of /dev/i2c-N, or that path; or the adapter's name or path in sysfs, or a pattern",
    ]
    address: Annotated[int | None, "The 7-bit address, 0x08 to 0x77; by default the chip's"] = None

    def problems(self) -> Iterator[Problem]:
        address, allowed = self.address, f"allowed: 0x{FIRST_ADDRESS:02X} to 0x{LAST_ADDRESS:02X}"
        if address is not None and LAST_ADDRESS < address <= LAST_ADDRESS << 1 | 1:
            yield Problem("address", f"{eight_bit(address)}; {allowed}")
        elif address is not None and not FIRST_ADDRESS <= address <= LAST_ADDRESS:
            yield Problem("address", f"{address:#04x} is no 7-bit address of a device; {allowed}")


class LineTable(Settings):
    line: Annotated[int | str, INDEX, "The line's name, or its number on `chip`"]
    chip: Annotated[str | None, 'The GPIO chip, such as `"gpiochip0"`'] = None
    active_low: Annotated[bool, "The board inverts the line"] = False

    def problems(self) -> Iterator[Problem]:
        if isinstance(self.line, int) and self.chip is None:
            yield Problem("chip", 'is required for a line given by number, as in "gpiochip0"')


class PwmTable(Settings):
    chip: Annotated[
        int | str,
        INDEX,
        "The N of pwmchipN, or that name; or the controller's name or path in sysfs, or a pattern",
    ]
    channel: Annotated[int, INDEX, "The channel on that chip"]
    frequency_hz: Annotated[float, Range(1, 10_000_000), "The PWM frequency"]
    active_low: Annotated[bool, "An inverter sits between the channel and the chip"] = False


TABLES: dict[Any, type[Settings]] = {
    I2cAddress: I2cTable,
    LineAddress: LineTable,
    PwmAddress: PwmTable,
}
FORMS: dict[Any, str] = {
    I2cAddress: "{ bus = 0 } or { bus = 0, address = 0x11 }",
    LineAddress: 'a line\'s name, or { chip = "gpiochip0", line = 17 }',
    PwmAddress: "{ chip = 0, channel = 0, frequency_hz = 1000 }",
    UartAddress: 'a path such as "/dev/ttyS1"',
}
NUMBERED_NODES: dict[Any, tuple[str, str]] = {
    I2cAddress: ("bus", r"(?:/dev/)?i2c[-/]([0-9]{1,5})"),
    PwmAddress: ("chip", r"(?:/sys/class/pwm/)?pwmchip([0-9]{1,5})/?"),
}


def eight_bit(address: int) -> str:
    return (
        f"0x{address:02X} looks like an 8-bit address, with the read/write bit;"
        f" Linux takes the 7-bit one, 0x{address >> 1:02X}"
    )


def as_table(raw: object, kind: Any) -> dict[str, Any]:
    """An address in the one spelling that its table has."""
    if kind is LineAddress and isinstance(raw, str):
        return {"line": raw}
    if not isinstance(raw, dict):
        raise Refused(f"{shown(raw)} is not allowed; allowed: {FORMS[kind]}")
    table = dict(raw)
    if kind is LineAddress:
        chip, line = table.get("chip"), table.get("line")
        if chip is not None and isinstance(line, str) and re.fullmatch("[0-9]{1,5}", line):
            table["line"] = int(line)
        if isinstance(chip, str | int) and re.fullmatch('"?[0-9]{1,5}"?', shown(chip)):
            table["chip"] = f"gpiochip{int(chip)}"
        elif isinstance(chip, str) and re.fullmatch("/dev/gpiochip[0-9]+", chip):
            table["chip"] = chip.removeprefix("/dev/")
        return table
    key, pattern = NUMBERED_NODES[kind]
    if isinstance(node := table.get(key), str) and (match := re.fullmatch(pattern, node.strip())):
        table[key] = int(match[1])
    elif isinstance(node, str) and re.fullmatch(r"[-+]?[0-9.,]+|0[xX][0-9a-fA-F]+", node.strip()):
        with suppress(Refused):
            table[key] = read_scalar(node, int, None, key)
    if isinstance(text := table.get("address"), str) and re.fullmatch("[0-9a-fA-F]{1,3}", text):
        raise Refused(f"the address {shown(text)} may be decimal or hexadecimal; write it as 0x..")
    return table


def read_uart(raw: object) -> UartAddress:
    if not (isinstance(raw, str) and raw.startswith("/") and raw.isprintable()):
        raise Refused(f"{shown(raw)} is not allowed; allowed: {FORMS[UartAddress]}")
    return UartAddress(os.path.normpath(raw))


Address = I2cAddress | LineAddress | PwmAddress | UartAddress


def addresses(value: object, at: Path = ()) -> Iterator[tuple[Path, Address]]:
    """Every address in a table, however deep, with the path to it."""
    if isinstance(value, Address):
        yield at, value
    elif isinstance(value, Settings):
        for key in keys(type(value)):
            if isinstance(inner := getattr(value, key.name), Settings | tuple):
                yield from addresses(inner, (*at, key.name))
    elif isinstance(value, tuple):
        for index, item in enumerate(value):
            yield from addresses(item, (*at, index))
