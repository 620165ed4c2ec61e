"""`bld init`: a board file to start from."""

import dataclasses
import itertools
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from bld.config import BoardError, parse_board
from bld.config.conflicts import label
from bld.config.devices import Chips, idle_driver
from bld.config.loader import MAX_ENTRIES, VERSION
from bld.config.report import shown
from bld.config.shapes import describe, given, is_table
from bld.config.tokens import key_lines
from bld.config.unknown import GUESSES, UNKNOWN, guess
from bld.config.wiring import FORMS, Address, addresses
from bld.errors import BldError
from bld.paths import shipped
from bld.plugin import I2cAddress, LineAddress, Plugin, PwmAddress, SysfsAddress, UartAddress
from bld.plugin.settings import Key, keys
from bld.text import printable

HEAD = f"""\
# The buses, lines, channels and limits below are examples: set them for your board.
# Then run `bld check FILE`, and on the board `bld doctor FILE`.
version = {VERSION}
"""
SAMPLE_HZ = (1000, 25_000, 200, 10_000)


def starter_board(words: Sequence[str]) -> str:
    """A commented board file with one device for each chip named, which passes the check."""
    if len(words) > MAX_ENTRIES:
        raise BldError(f"a board has at most {MAX_ENTRIES} devices")
    chips = Chips()
    names = [chips.name(word) for word in words]
    examples = {chip: _example(chip, chips.plugin(chip)) for chip in dict.fromkeys(names)}
    claims = {chip: _claims(example) for chip, example in examples.items()}
    taken: set[str] = set()
    parts = [HEAD]
    for index, chip in enumerate(names):
        text = _moved_to_free(examples[chip], claims[chip], taken)
        if earlier := names[:index].count(chip):
            text = re.sub(r"(?<=\[devices\.)[\w-]+", rf"\g<0>-{earlier + 1}", text)
        parts.append(text)
    text = "\n".join(parts)
    try:
        parse_board(text, "the new file")
    except BoardError as error:
        raise BldError(
            f"these chips' examples do not fit one file; run `bld init` for each:\n{error}"
        ) from None
    return text


def _example(chip: str, plugin: Plugin) -> str:
    path = shipped("config", f"{chip}.toml")
    if chip == "board" or not os.path.isfile(path):
        return _derived(chip, plugin)
    with open(path, encoding="utf-8") as file:
        return re.sub(r"(?m)^version = .*\n+", "", file.read())


def _claims(example: str) -> list[tuple[int, Address | SysfsAddress]]:
    """What an example's device owns, each with the index of the line that names it."""
    ((name, device),) = parse_board(example).devices.items()
    lines = key_lines(example)
    found: list[tuple[int, Address | SysfsAddress]] = [
        (lines[at] - 1, address)
        for at, address in addresses(device.settings, ("devices", name))
        if at in lines
    ]
    for folder in device.settings.sysfs_folders():
        found += [
            (lines[at] - 1, folder)
            for key, value in vars(device.settings).items()
            if value == folder.name and key != "chip" and (at := ("devices", name, key)) in lines
        ]
    return found


def _moved_to_free(
    example: str, claims: list[tuple[int, Address | SysfsAddress]], taken: set[str]
) -> str:
    lines = example.split("\n")
    for index, address in claims:
        moves = (_moved(address, by) for by in itertools.count())
        free, spelling = next(move for move in moves if label(move[0]) not in taken)
        taken.add(label(free))
        lines[index] = lines[index].replace(_moved(address, 0)[1], spelling, 1)
    return "\n".join(lines)


def _moved(address: Address | SysfsAddress, by: int) -> tuple[Address | SysfsAddress, str]:
    """A neighbour of an address, and the text by which it differs."""
    suffix = f"_{by + 1}" if by else ""
    match address:
        case I2cAddress(int(bus)):
            return address._replace(bus=bus + by), f"bus = {bus + by}"
        case I2cAddress(str(bus)):
            return address._replace(bus=bus + suffix), f'"{bus}{suffix}"'
        case PwmAddress(_, channel):
            return address._replace(channel=channel + by), f"channel = {channel + by}"
        case LineAddress(line):
            return address._replace(line=f"{line}{suffix}"), f'"{line}{suffix}"'
        case UartAddress(path):
            return UartAddress(path + suffix), f'"{path}{suffix}"'
    assert isinstance(address, SysfsAddress)
    return address._replace(name=address.name + suffix), f'"{address.name}{suffix}"'


def _derived(chip: str, plugin: Plugin) -> str:
    """A table made from a chip's keys: try values until its own checks are content."""
    header = "devices." + re.sub("[^A-Za-z0-9_-]", "-", chip)[:56]
    fixed = {"chip": chip, **_lowest_limits(plugin)}
    failures = []
    for optional, turn in itertools.product(("tables", "wiring", "none"), range(GUESSES)):
        draft = _Draft(plugin, fixed, optional, turn)
        lines = [f"# {plugin.title}", *draft.table(header, plugin.settings, used=True)]
        text = "".join(f"{printable(line)}\n" for line in lines)
        try:
            parse_board(text, chip)
        except BoardError as error:
            failures.append(error)
        else:
            return text
    raise BldError(
        f"no example for {chip} can be made from its keys alone; write its table as its"
        f" documentation says. The nearest attempt gave:\n{min(map(str, failures), key=len)}"
    )


def _lowest_limits(plugin: Plugin) -> dict[str, Any]:
    """The keys whose allowed values only the driver knows, at their most cautious."""
    limits = {}
    with suppress(Exception):  # The check that follows reports what is wrong.
        driver = idle_driver(plugin, guess(UNKNOWN, plugin.settings, None, GUESSES // 2))
        if bias := driver.bias:
            limits["positive_v"] = bias.positive_steps.low
            limits["negative_v"] = bias.negative_steps.high
        if flash := driver.flash:
            limits["max_torch_ma"] = flash.torch_ma.low
            limits["max_flash_ma"] = flash.flash_ma.low
            limits["max_duration_ms"] = flash.timeout_ms.low
    return limits


@dataclasses.dataclass
class _Draft:
    plugin: Plugin
    fixed: dict[str, Any]
    optional: str
    """What is filled in though not required: "tables", those and the "wiring", or "none"."""
    turn: int

    def table(self, header: str, kind: Any, *, used: bool) -> Iterator[str]:
        yield f"[{header}]" if used else f"# [{header}]"
        inner = [key for key in keys(kind) if is_table(given(key.type))]
        for key in keys(kind):
            if key not in inner:
                yield self._key(key, used=used)
        for key in inner:
            yield ""
            wanted = used and (key.default is not None or self.optional != "none")
            yield from self.table(f"{header}.{key.name}", given(key.type), used=wanted)

    def _key(self, key: Key, *, used: bool) -> str:
        kind, required = given(key.type), key.default is dataclasses.MISSING
        value = guess(UNKNOWN, kind, key.values, self.turn)
        if required:
            value = self.fixed.get(key.name, value)
        elif key.default is not None:
            value = key.default
        live = used and (required or (kind in FORMS and self.optional == "wiring"))
        text = f"{'' if live else '# '}{key.name} = {self._spelt(key.name, value)}"
        allowed = "" if kind in FORMS or kind is str else describe(kind, key.values)
        note = "; ".join(filter(None, (key.doc, allowed)))
        return f"{text:39} # {note}" if note else text

    def _spelt(self, name: str, value: object) -> str:
        match value:
            case I2cAddress():
                return "{ bus = 0 }" if self.plugin.address else "{ bus = 0, address = 0x20 }"
            case PwmAddress():
                hertz = SAMPLE_HZ[self.turn % len(SAMPLE_HZ)]
                return f"{{ chip = 0, channel = 0, frequency_hz = {hertz} }}"
            case LineAddress():
                return shown(name.upper())
            case UartAddress():
                return '"/dev/ttyS1"'
            case tuple():
                return f"[{', '.join(self._spelt(name, item) for item in value)}]"
        return shown(value)
