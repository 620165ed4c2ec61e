"""Collecting what is wrong with a board file, and wording it."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from bld.config.tokens import key_lines
from bld.errors import BldError
from bld.text import printable

MAX_FINDINGS = 1000
MAX_LISTED = 40

Path = tuple[str | int, ...]
"""The keys and list positions that lead to a value."""


class BoardError(BldError):
    """A board file cannot be used. The message lists every problem, one a line."""


class _Finding(NamedTuple):
    at: Path
    message: str
    warning: bool
    line: int | None


class Report:
    """The errors and warnings of one file."""

    def __init__(self, path: str, text: str = "") -> None:
        self.text = text
        self.error_count = 0
        self.refused: set[Path] = set()
        self._path = path
        self._findings: list[_Finding] = []

    def add(
        self, at: Path, message: str, *, warning: bool = False, line: int | None = None
    ) -> None:
        self._findings.append(_Finding(at, message, warning, line))
        if warning:
            return
        self.error_count += 1
        self.refused.add(at)
        if self.error_count >= MAX_FINDINGS:
            raise self.failure(f"stopped after {MAX_FINDINGS} errors")

    def failure(self, last_word: str | None = None) -> BoardError:
        """The errors so far, and perhaps a last one about the file as a whole."""
        last = [printable(f"{self._path}: {last_word}")] if last_word else []
        return BoardError("\n".join((*self.lines(warnings=False), *last)))

    def lines(self, *, warnings: bool) -> tuple[str, ...]:
        """The warnings or the errors, in the order of the file."""
        findings = [finding for finding in self._findings if finding.warning == warnings]
        known = key_lines(self.text) if any(finding.at for finding in findings) else {}
        lines = []
        for at, message, _, line in findings:
            nearest = (known.get(at[:length]) for length in range(len(at), 0, -1))
            line = line or next(filter(None, nearest), 0)
            place = f"{self._path}:{line}" if line else self._path
            lines.append((line, printable(": ".join(filter(None, (place, dotted(at), message))))))
        return tuple(dict.fromkeys(text for _, text in sorted(lines, key=lambda pair: pair[0])))


def dotted(at: Path) -> str:
    """A path as `panels.main.on[0].bias`."""
    text = ""
    for part in at:
        if isinstance(part, int):
            text += f"[{part}]"
        else:
            text += "." + (part if re.fullmatch(r"[A-Za-z0-9_-]{1,80}", part) else shown(part))
    return text.removeprefix(".")


def shown(value: object) -> str:
    """A value as the board file would spell it, kept short."""
    if isinstance(value, str):
        import json

        return json.dumps(value if len(value) <= 60 else value[:57] + "...", ensure_ascii=False)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and value.bit_length() > 64:
        return "a huge number"
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "a table"
    return str(value)


def closest(word: str, known: Iterable[str]) -> str | None:
    """The known word that was probably meant."""
    import difflib

    folded = {name.lower(): name for name in known}
    word = word[:80].lower()
    with_unit = [name for name in folded if word and name.rpartition("_")[0] == word]
    matches = with_unit or difflib.get_close_matches(word, folded, n=1, cutoff=0.7)
    return folded[matches[0]] if matches else None


def alternatives(word: str, known: Iterable[str]) -> str:
    """A suggestion if there is one, and what is allowed."""
    names = list(known)
    listed = ", ".join(names[:MAX_LISTED]) + (", ..." if len(names) > MAX_LISTED else "")
    meant = closest(word, names)
    return (f"did you mean {shown(meant)}? " if meant else "") + f"allowed: {listed or 'none'}"
