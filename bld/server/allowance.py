"""Allowances: the bytes that the daemon holds for its clients, counted against a bound."""

SMALL_BYTES = 8 * 1024
"""A client that holds less is never refused, whatever the others hold."""


class Allowance:
    def __init__(self, each: int, total: int) -> None:
        self.each, self.total = each, total
        self.held = 0


class Share:
    """One client's part of an allowance."""

    def __init__(self, allowance: Allowance) -> None:
        self.held = 0
        self._allowance = allowance

    def add(self, size: int) -> None:
        self.held += size
        self._allowance.held += size

    def has_room(self, size: int = 0, *, stretched: bool = False) -> bool:
        """Whether more may be added. What is added last may go beyond the bound.

        `stretched` allows a quarter more, for small things such as refusals.
        """
        if self.held + size < SMALL_BYTES:
            return True
        allowance = self._allowance
        # The last quarter is kept for clients that hold nothing.
        total = allowance.total * 3 // 4 if self.held else allowance.total
        scale = 1.25 if stretched else 1
        return self.held < allowance.each * scale and allowance.held < total * scale
