"""Register fields, and a cache that spares transfers and keeps the bits it was not asked about."""

from collections.abc import Mapping
from types import ModuleType
from typing import Literal

from bld.hardware.interfaces import I2c
from bld.plugin.values import Choice, Steps, Value

Access = Literal["read-write", "read-only", "flag", "trigger"]


class Field:
    """Some bits of an 8-bit register. `bits` is one position, or (highest, lowest).

    Without `values`, one bit is a boolean and several are a plain number. A "flag" is set by
    the chip and may clear when read; a "trigger" acts when 1 is written and is otherwise 0.
    """

    def __init__(
        self,
        register: int,
        bits: int | tuple[int, int],
        values: Steps | Choice | None = None,
        *,
        doc: str = "",
        access: Access = "read-write",
    ) -> None:
        high, low = (bits, bits) if isinstance(bits, int) else bits
        top = (1 << (high - low + 1)) - 1
        self.register = register
        self.bits = (high, low)
        self.mask = top << low
        self.values = values or (Choice(False, True) if high == low else Steps(0, top))
        self.doc = doc
        self.access = access

    def encode(self, value: Value) -> int:
        """The value's bits, in their place in the register."""
        bits = self.values.encode(value) << self.bits[1]
        if bits & ~self.mask:
            raise ValueError(f"{value!r} does not fit register {self.register:#04x} {self.bits}")
        return bits

    def decode(self, byte: int) -> Value | None:
        """The field's value in a register's byte, or None if the code is undefined."""
        return self.values.decode((byte & self.mask) >> self.bits[1])


def fields_of(table: ModuleType) -> dict[str, Field]:
    """A module's fields, named by their variables in lower case."""
    return {name.lower(): f for name, f in vars(table).items() if isinstance(f, Field)}


class Registers:
    """One chip's registers. A register is read at most once, and written only to change it."""

    def __init__(self, i2c: I2c, fields: Mapping[str, Field]) -> None:
        self.i2c = i2c
        self.fields = fields
        self._cache: dict[int, int] = {}
        self._flags = {name: f for name, f in fields.items() if f.access == "flag"}
        self._triggers = _masks(fields, "trigger")
        self._flag_bits = _masks(fields, "flag")
        self._read_only = _masks(fields, "read-only")
        self._settings = _masks(fields, "read-write")
        self._lasting = bytearray(b"\xff" * 0x100)
        """The bits of each register that stay as they were written or read."""
        for register, mask in (*self._triggers.items(), *self._flag_bits.items()):
            self._lasting[register] &= ~mask
        self._written: dict[int, int] = {}
        """The bits of each register that were given a value."""
        self._unreported: dict[int, int] = {}
        """Flags that were read in passing, which may have cleared them."""
        self.mismatch: str | None = None
        """What the last `holds` found changed, for people."""

    def byte(self, register: int) -> int:
        """A register's contents, from the cache if they are known."""
        if register not in self._cache:
            if register in self._flag_bits and register not in self._settings:
                raise ValueError(f"register {register:#04x} holds flags: read it with flags()")
            self._cache[register] = self._read(register)[0] & self._lasting[register]
        return self._cache[register]

    def get(self, field: Field) -> Value | None:
        return field.decode(self.byte(field.register))

    def set(
        self, values: Mapping[Field, Value], *, force: bool = False, once: bool = False
    ) -> None:
        """Change fields, one write for each register, in the order of first mention.

        `force` writes even what the cache says is there; `once` forbids retries.
        """
        changes: dict[int, tuple[int, int]] = {}
        for field, value in values.items():
            mask, bits = changes.get(field.register, (0, 0))
            changes[field.register] = mask | field.mask, bits | field.encode(value)
        for register, (mask, bits) in changes.items():
            whole = mask | self._triggers.get(register, 0) == 0xFF
            byte = bits if whole else self.byte(register) & ~mask | bits
            self._written[register] = self._written.get(register, 0) | mask
            if force or self._cache.get(register) != byte:
                self._write(register, bytes((byte,)), once)

    def write(self, register: int, data: bytes, *, once: bool = False) -> None:
        """Write consecutive registers in one transfer, whatever the cache says."""
        for at in range(register, register + len(data)):
            self._written[at] = 0xFF
        self._write(register, data, once)

    def flags(self) -> frozenset[str]:
        """Read the flag registers, and name the flags that are set. Reading may clear them."""
        for register in sorted(self._flag_bits):
            self._read(register)
        found, self._unreported = self._unreported, {}
        return frozenset(name for name, f in self._flags.items() if found[f.register] & f.mask)

    def flagged(self, register: int) -> bool:
        """Read one flag register: is any of its flags set? `flags` still reports them."""
        self._read(register)
        return bool(self._unreported[register] & self._flag_bits[register])

    def holds(self, register: int, count: int = 1) -> bool:
        """Read consecutive registers back in one transfer: do they match the cache?

        Only settings count. The chip may change a read-only field, a flag or an unnamed bit.
        """
        self.mismatch = None
        for at, byte in enumerate(self._read(register, count), register):
            ours = self._settings.get(at, 0) | self._written.get(at, 0)
            for theirs in (self._read_only, self._flag_bits, self._triggers):
                ours &= ~theirs.get(at, 0)
            if changed := (self._cache.get(at, byte) ^ byte) & ours:
                names = [n for n, f in self.fields.items() if f.register == at and f.mask & changed]
                self.mismatch = (
                    f"register {at:#04x} reads {byte:#04x}, not {self._cache[at]:#04x}"
                    f" ({', '.join(names) or f'bits {changed:#04x}'})"
                )
                return False
        return True

    def forget(self) -> None:
        """Drop the cache, as after the chip lost power."""
        self._cache.clear()
        self._written.clear()

    def _read(self, register: int, count: int = 1) -> bytes:
        data = self.i2c.read(register, count)
        for at, byte in enumerate(data, register):
            if at in self._flag_bits:
                self._unreported[at] = self._unreported.get(at, 0) | byte
        return data

    def _write(self, register: int, data: bytes, once: bool) -> None:
        try:
            self.i2c.write(register, data, once=once)
        except BaseException:
            for offset in range(len(data)):
                self._cache.pop(register + offset, None)
            raise
        for byte in data:
            self._cache[register] = byte & self._lasting[register]
            register += 1


def _masks(fields: Mapping[str, Field], access: Access) -> dict[int, int]:
    """For each register, the bits that have this access."""
    masks: dict[int, int] = {}
    for f in fields.values():
        if f.access == access:
            masks[f.register] = masks.get(f.register, 0) | f.mask
    return masks
