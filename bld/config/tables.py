"""Reading TOML's tables into `Settings`."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

from bld.config import wiring
from bld.config.report import Path, Report, alternatives, closest, shown
from bld.config.scalars import Refused, Values, read_scalar
from bld.config.shapes import describe, given, is_table, list_of
from bld.config.unknown import UNKNOWN, certain, partial
from bld.plugin import I2cAddress, Problem, Range, Settings, Steps, UartAddress
from bld.plugin.settings import Key, keys

MAX_ITEMS = 256


class Reader:
    """Reports what it cannot read, and puts `UNKNOWN` in its place."""

    def __init__(
        self,
        report: Report,
        usual_address: int | None = None,
        chip_range: Callable[[Path], Range | None] = lambda _: None,
    ) -> None:
        self._chip_range = chip_range
        self._report = report
        self._usual_address = usual_address

    def read(self, raw: object, kind: Any, at: Path, values: Values = None) -> Any:
        kind = given(kind)
        try:
            if kind is UartAddress:
                return wiring.read_uart(raw)
            if kind in wiring.TABLES:
                return self._address(raw, kind, at)
            if is_table(kind):
                return self._table(raw, kind, at)
            if list_of(kind):
                return self._list(raw, kind, at, values)
            if kind == int | str:
                kind, values = (str, None) if isinstance(raw, str) else (int, values)
            name = next(part for part in reversed(at) if isinstance(part, str))
            try:
                return read_scalar(raw, kind, values, name)
            except Refused:
                read_scalar(raw, kind, self._narrowed(values, at), name)  # A better refusal.
                raise
        except Refused as refusal:
            self._report.add(at, str(refusal))
            return UNKNOWN

    def _narrowed(self, values: Values, at: Path) -> Values:
        return (isinstance(values, Range) and self._chip_range(at)) or values

    def note(self, problems: Iterable[Problem], at: Path) -> None:
        """Report problems, but not with a key that an earlier check has already refused."""
        placed = [((*at, *filter(None, p.key.split("."))), p) for p in problems]
        for path, problem in [pair for pair in placed if pair[0] not in self._report.refused]:
            self._report.add(path, problem.message, warning=problem.warning)

    def _table(self, raw: object, kind: type[Settings], at: Path) -> Settings:
        if not isinstance(raw, dict):
            raise Refused(f"{shown(raw)} is not allowed; allowed: {describe(kind, None)}")
        errors = self._report.error_count
        known = {key.name: key for key in keys(kind)}
        found = {}
        for name, value in raw.items():
            if key := known.get(name):
                found[name] = self.read(value, key.type, (*at, name), _values(key, known))
            elif home := _home(name, kind):
                self._report.add((*at, name), f"unknown key here; it belongs in the table {home}")
            else:
                self._report.add((*at, name), f"unknown key; {alternatives(name, known)}")
                if meant := closest(name, known):
                    found.setdefault(meant, UNKNOWN)
        for name, key in known.items():
            if name not in found and key.default is dataclasses.MISSING:
                allowed = describe(key.type, self._narrowed(key.values, (*at, name)))
                self._report.add((*at, name), f"is required; allowed: {allowed}")
                found[name] = UNKNOWN
        if self._report.error_count == errors:
            table = kind(**found)
            self.note(table.problems(), at)
        else:
            table = partial(kind, found)
            self.note(certain(table, kind.problems), at)
        return table

    def _list(self, raw: object, kind: Any, at: Path, values: Values) -> Any:
        item, count = list_of(kind) or (None, None)
        if not isinstance(raw, list):
            raise Refused(f"{shown(raw)} is not a list; allowed: {describe(kind, values)}")
        if len(raw) > MAX_ITEMS:
            raise Refused(f"has {len(raw)} items; the limit is {MAX_ITEMS}")
        if count not in (None, len(raw)):
            comma = " (decimal commas? write 5.5, not 5,5)" if len(raw) > (count or 0) else ""
            raise Refused(f"has {len(raw)} items{comma}; allowed: {describe(kind, values)}")
        items = tuple(self.read(one, item, (*at, i), values) for i, one in enumerate(raw))
        return UNKNOWN if UNKNOWN in items and not is_table(item) else items

    def _address(self, raw: object, kind: Any, at: Path) -> Any:
        errors = self._report.error_count
        parts = dict(vars(self._table(wiring.as_table(raw, kind), wiring.TABLES[kind], at)))
        if self._report.error_count > errors:
            return UNKNOWN
        if kind is I2cAddress:
            parts["address"] = self._i2c_address(parts["address"], (*at, "address"))
        return kind(**parts)

    def _i2c_address(self, address: int | None, at: Path) -> int:
        usual = self._usual_address
        if address is None:
            if usual is None:
                raise Refused("needs an `address`, as this chip has no fixed one")
            return usual
        if address >> 1 == usual:
            self._report.add(at, wiring.eight_bit(address), warning=True)
        elif address != usual == int(str(address), 16):
            message = f"{address} is decimal; the chip's usual address is 0x{address}"
            self._report.add(at, message, warning=True)
        return address


def _values(key: Key, table: dict[str, Key]) -> Values:
    """A key such as `positive_range_v` has the bounds of `positive_v`."""
    single = table.get(key.name.replace("_range_", "_"), key).values
    if key.values is None and isinstance(single, Range | Steps):
        return Range(single.low, single.high)
    return key.values


def _home(name: str, table: type[Settings]) -> str | None:
    """The table inside this one that has such a key."""
    for key in keys(table):
        inner = given(key.type)
        if is_table(inner) and any(other.name == name for other in keys(inner)):
            return key.name
    return None
