"""A trace's records as lines of text, with registers decoded by their plugin's table."""

from collections import defaultdict
from typing import cast

from bld.config.model import Board, DeviceConfig
from bld.hardware.clock import SteppedClock
from bld.hardware.interfaces import Backend
from bld.plugin import Field, Ports
from bld.text import printable
from bld.tools.trace.reader import (
    Entry,
    GpioRecord,
    I2cRecord,
    PwmRecord,
    SysfsRecord,
    UartRecord,
)
from bld.tools.units import quantity

MAX_TEXT = 160

Table = dict[int, list[tuple[str, Field]]]


class _Nowhere:
    """A back end for a driver that is only asked for its register table."""

    def _port(self, *_: object) -> None:
        return None

    i2c = line = pwm = uart = sysfs = _port


def _table(config: DeviceConfig) -> Table:
    ports = Ports("", cast(Backend, _Nowhere()), SteppedClock())
    registers = config.plugin.driver(config.settings, ports).registers
    table: Table = defaultdict(list)
    for name, field in registers.fields.items() if registers else ():
        table[field.register].append((name, field))
    return dict(table)


def _short(text: str) -> str:
    return text if len(text) <= MAX_TEXT else f"{text[:MAX_TEXT]}..."


class Listing:
    def __init__(self) -> None:
        self._board: Board | None = None
        self._tables: dict[str, Table] = {}

    def operation(self, entry: Entry) -> str:
        """What a record did, without its time and its device."""
        match record := entry.record:
            case I2cRecord():
                text = f"{record.op:5} {record.reg:02X} = {bytes(record.data).hex(' ').upper()}"
                text = f"{text.removesuffix(' = ')}  {self._fields(record, entry.board)}".rstrip()
            case GpioRecord():
                text = (
                    f"pin   {record.pin} {'released' if record.released else f'= {record.value}'}"
                )
            case PwmRecord():
                text = f"pwm   {record.percent:.4g} % at {1e9 / record.period_ns:.6g} Hz"
                text += "" if record.enabled else ", disabled"
            case UartRecord(op="break"):
                text = "uart  held low"
            case UartRecord():
                text = f"uart  {_short(bytes(record.data).hex(' ').upper())} at {record.baud} baud"
            case SysfsRecord():
                text = f"{record.op:5} {record.attribute}"
                text += "" if record.value is None else f" = {_short(record.value)}"
        return printable(text if record.error is None else f"{text}  FAILED: {record.error[:1000]}")

    def _fields(self, record: I2cRecord, board: Board | None) -> str:
        if board is None or record.device not in board.devices:
            return ""
        if board is not self._board:
            self._board, self._tables = board, {}
        if record.device not in self._tables:
            self._tables[record.device] = _table(board.devices[record.device])
        return ", ".join(
            f"{name}={quantity(name, field.decode(byte))}"
            for register, byte in enumerate(record.data, record.reg)
            for name, field in self._tables[record.device].get(register, ())
            if byte & field.mask or field.access not in ("flag", "trigger")
        )
