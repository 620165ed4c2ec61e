"""The RT4832A's register cache, which notices a reset and keeps another program's bits."""

from collections.abc import Collection, Iterable, Mapping

from bld.plugin import Field, I2c, Registers, Value, fields_of
from bld_rt4832a import registers as r

QUIET = (0x08, 0x0F, 0x0E, 0x02)
"""The registers that neither a flash nor a fade writes."""
WITNESSES = (*QUIET, 0x09, 0x07, 0x0A)
"""Where to look for a reset, the best first."""


def survives_reset(field: Field, value: Value) -> bool:
    return field.decode(r.RESET[field.register]) == value


class Cache(Registers):
    """The *witness* is a setting that the board asks for and that a reset would change.

    It is compared with the board's value, as the cache may have been refilled from a chip that was
    reset. It is also read before its register is written, as that write would put it back.
    """

    def __init__(self, i2c: I2c, shared: Collection[int]) -> None:
        """`shared` are the registers in which another program may own bits."""
        super().__init__(i2c, fields_of(r))
        self._shared = shared
        self._ours: dict[Field, Value] = {}
        self._marks: dict[Field, Value] = {}
        self._witness: Field | None = None
        self._lost = False

    def configured(self, values: Mapping[Field, Value]) -> None:
        """These settings are now in the chip, so each may serve as the witness."""
        self._ours.update(values)
        for field, value in values.items():
            if field.register in WITNESSES and not survives_reset(field, value):
                self._marks[field] = value
        if (best := self._best()) is not self._witness:
            self.intact()  # The new witness knows nothing of the time before it.
            self._witness = best

    def intact(self) -> bool:
        if (field := self._witness) is not None and not self._lost:
            found, wanted = field.decode(self.i2c.read(field.register)[0]), self._marks[field]
            if found != wanted:
                name = next(name for name, known in self.fields.items() if known is field)
                self._lost, self.mismatch = True, f"{name} reads {found}, not {wanted}"
        return not self._lost

    def values(self, fields: Iterable[Field]) -> dict[Field, Value]:
        """What these fields hold, in the form that `set` takes."""
        return {field: value for field in fields if (value := self.get(field)) is not None}

    def fresh(self, field: Field) -> Value | None:
        """A field as the chip has it now."""
        self._cache.pop(field.register, None)
        return self.get(field)

    def set(
        self, values: Mapping[Field, Value], *, force: bool = False, once: bool = False
    ) -> None:
        """A shared register is read again first, unless the write is one that lights.

        That one must be quick, so its register is read beforehand, with `read_if_shared`.
        """
        shared = {
            field.register
            for field, value in values.items()
            if field.register in self._shared and (force or self.get(field) != value)
        }
        if shared:
            for register in () if once else shared:
                self.read_if_shared(register)
            # The other program may have written over our settings.
            ours = {field: value for field, value in self._ours.items() if field.register in shared}
            values = {**values, **ours, **values}
        super().set(values, force=force, once=once)

    def read_if_shared(self, register: int) -> None:
        if register in self._shared:
            self._cache.pop(register, None)
            self.byte(register)

    def forget(self) -> None:
        super().forget()
        self._ours, self._marks, self._witness, self._lost = {}, {}, None, False

    def _write(self, register: int, data: bytes, once: bool) -> None:
        if self._witness is not None and register == self._witness.register:
            self.intact()
        super()._write(register, data, once)
        if register in WITNESSES:
            # A setting that was changed on purpose tells nothing any more.
            for field, value in list(self._marks.items()):
                if field.register == register and field.decode(data[0]) != value:
                    del self._marks[field]
                    self._witness = self._best()

    def _best(self) -> Field | None:
        return min(self._marks, key=lambda field: WITNESSES.index(field.register), default=None)
