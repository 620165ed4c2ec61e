"""The one-wire receiver of the RT4531 twin. Times are in µs."""

from collections.abc import Callable

_FRAME_BITS = 24
_ADDRESS = 0x2F
_LONGEST_US = 360


class Receiver:
    """Turns the lengths of the line's phases into frames."""

    def __init__(self, violation: Callable[[str], None]) -> None:
        self._violation = violation
        self.keeps_broken_frame = False
        """An idle line ends no frame, so that the next one's bits complete it."""
        self.reset()

    def reset(self) -> None:
        self.bits = 0
        """How many bits of the frame have come."""
        self._word = 0
        self._low_us: float | None = None
        self._spoilt = False

    def fell(self, high_us: float) -> None:
        """A high phase is over: a bit is complete, unless the line was idle."""
        low_us, self._low_us = self._low_us, None
        if low_us is None:
            if high_us < 3:
                self._spoil(f"a frame starts after a high of {high_us:.1f} µs")
            return
        short, long = sorted((low_us, high_us))
        if not (2 <= short <= 180 and 2 * short <= long <= _LONGEST_US):
            self._spoil(f"a bit is low for {low_us:.1f} µs and high for {high_us:.1f} µs")
        if high_us > _LONGEST_US and not self.keeps_broken_frame:
            self.reset()
        else:
            self._word = self._word << 1 | (high_us > low_us)
            self.bits += 1

    def rose(self, low_us: float) -> int | None:
        """A low phase is over. Returns the 16 data bits, if it ended a good frame."""
        if self.bits < _FRAME_BITS:
            self._low_us = low_us
            return None
        if low_us < 3:
            self._spoil(f"a frame ends with a low of {low_us:.1f} µs")
        if self._word >> 16 != _ADDRESS and not self._spoilt:
            self._spoilt = True
            self._violation(f"a one-wire frame is for the address {self._word >> 16:02X}, not 2F")
        data = None if self._spoilt else self._word & 0xFFFF
        self.reset()
        return data

    def _spoil(self, text: str) -> None:
        if not self._spoilt:
            self._violation(f"one-wire timing out of tolerance: {text}")
        self._spoilt = True
