"""The flash of the RT4832A twin: Table 6, the timeout, Txmask and the VIN monitor."""

import math
from collections.abc import Callable, Mapping
from typing import Any

INPUT_VOLTAGE, TXMASK_EVENT, TIMEOUT = 0x10, 0x08, 0x02
"""Flags in register 0B."""

_OVER_VOLTAGE = 0x40
_SHUTDOWNS = 0x20 | 0x04 | 0x01  # The two shorts, and over-temperature.


class FlashModel:
    """Call `advance` before each change of its inputs, and `update` after it."""

    def __init__(
        self, state: Any, board: Mapping[str, Any] | None, violation: Callable[[str], None]
    ) -> None:
        self._state = state
        self._regs = state.registers
        self._board = board
        self._violation = violation
        self._t = math.inf
        """Charge is counted up to this time, which the first input brings."""
        self._timeout_at = math.inf
        self._lowered = False
        self.last_pulse: dict[str, Any] | None = None
        self.ma = self.peak_ma = self._torch_ma() if self._torch_is_on() else 0.0

    def advance(self, t: float) -> None:
        if self.ma:
            self._state.flash_mas += self.ma * max(min(t, self._timeout_at) - self._t, 0)
        if t + 1e-9 >= self._timeout_at:
            self._end(self._timeout_at)
            self._state.flags |= TIMEOUT
        self._t = t

    def strobe_changed(self, t: float, conditions: int, txmask_high: bool) -> None:
        armed = self._regs[0x0A] & 0x06 == 0x06 and bool(self._regs[0x09] & 0x10)
        if armed and not self._state.strobe and self._pulsing():
            self._end(t)
            self._state.flags |= TIMEOUT
        self.update(t, conditions, txmask_high, fire=armed and bool(self._state.strobe))

    def update(self, t: float, conditions: int, txmask_high: bool, *, fire: bool = False) -> None:
        """`conditions` holds the flags of 0B whose cause is present."""
        control, mode = self._regs[0x09], self._regs[0x0A]
        shut_down = conditions & (_SHUTDOWNS | (_OVER_VOLTAGE if self._regs[0x08] & 0x08 else 0))
        low_battery = conditions & INPUT_VOLTAGE and control & 0x01
        may_pulse = (
            mode & 0x06 == 0x06
            and (not control & 0x10 or self._state.strobe)
            and not shut_down
            and not (low_battery and control & 0x02)
        )
        before = self.ma
        if self._pulsing() and (fire or not may_pulse):
            self._end(t)
        if fire and may_pulse:
            self._start(t)
        if self._pulsing():
            self._lowered |= bool(low_battery)
            masked = control & 0x04 and txmask_high == bool(control & 0x08)
            self._run_pulse(bool(masked or conditions & TXMASK_EVENT))
            self._check("max_flash_ma", self.ma, self.ma > before or fire)
        else:
            self.ma = self._torch_ma() if self._torch_is_on() and not shut_down else 0.0
            self._check("max_torch_ma", self.ma, self.ma != before)
        self.peak_ma = max(self.peak_ma, self.ma)

    def _start(self, t: float) -> None:
        timeout_ms = 32 * ((self._regs[0x07] & 0x1F) + 1)
        self._timeout_at = t + timeout_ms / 1000
        self._lowered = False
        self._state.pulses += 1
        self.last_pulse = {"start": t, "end": None, "current": 0.0, "masked": False}
        self._check("max_duration_ms", timeout_ms, self._board is not None)

    def _run_pulse(self, masked: bool) -> None:
        assert self.last_pulse is not None
        self.ma = 100.0 * min((self._regs[0x06] & 0x0F) + 1, 15)
        if masked or self._lowered:
            self.ma = min(self.ma, self._torch_ma())
        if masked:
            self._state.flags |= TXMASK_EVENT
            self.last_pulse["masked"] = True
        self.last_pulse["current"] = max(self.last_pulse["current"], self.ma)

    def _end(self, t: float) -> None:
        assert self.last_pulse is not None
        self.last_pulse["end"] = t
        self._timeout_at = math.inf
        self.ma = 0.0

    def _pulsing(self) -> bool:
        return self._timeout_at < math.inf

    def _torch_is_on(self) -> bool:
        waits_for_strobe = self._regs[0x09] & 0x10 and not self._state.strobe
        return self._regs[0x0A] & 0x06 == 0x02 and not waits_for_strobe

    def _torch_ma(self) -> float:
        return 25.0 * min(int(self._regs[0x06] >> 4) + 1, 15)

    def _check(self, key: str, value: float, is_new: bool) -> None:
        if not (value and is_new):
            return
        if self._board is None:
            self._violation("the flash LED is lit on a board that has no flash")
        elif value > self._board[key]:
            self._violation(f"the flash is at {value:g}, over {key} = {self._board[key]:g}")
