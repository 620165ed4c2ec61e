"""From a file, as editors really save it, to TOML's tables."""

import codecs
import os
import re
import stat
import tomllib
from typing import Any

from bld.config.report import Report, shown
from bld.config.tokens import COMMENT, STRING

MAX_BYTES = 1 << 20
MAX_DEPTH = 32
MAX_TABLES = 50_000
TOO_LARGE = "is larger than 1 MiB, the limit for a board file"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WIDE_SPACES = "\xa0\u2000-\u200a\u202f\u3000\f"
_INVISIBLE = "\ufeff\u200b-\u200f\u2060\x1a"
_NOISE = re.compile(f"({STRING})|([{_WIDE_SPACES}])|{COMMENT}|[{_INVISIBLE}]")
_CLOSED_STRING = "\"[^\"]*+\"|'[^']*+'"

# Slips whose meaning is plain enough to read on and find the other errors, but not to run on.
_SLIPS = (
    (
        "[\u201c-\u201f\u2018-\u201b\xab\xbb]",
        '"',
        'curly quotes, as a word processor makes them; use straight ones: "',
    ),
    (
        r"(=[ \t]*+[-+]?\d++),(?=\d++[ \t]*+(?:[,}\n]|\Z))",
        r"\1.",
        "a decimal comma, or one between thousands; write numbers like 5.5 and 63400",
    ),
    ("[\u2212\u2010-\u2014](?=\\d)", "-", "a typographic dash; use a plain minus sign: -"),
)


def read_text(path: str) -> str:
    try:
        data = _read_bytes(path)
    except FileNotFoundError:
        problem = "no such file; `bld init CHIP...` prints a board file to start from"
    except IsADirectoryError:
        problem = "is a folder; name the board file in it"
    except PermissionError:
        problem = "permission denied; make the file and its folders readable for this user"
    except (OSError, ValueError) as error:
        problem = f"cannot be read: {getattr(error, 'strerror', None) or error}"
    else:
        if len(data) <= MAX_BYTES:
            return _decode(data)
        problem = TOO_LARGE
    raise Report(path).failure(problem)


def _read_bytes(path: str) -> bytes:
    mode = os.stat(path).st_mode
    if stat.S_ISCHR(mode) or stat.S_ISBLK(mode):
        raise ValueError("it is a device, not a file")
    # A FIFO that nobody writes would block a plain open for ever; opened so, it reads as empty.
    with open(path, "rb", opener=lambda name, flags: os.open(name, flags | os.O_NONBLOCK)) as file:
        os.set_blocking(file.fileno(), True)
        return file.read(MAX_BYTES + 1)


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    return data.decode(encoding, errors="replace")


def tidy(text: str) -> str:
    """The text without a byte-order mark, and with one kind of line end."""
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def parse_tables(text: str, report: Report) -> dict[str, Any]:
    """Raises `BoardError` where the syntax leaves nothing to read on."""
    # Comments go first: what they hold, in whatever code page, must not matter.
    code = _NOISE.sub(lambda match: match[1] or (" " if match[2] else ""), text)
    if "\0" in code:
        raise report.failure("is not a text file: it holds NUL bytes; save it as UTF-8")
    if "\ufffd" in code:
        line = code.count("\n", 0, code.index("\ufffd")) + 1
        report.add((), "text outside a comment is not UTF-8; save the file as UTF-8", line=line)
        raise report.failure()
    try:
        return _parse(code, report)
    except tomllib.TOMLDecodeError:
        code = _mend(code, report)
    try:
        return _parse(code, report)
    except tomllib.TOMLDecodeError as error:
        _explain(error, code, report)
        raise report.failure() from None


def _parse(code: str, report: Report) -> dict[str, Any]:
    skeleton = re.sub(STRING, "s", code)
    if _too_deep(skeleton):
        raise report.failure(f"is nested more than {MAX_DEPTH} levels deep, which is the limit")
    # Each table costs `tomllib` about a kilobyte. A point in a number is counted too, harmlessly.
    if sum(map(skeleton.count, ".[{")) > MAX_TABLES:
        raise report.failure(f"has more than {MAX_TABLES} tables and lists, which is the limit")
    try:
        tables = tomllib.loads(code)
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise report.failure("holds a number with thousands of digits") from None
    report.text = code
    return tables


def _too_deep(skeleton: str) -> bool:
    """`tomllib` recurses on brackets, and takes quadratic time and memory over a dotted key."""
    depth = 0
    for bracket in re.finditer(r"[][{}]", skeleton):
        depth += 1 if bracket[0] in "[{" else -1
        if depth > MAX_DEPTH:
            return True
    return re.search(rf"(?:\.[^.,=\n]*+){{{MAX_DEPTH}}}", skeleton) is not None


def _mend(code: str, report: Report) -> str:
    lines = code.split("\n")
    for slip, mended, message in _SLIPS:
        pattern = re.compile(slip)
        for index, line in enumerate(lines):
            if pattern.search(line) and pattern.search(re.sub(_CLOSED_STRING, "s", line)):
                report.add((), f"{_key_of(line)}{message}", line=index + 1)
                lines[index] = pattern.sub(mended, line)
    return "\n".join(lines)


def _key_of(line: str) -> str:
    match = re.match(r"\s*+([\w.-]{1,80})\s*+=", line)
    return f"{match[1]}: " if match else ""


def _explain(error: tomllib.TOMLDecodeError, code: str, report: Report) -> None:
    place = re.search(r" \(at line (\d+), column (\d+)\)$", str(error))
    cause = str(error).rpartition(" (at ")[0][:200]
    number = int(place[1]) if place else code.rstrip().count("\n") + 1
    line = code.split("\n")[number - 1]
    value = line[: int(place[2]) if place else None].rpartition("=")[0]
    value = re.split("[,}]", line[len(value) + 1 :])[0].strip() if value else ""
    if "twice" in cause or "overwrite" in cause or "Duplicate" in cause:
        advice = "this key or table is already given above; keep one"
    elif line.lstrip().startswith("```"):
        advice = "this is a Markdown code fence; delete the lines that start with ```"
    elif value.lower() in ("true", "false", "yes", "no"):
        advice = "write true or false, in lower case"
    elif re.fullmatch(r"[-+]?[\d.]++ ?[A-Za-zµ%]++", value):
        advice = "write the number alone; its unit is in the key's name"
    elif re.fullmatch(r"[A-Za-z/][\w/:.-]*+", value):
        advice = f"text needs quotes: {shown(value)}"
    else:
        advice = f"see {shown(line.strip())}"
    report.add((), f"{_key_of(line)}not valid TOML ({cause}); {advice}", line=number)
