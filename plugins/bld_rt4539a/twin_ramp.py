"""How the RT4539A twin's light moves: the slope and its filter, the fade, and the soft start."""

import math

_SLOPES_S = (0, 0.001, 0.008, 0.128, 0.256, 0.512, 0.768, 1.024)
_FILTER_TAILS = (0, 1 / 16, 1 / 8, 1 / 4)
"""The last share of a slope, which a filter rounds off so that it takes twice as long."""
# The fastest fade and soft start, of 0.5 and 1 µs a step, are taken as immediate.
_FADE_STEPS_US = (0, 1, 2, 4, 8, 16, 32, 64)
_SOFT_START_STEPS_US = (0, 16, 128, 512)
_DC = 4


class Ramp:
    """Positions are shares of the top code. A new ramp is a chip that has just been powered."""

    def __init__(self) -> None:
        self.target = self._origin = 0.0
        self._start = -math.inf
        self._seconds = self._tail = 0.0
        self._soft_start: tuple[float, float] | None = None
        """When the light first came on, and how long the soft start takes to reach the top."""

    def head_for(self, t: float, target: float, registers: bytes) -> None:
        timing = registers[0x06]
        steps = 2 ** (8 + min(registers[0x03] & 0x07, 4)) - 1
        self._origin, self.target, self._start = self.position(t), target, t
        self._seconds, self._tail = _SLOPES_S[timing >> 3 & 0x07], _FILTER_TAILS[timing >> 6]
        if registers[0x00] & 0x07 == _DC:
            fade_s = abs(target - self._origin) * steps * _FADE_STEPS_US[timing & 0x07] / 1e6
            if fade_s > self._seconds * (1 + self._tail):
                self._seconds, self._tail = fade_s, 0
        if target and self._soft_start is None:
            self._soft_start = t, steps * _SOFT_START_STEPS_US[registers[0x08] & 0x03] / 1e6

    def jump(self, target: float) -> None:
        self.target, self._start = target, -math.inf

    def finish(self) -> None:
        self._start = -math.inf
        if self._soft_start is not None:
            self._soft_start = -math.inf, 0

    def position(self, t: float) -> float:
        position = self.target
        if t + 1e-9 < self._start + self._seconds * (1 + self._tail):
            done = (t - self._start) / self._seconds
            if (late := done - (1 - self._tail)) > 0:
                done -= late * late / (4 * self._tail)
            position = self._origin + done * (self.target - self._origin)
        if self._soft_start is not None and (seconds := self._soft_start[1]):
            return min(position, (t + 1e-9 - self._soft_start[0]) / seconds)
        return position
