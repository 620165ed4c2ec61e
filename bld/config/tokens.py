"""As much of TOML's syntax as `tomllib` keeps to itself: where comments, strings and keys are."""

import re
import tomllib

# An unclosed string runs to the end, so that no text is scanned twice.
STRING = (
    r'"""(?:[^"\\]++|\\[\s\S]?|"(?!""))*+(?:"{3,5})?'
    r"|'''(?:[^']++|'(?!''))*+(?:'{3,5})?"
    r'|"(?:[^"\\\n]++|\\.?)*+"?'
    r"|'[^'\n]*+'?"
)
COMMENT = r"#[^\n]*+"
_TOKEN = rf"{STRING}|{COMMENT}|[^\s\"'#.=,{{}}\[\]]++|[\n=,{{}}\[\]]"

_Path = tuple[str | int, ...]


def key_lines(text: str) -> dict[_Path, int]:
    """The line on which each key and each item of a list first appears, in valid TOML."""
    lines: dict[_Path, int] = {}
    repeats: dict[_Path, int] = {}
    line = 1
    table: _Path = ()
    at: _Path = ()
    opened: list[tuple[_Path, int | None]] = []  # Each open list, with its position, or table.
    expecting, brackets = "key", 0
    for match in re.finditer(_TOKEN, text):
        token = match[0]
        if token == "\n":
            if not opened:
                at, expecting, brackets = table, "key", 0
        elif token[0] == "#":
            pass
        elif token == "[" and expecting != "value":
            at, expecting, brackets = (), "header", brackets + 1
        elif token == "]" and expecting == "header":
            if brackets == 2:
                repeats[at] = repeats.get(at, -1) + 1
                at = (*at, repeats[at])
                lines[at] = line
            table, brackets = at, 0
        elif token in ("]", "}"):
            del opened[-1:]
            expecting = "value"
        elif token == "=":
            expecting = "value"
        elif token == "," and opened:
            at, position = opened[-1]
            if position is None:
                expecting = "key"
            else:
                opened[-1] = at, position + 1
                at = (*at, position + 1)
        elif expecting != "value":
            at = (*at, repeats[at], _name(token)) if at in repeats else (*at, _name(token))
            lines.setdefault(at, line)
        else:
            lines.setdefault(at, line)
            if token == "[":
                opened.append((at, 0))
                at = (*at, 0)
            elif token == "{":
                opened.append((at, None))
                expecting = "key"
        line += token.count("\n")
    return lines


def _name(token: str) -> str:
    try:
        return next(iter(tomllib.loads(f"{token} = 0"))) if token[0] in "\"'" else token
    except tomllib.TOMLDecodeError:
        return token
