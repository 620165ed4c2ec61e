"""Typed settings: a class for each table of the board file, an annotated attribute for each key.

    ovp_v: Annotated[int, registers.OVP_V] = 22
    iset_ohms: Annotated[float, Range(25_500, 204_000), "The resistor on ISET"]

A `Field` gives the key its allowed values, its description and its place in a register.
A `Range`, `Steps` or `Choice` gives the allowed values alone, and a string the description.
On a `tuple[...]` key they apply to each item. A key without a default is required.
"""

import dataclasses
import functools
import inspect
import typing
from collections.abc import Iterable, Iterator
from dataclasses import MISSING
from typing import Annotated, Any, Literal, NamedTuple, dataclass_transform

from bld.hardware.interfaces import SysfsAddress
from bld.plugin.registers import Field
from bld.plugin.values import Choice, Range, Steps, Value


class Problem(NamedTuple):
    """What is wrong with a key, and the fix. `key` is dotted, from the table that reports it."""

    key: str
    message: str
    warning: bool = False


class Key(NamedTuple):
    name: str
    type: Any
    default: Any
    """`dataclasses.MISSING` for a required key."""
    values: Range | Steps | Choice | None
    field: Field | None
    doc: str


@dataclass_transform(kw_only_default=True, frozen_default=True)
class Settings:
    """One table of the board file. Subclasses become frozen dataclasses."""

    def __init_subclass__(cls) -> None:
        # Compiling four methods for each table would take a quarter of `bld safe-off`'s time.
        dataclasses.dataclass(cls, frozen=True, kw_only=True, init=False, repr=False, eq=False)

    def __init__(self, /, **given: Any) -> None:
        for field in _fields(self):
            value = given.pop(field.name, field.default) if field.init else field.default
            if value is MISSING and field.default_factory is not MISSING:
                value = field.default_factory()
            if value is not MISSING:
                object.__setattr__(self, field.name, value)
            elif field.init:
                raise TypeError(f"{type(self).__name__} needs the key {field.name!r}")
        if given:
            raise TypeError(f"{type(self).__name__} has no key {min(given)!r}")
        if hasattr(self, "__post_init__"):
            self.__post_init__()

    def __eq__(self, other: object) -> bool:
        return _compared(self) == _compared(other) if type(other) is type(self) else NotImplemented

    def __hash__(self) -> int:
        return hash(_compared(self))

    def __repr__(self) -> str:
        shown = (f"{x.name}={getattr(self, x.name)!r}" for x in _fields(self) if x.repr)
        return f"{type(self).__qualname__}({', '.join(shown)})"

    def problems(self) -> Iterable[Problem]:
        """The combinations of valid keys that are not allowed."""
        return ()

    def register_values(self) -> dict[Field, Value]:
        """The values of this table's keys that are annotated with a field, unless None."""
        values = {key.field: getattr(self, key.name) for key in keys(type(self))}
        return {f: value for f, value in values.items() if f is not None and value is not None}


def _fields(table: Any) -> tuple[dataclasses.Field[Any], ...]:
    return dataclasses.fields(table)


def _compared(table: object) -> tuple[object, ...]:
    return tuple(getattr(table, field.name) for field in _fields(table) if field.compare)


def keys(table: type[Settings]) -> tuple[Key, ...]:
    """The keys of a table, in the order in which they are declared."""
    return _keys(typing.cast(Any, table))


@functools.cache
def _keys(table: Any) -> tuple[Key, ...]:
    hints = typing.get_type_hints(table, include_extras=True)
    found = []
    for attribute in dataclasses.fields(table):
        hint, notes = hints[attribute.name], []
        if typing.get_origin(hint) is Annotated:
            hint, *notes = typing.get_args(hint)
        field = next((note for note in notes if isinstance(note, Field)), None)
        values = next((note for note in notes if isinstance(note, Range | Steps | Choice)), None)
        doc = next((note for note in notes if isinstance(note, str)), "")
        if field is not None:
            values, doc = values or field.values, doc or field.doc
        found.append(Key(attribute.name, hint, attribute.default, values, field, doc))
    return tuple(found)


class BacklightSettings(Settings):
    """The keys that every backlight has."""

    max_current_ma: Annotated[
        float | None,
        Range(0.001, 10_000),
        "The limit for one string, and what level 1 means; by default the chip's full scale",
    ] = None
    min_percent: Annotated[
        float,
        Range(0, 100),
        "The lowest usable share of the chip's full scale; levels above 0 spread from there",
    ] = 0.0
    curve: Annotated[
        Literal["cie", "linear"], "How levels map to light: even to the eye, or in proportion"
    ] = "cie"
    ramp: Annotated[
        Literal["software", "chip"], "Who runs fades: the daemon, or the chip's ramp engine"
    ] = "software"
    ramp_hz: Annotated[
        float, Range(10, 240), "Steps a second in a software fade; each costs a wake-up"
    ] = 60.0
    start_level: Annotated[
        float, Range(0, 1), "The level at start, if none was saved and the light was found dark"
    ] = 0.0
    restore_floor: Annotated[float, Range(0, 1), "A saved level is restored no lower than this"] = (
        0.1
    )
    step_floor: Annotated[float, Range(0, 1), "Steps down stop at this level; with 0, at off"] = (
        0.01
    )
    draw_ma: Annotated[
        float | None, Range(0, 100_000), "Battery current at level 1, for the power budget"
    ] = None


class BiasSettings(Settings):
    """The keys that every pair of bias rails has."""

    positive_v: Annotated[float, Range(0, 100), "The positive rail"]
    negative_v: Annotated[float, Range(-100, 0), "The negative rail"]
    positive_range_v: Annotated[
        tuple[float, float] | None, "Lowest and highest value that `bias.set` may ask for"
    ] = None
    negative_range_v: Annotated[
        tuple[float, float] | None, "Lowest and highest value that `bias.set` may ask for"
    ] = None
    order: Annotated[
        Literal["positive-first", "negative-first"], "The rail that rises first and falls last"
    ] = "positive-first"
    delay_ms: Annotated[float, Range(0, 1000), "The pause between the two rails"] = 1.0
    on_at_start: Annotated[bool, "Switch the rails on when the daemon starts"] = False

    def problems(self) -> Iterator[Problem]:
        for rail in ("positive", "negative"):
            span, volts = getattr(self, f"{rail}_range_v"), getattr(self, f"{rail}_v")
            if span is not None and not min(span) <= volts <= max(span):
                yield Problem(f"{rail}_range_v", f"must include {rail}_v, which is {volts:g}")

    def sleep_problems(self) -> Iterable[Problem]:
        """What to tell a board whose panel can sleep on these rails."""
        return ()


class FlashSettings(Settings):
    """The keys that every flash has. Currents are for one channel."""

    max_torch_ma: Annotated[float, Range(0.001, 100_000), "The highest torch current"]
    max_flash_ma: Annotated[float, Range(0.001, 100_000), "The highest pulse current"]
    max_duration_ms: Annotated[float, Range(1, 10_000), "The longest pulse and hardware timeout"]
    cooldown_ms: Annotated[float, Range(0, 600_000), "The rest after a shot"] = 500.0
    budget_mas: Annotated[
        float | None,
        Range(1, 1e9),
        "The charge, in mA × s, allowed in any window; by default that of the full torch for"
        " half a window, or of two full pulses if that is more",
    ] = None
    budget_window_s: Annotated[float, Range(1, 3600), "The window of the thermal budget"] = 60.0
    lease_ms: Annotated[
        float, Range(1, 3_600_000), "How long a torch or an arming lasts unless the client says"
    ] = 5000.0
    max_lease_ms: Annotated[
        float, Range(1, 3_600_000), "The longest lease for a torch or an arming"
    ] = 60_000.0
    draw_ma: Annotated[
        float | None,
        Range(0.001, 100_000),
        "Battery current at `max_flash_ma`, all channels together, for the power budget",
    ] = None

    def problems(self) -> Iterator[Problem]:
        if self.lease_ms > self.max_lease_ms:
            yield Problem("lease_ms", f"must be at most max_lease_ms, {self.max_lease_ms:g}")


class DeviceSettings(Settings):
    """A `[devices.NAME]` table. A chip adds its wiring, and a table for each function.

    Wiring keys are typed `I2cAddress`, `LineAddress`, `PwmAddress` or `UartAddress`; the
    functions' tables are the keys `backlight`, `bias` and `flash`.
    """

    chip: Annotated[str, "The plugin that drives this device"]
    supply: Annotated[str | None, "The `[supplies.NAME]` that powers or enables the chip"] = None
    keep_powered: Annotated[
        bool, "Keep the chip enabled while all its outputs are off, for a quicker response"
    ] = False
    poll_ms: Annotated[
        float,
        Range(10, 60_000),
        "How often a powered chip is checked for faults and lost registers",
    ] = 1000.0

    def sysfs_folders(self) -> Iterable[SysfsAddress]:
        """The kernel devices that this device drives, which no other may name."""
        return ()


def supply_of(settings: DeviceSettings) -> str | None:
    """The device's supply. A plugin that has a key of that name for itself keeps it."""
    owners = [c for c in type(settings).__mro__ if "supply" in inspect.get_annotations(c)]
    return settings.supply if owners == [DeviceSettings] else None
