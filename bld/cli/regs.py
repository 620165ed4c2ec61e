"""`bld regs`: a live chip's registers, read through the daemon so that no flag is lost."""

import argparse
from collections.abc import Iterator

import msgspec

from bld.cli.connection import add_connection_arguments, open_connection
from bld.cli.output import show
from bld.errors import BldError
from bld.protocol.results import RegisterDump
from bld.tools.units import quantity


def _assignment(text: str) -> tuple[int, int]:
    try:
        register, value = (int(number, 16) for number in text.split("="))
        if 0 <= register <= 0xFF and 0 <= value <= 0xFF:
            return register, value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not two hexadecimal bytes, such as 05=FF")


def regs_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="DEVICE", help="a device of the running board")
    parser.add_argument(
        "--write",
        action="append",
        default=[],
        type=_assignment,
        metavar="REG=VALUE",
        help="write a register first, both in hexadecimal; needs allow_register_writes",
    )
    add_connection_arguments(parser)


def regs_command(args: argparse.Namespace) -> int:
    if args.name and args.device_given and args.name != args.device:
        raise BldError(f"name one device, not both {args.name!r} and {args.device!r}")
    args.device = device = args.name or args.device
    args.device_given |= bool(args.name)
    with open_connection(args) as connection:
        for register, value in args.write:
            connection.call("registers.write", device=device, register=register, value=value)
        answer = connection.call("registers.read", device=device)
    show(args, answer, _table(msgspec.convert(answer, RegisterDump)))
    return 0


def _table(dump: RegisterDump) -> Iterator[str]:
    fields = [field for reading in dump.registers for field in reading.fields]
    width = max((len(field.name) for field in fields), default=0)
    yield f"reg  byte  bits  {'field':{width}}  value"
    for reading in dump.registers:
        head = f"{reading.register:02X}   {reading.value:02X}"
        for field in reading.fields:
            bits = ":".join(map(str, dict.fromkeys(field.bits)))
            value = quantity(field.name, field.value)
            if field.differs:
                value += f"  <- the board file says {quantity(field.name, field.expected)}"
            yield f"{head:9}  {bits:4}  {field.name:{width}}  {value}"
            head = ""
    differing = ", ".join(field.name for field in fields if field.differs)
    yield f"Differs from the board file: {differing or 'nothing'}"
