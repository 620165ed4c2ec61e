"""The records of a trace, and a reader that checks them one line at a time."""

import codecs
from collections.abc import Callable, Iterator
from functools import partial
from typing import Annotated, BinaryIO, Literal, NamedTuple

import msgspec
from msgspec import Meta, Struct

from bld.config import BoardError, parse_board
from bld.config.model import Board
from bld.errors import BldError
from bld.hardware.trace import VERSION
from bld.protocol.params import Byte
from bld.text import printable

# Room for a board file of 1 MiB in which every character is escaped.
MAX_LINE_BYTES = 8 << 20
# Workers stamp a record before they queue to write it, so small steps back are normal.
MAX_STEP_BACK_S = 60

Name = Annotated[str, Meta(min_length=1, max_length=512)]
Nanoseconds = Annotated[int, Meta(ge=0, le=10**12)]


class TraceError(BldError):
    """A trace cannot be read or drawn."""


class _Record(Struct, kw_only=True, tag_field="bus"):
    t: Annotated[float, Meta(ge=0, le=1e10)]
    device: Name
    error: str | None = None
    board: str | None = None
    dropped: int = 0


class I2cRecord(_Record, kw_only=True, tag="i2c"):
    op: Literal["read", "write"]
    reg: Byte
    data: Annotated[list[Byte], Meta(max_length=32)]

    def __post_init__(self) -> None:
        if self.reg + len(self.data) > 0x100 or not (self.data or self.error is not None):
            raise ValueError("`data` must hold at least one byte, and none past register 0xFF")


class GpioRecord(_Record, kw_only=True, tag="gpio"):
    pin: Name
    value: Literal[0, 1]
    released: bool = False


class PwmRecord(_Record, kw_only=True, tag="pwm"):
    period_ns: Nanoseconds
    duty_ns: Nanoseconds
    enabled: bool

    def __post_init__(self) -> None:
        if not self.period_ns or self.duty_ns > self.period_ns:
            raise ValueError("`period_ns` must be above 0 and at least `duty_ns`")

    @property
    def percent(self) -> float:
        return 100 * self.duty_ns / self.period_ns


class UartRecord(_Record, kw_only=True, tag="uart"):
    op: Literal["write", "break"]
    baud: Annotated[int, Meta(ge=50, le=10**8)] = 9600
    data: Annotated[list[Byte], Meta(max_length=4096)] = []


class SysfsRecord(_Record, kw_only=True, tag="sysfs"):
    op: Literal["read", "write"]
    attribute: Name
    value: str | None = None


Record = I2cRecord | GpioRecord | PwmRecord | UartRecord | SysfsRecord


class _Versioned(Struct):
    version: int = VERSION


class Entry(NamedTuple):
    t: float
    """Seconds since the first record; never less than the entry before."""
    record: Record
    board: Board | None


_RECORD: msgspec.json.Decoder[Record] = msgspec.json.Decoder(Record)
_VERSION = msgspec.json.Decoder(_Versioned)


def read_trace(
    file: BinaryIO, name: str, warn: Callable[[str], None], board: Board | None = None
) -> Iterator[Entry]:
    """Each record with its board: `board` if one is given, else the last one the trace carried."""
    given = board is not None
    origin, latest = None, 0.0
    for number, line in enumerate(iter(partial(file.readline, MAX_LINE_BYTES + 1), b""), 1):
        place = f"{printable(name)}:{number}"
        if len(line) > MAX_LINE_BYTES:
            raise TraceError(f"{place}: longer than the limit of {MAX_LINE_BYTES >> 20} MiB")
        if not (text := line.removeprefix(codecs.BOM_UTF8).strip()):
            continue
        try:
            record = _decode(text)
        except (ValueError, msgspec.DecodeError, RecursionError) as error:
            if not line.endswith(b"\n") and _is_cut(text):
                warn(f"{place}: the last line is cut short, as when the daemon is killed")
                break
            why = "nested too deeply" if isinstance(error, RecursionError) else str(error)[:200]
            raise TraceError(
                f"{place}: not a record from `bld run --trace`: {printable(why)}"
            ) from None
        origin = record.t if origin is None else origin
        if record.t - origin < latest - MAX_STEP_BACK_S:
            raise TraceError(f"{place}: time runs backwards; split the file here if it is two runs")
        latest = max(latest, round(record.t - origin, 6))
        if record.dropped:
            warn(f"{place}: {record.dropped} records are missing before this one")
        if record.board is not None and not given:
            board = _carried_board(record.board, place, warn)
        yield Entry(latest, record, board)


def _decode(text: bytes) -> Record:
    if b'"version"' in text and (version := _VERSION.decode(text).version) != VERSION:
        raise ValueError(
            f"this bld reads version {VERSION}, not {version}; use the one that wrote it"
        )
    return _RECORD.decode(text)


def _is_cut(text: bytes) -> bool:
    """It starts like a record, or is the zeros that a power cut leaves, and is no whole JSON."""
    try:
        msgspec.json.decode(text, type=msgspec.Raw)
    except (ValueError, msgspec.DecodeError, RecursionError):
        return text.startswith((b"{", b"\0"))
    return False


def _carried_board(text: str, place: str, warn: Callable[[str], None]) -> Board | None:
    try:
        return parse_board(text, "board")
    except BoardError as error:
        reason = printable(str(error).partition("\n")[0])
        warn(f"{place}: its board file is of no use here, so pass --board ({reason})")
        return None
