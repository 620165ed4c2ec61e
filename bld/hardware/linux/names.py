"""Finding a PWM controller, an I2C adapter or a kernel light by a name that does not move.

The kernel numbers them in the order in which they appear. The device behind one keeps its name,
such as `1f00098000.pwm`, and its path.
"""

import os
import re
from collections.abc import Callable
from fnmatch import fnmatchcase
from typing import NamedTuple

from bld.hardware.interfaces import PortUnavailable
from bld.hardware.linux.nodes import matching

I2C, PWM = "i2c", "pwm"
PREFIXES = {I2C: "i2c-", PWM: "pwmchip"}
I2C_FOLDERS = ("bus/i2c/devices", "class/i2c-adapter", "class/i2c-dev")
NOUNS = {I2C: "I2C adapter", PWM: "PWM controller", "leds": "LED"}
MAX_LISTED = 20


class Ambiguous(PortUnavailable):
    """A name or a pattern fits several devices."""


class Entry(NamedTuple):
    """One device of a class. Its paths begin with /sys, whatever stands in for that."""

    name: str
    """The kernel's own, such as "pwmchip2"."""
    labels: tuple[str, ...]
    """The name of the device behind it, then the one that an I2C adapter gives itself."""
    paths: tuple[str, ...]
    """That of the device behind it comes first."""

    def __str__(self) -> str:
        return f"{self.name} ({', '.join(self.labels)})" if self.labels else self.name


class Names:
    """The devices of one `kind`: I2C, PWM, or any other folder of /sys/class."""

    def __init__(self, sys: str, kind: str) -> None:
        self._sys = sys
        self._kind = kind
        self._prefix = PREFIXES.get(kind, "")

    def find(self, wanted: int | str, before: str | None = None) -> str:
        """The kernel's own name. What was found `before` is kept for as long as it fits."""
        if isinstance(wanted, int):
            return f"{self._prefix}{wanted}"
        if "/" not in wanted and os.path.isdir(f"{self._sys}/class/{self._kind}/{wanted}"):
            return wanted
        entries = self.entries()
        found = self._fitting(wanted, entries)
        if any(entry.name == before for entry in found) or len(found) == 1:
            return found[0].name if len(found) == 1 else str(before)
        noun = NOUNS.get(self._kind, self._kind)
        if found:
            raise Ambiguous(
                f'"{wanted}" could be any {noun} of {_listed(found)}; name one of them alone'
            )
        missing = os.path.join("/sys/class", self._kind, wanted)
        if self._prefix:
            missing = f'the {noun} "{wanted}"'
        raise PortUnavailable(
            f"{missing} does not exist; check the name (this machine has"
            f" {_listed(entries)}), or load its kernel driver"
        )

    def number(self, name: str) -> int:
        return int(name.removeprefix(self._prefix))

    def stable(self, name: str) -> str | None:
        """The shortest way to mean this device alone that does not depend on its number."""
        entries = self.entries()
        for entry in (entry for entry in entries if entry.name == name):
            for word in (*entry.labels, *entry.paths[:1]):
                numbered = re.search(r"(^|/)(i2c-\d|pwmchip\d|input\d|\d+-00\w\w$)", word)
                if not numbered and self._fitting(word, entries) == [entry]:
                    return word
        return None

    def entries(self) -> list[Entry]:
        folders = I2C_FOLDERS if self._kind == I2C else (f"class/{self._kind}",)
        links: dict[str, list[str]] = {}
        for folder in folders:
            for link in matching(f"{self._sys}/{folder}", f"{self._prefix}*"):
                name = os.path.basename(link)
                # A chip that ACPI describes is called "i2c-ELAN0000:00".
                if not self._prefix or name.removeprefix(self._prefix).isdecimal():
                    links.setdefault(name, []).append(link)
        return [self._entry(name, links[name]) for name in sorted(links)]

    def _entry(self, name: str, links: list[str]) -> Entry:
        real = os.path.realpath(links[0])
        parent = os.path.realpath(f"{real}/device") if os.path.islink(f"{real}/device") else real
        while os.path.basename(parent) in (name, self._kind, "i2c-dev", "i2c-adapter"):
            parent = os.path.dirname(parent)
        behind = self._shown(parent)
        parents = [behind] if re.match("/sys/devices/(?!virtual$|platform$)", behind) else []
        labels = [os.path.basename(path) for path in parents]
        if self._kind == I2C:
            labels += filter(None, (_text(f"{link}/name") for link in links))
        paths = [*parents, self._shown(real), *map(self._shown, links)]
        return Entry(name, tuple(dict.fromkeys(labels)), tuple(dict.fromkeys(paths)))

    def _fitting(self, wanted: str, entries: list[Entry]) -> list[Entry]:
        """The kernel's own names go first, and what is spelt out goes before a pattern."""
        path = wanted.rstrip("/")
        inside = self._sys + path.removeprefix("/sys") if path.startswith("/sys/") else path
        real = self._shown(os.path.realpath(inside)) if path.startswith("/") else None
        pattern = self._shown(inside) if real else f"*/{path}"
        tests: tuple[Callable[[Entry], bool], ...] = (
            lambda e: wanted == e.name,
            lambda e: wanted in e.labels or real in e.paths,
            lambda e: fnmatchcase(e.name, wanted),
            lambda e: any(fnmatchcase(label, wanted) for label in e.labels),
            lambda e: any(fnmatchcase(each, pattern) for each in e.paths),
        )
        return next(filter(None, ([e for e in entries if test(e)] for test in tests)), [])

    def _shown(self, path: str) -> str:
        for root in (self._sys, os.path.realpath(self._sys)):
            if path.startswith(f"{root}/"):
                return "/sys" + path.removeprefix(root)
        return path


def _listed(entries: list[Entry]) -> str:
    more = ", ..." if len(entries) > MAX_LISTED else ""
    return ", ".join(map(str, entries[:MAX_LISTED])) + more or "none"


def _text(path: str) -> str:
    try:
        with open(path, errors="replace") as file:
            return file.read().strip()
    except OSError:
        return ""
