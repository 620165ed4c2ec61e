"""The values that a register field or a board-file key can take."""

import math
from collections.abc import Iterator

Value = bool | int | float | str

_SLACK = 1e-6


class Range:
    """Any number from `low` to `high`."""

    def __init__(self, low: float, high: float) -> None:
        self.low = low
        self.high = high

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high

    def __str__(self) -> str:
        return f"{self.low:.10g} to {self.high:.10g}"


class Steps:
    """Evenly spaced numbers: `first` has the code `first_code`, and each code adds `step`.

    The step is negative where the numbers fall as the code rises.
    """

    def __init__(self, first: float, last: float, step: float = 1, *, first_code: int = 0) -> None:
        self.first = first
        self.step = step
        self.low, self.high = sorted((first, last))
        self._first_code = first_code
        self._top = round((last - first) / step)

    def __contains__(self, value: float) -> bool:
        return abs(self.nearest(value) - value) < _SLACK

    def __iter__(self) -> Iterator[float]:
        return map(self._value, range(self._top + 1))

    def __str__(self) -> str:
        return f"{self.low:.10g} to {self.high:.10g} in steps of {abs(self.step):.10g}"

    def nearest(self, value: float) -> float:
        return self._value(math.floor(self._index(value) + 0.5))

    def at_most(self, value: float) -> float:
        """The highest step that is not above `value`, or the lowest step."""
        near = self.nearest(value)
        return near if near <= value + _SLACK else self.nearest(near - abs(self.step))

    def at_least(self, value: float) -> float:
        """The lowest step that is not below `value`, or the highest step."""
        near = self.nearest(value)
        return near if near >= value - _SLACK else self.nearest(near + abs(self.step))

    def encode(self, value: Value) -> int:
        if isinstance(value, str) or value not in self:
            raise ValueError(f"{value!r} is not one of {self}")
        return self._first_code + round(self._index(value))

    def decode(self, code: int) -> Value | None:
        """The code's value, or None for a code that has none."""
        index = code - self._first_code
        return self._value(index) if 0 <= index <= self._top else None

    def _index(self, value: float) -> float:
        return (min(max(value, self.low), self.high) - self.first) / self.step

    def _value(self, index: int) -> float:
        return round(self.first + index * self.step, 6)


class Choice:
    """Values listed in the order of their codes. None marks a code that must not be used."""

    def __init__(self, *by_code: Value | None) -> None:
        self._by_code = by_code

    def __contains__(self, value: Value) -> bool:
        return value in self._by_code

    def __iter__(self) -> Iterator[Value]:
        return iter(dict.fromkeys(value for value in self._by_code if value is not None))

    def __str__(self) -> str:
        return ", ".join(f'"{v}"' if isinstance(v, str) else str(v).lower() for v in self)

    def encode(self, value: Value) -> int:
        if value not in self:
            raise ValueError(f"{value!r} is not one of {self}")
        return self._by_code.index(value)

    def decode(self, code: int) -> Value | None:
        """The code's value, or None for a code that has none."""
        return self._by_code[code] if code < len(self._by_code) else None
