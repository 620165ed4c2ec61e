"""A live chip's registers, decoded."""

from functools import partial
from itertools import groupby

from bld.control.device.device import Device
from bld.plugin import Field, Registers
from bld.protocol.errors import Invalid
from bld.protocol.results import FieldReading, RegisterDump, RegisterReading


async def dump(device: Device) -> RegisterDump:
    """Flags go through the fault latch, as reading may clear them."""
    registers = _registers(device)
    readings = []
    flags = await device.use(device.faults.read)
    table = sorted(registers.fields.items(), key=lambda item: (item[1].register, -item[1].mask))
    for register, group in groupby(table, key=lambda item: item[1].register):
        fields = dict(group)
        if any(field.access == "flag" for field in fields.values()):
            byte = sum(field.mask for name, field in fields.items() if name in flags)
        else:
            byte = (await device.use(partial(registers.i2c.read, register)))[0]
        decoded = [_reading(device, name, field, byte) for name, field in fields.items()]
        readings.append(RegisterReading(register, byte, decoded))
    return RegisterDump(device.name, readings)


async def write(device: Device, register: int, value: int) -> None:
    await device.use(partial(_registers(device).write, register, bytes((value,)), once=True))
    device.context.publish(
        "device.written", device.name, "registers.write", register=register, value=value
    )


def _registers(device: Device) -> Registers:
    if device.driver.registers is None:
        raise Invalid(f"{device.name} has no registers that can be read")
    return device.driver.registers


def _reading(device: Device, name: str, field: Field, byte: int) -> FieldReading:
    value, expected = field.decode(byte), device.driver.configuration.get(field)
    return FieldReading(
        name, field.bits, value, expected, expected is not None and value != expected
    )
