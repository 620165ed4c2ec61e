"""What `bld top` and `bld demo` draw with."""

from rich.bar import Bar
from rich.table import Table
from rich.text import Text

from bld.text import printable


def bar(value: float, full: float, color: str) -> Bar:
    return Bar(full or 1, 0, value, color=color, bgcolor="grey15")


def text(words: object, style: str = "") -> Text:
    """One line, with no markup or control character obeyed."""
    return Text(printable(words), style, no_wrap=True, overflow="ellipsis")


def grid(columns: int, *, stretch: int, right: tuple[int, ...] = ()) -> Table:
    """A bare table whose column `stretch` takes the spare width."""
    table = Table.grid(padding=(0, 2), expand=True)
    for index in range(columns):
        table.add_column(
            ratio=1 if index == stretch else None,
            justify="right" if index in right else "left",
            no_wrap=True,
        )
    return table
