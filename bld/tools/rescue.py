"""The rescue of one device that no daemon drives: STRB, then the bus, then EN."""

import contextlib
import time
from collections.abc import Callable
from functools import partial
from threading import Thread
from typing import NamedTuple, TypeVar

from bld.config.copy import may_flash
from bld.hardware.clock import Clock
from bld.hardware.interfaces import HardwareError, Line, PortUnavailable
from bld.hardware.ports import confirm_low
from bld.plugin import Driver, Rails
from bld.plugin.offline import finish

T = TypeVar("T")

LINE_S = 0.5
BUS_S = 1.0
"""How long a line and a bus may take while there is another way to go dark."""
PATIENCE_S = 20.0
"""The same where there is none."""
GRACE_S = 0.3
"""How long a bus that fails is tried again, before EN is dropped."""
DISCHARGE_S = 0.05


class Finding(NamedTuple):
    text: str
    safe: bool = True
    routine: bool = False


class _StaysLit(HardwareError):
    """The chip answers, and says that its flash is on."""


class Rescue:
    """`dark` and `railed` say afterwards what is known: no flash is lit, and no rail is alone."""

    def __init__(self, driver: Driver, supply: Line | None, *, rails: bool) -> None:
        self.dark = not may_flash(driver)
        self.railed = driver.bias is None or not rails
        self._alone = rails
        self._driver = driver
        self._switches = [line for line in (driver.enable, supply) if line is not None]

    def run(self, *, may_be_lit: bool, may_be_alone: bool) -> list[Finding]:
        """Dropping EN blanks the chip's panel, so it takes one of these two reasons."""
        driver, findings, cut = self._driver, [], False
        may_be_lit, may_be_alone = may_be_lit and not self.dark, may_be_alone and not self.railed
        if driver.flash is not None:
            with contextlib.suppress(Exception):
                cut = _within(LINE_S, driver.flash.cut)
        urgent = bool(self._switches) and ((may_be_lit and not cut) or may_be_alone)
        try:
            if not self.dark:
                _within(BUS_S if cut or urgent else PATIENCE_S, self._put_out, retry=urgent)
                self.dark = True
                findings.append(Finding("the flash is off", routine=True))
            if not self.railed:
                findings += self._lower_lone_rail(BUS_S, retry=may_be_alone)
                self.railed = True
        except HardwareError as error:
            if isinstance(error, _StaysLit) and self._alone:
                # STRB has no say over a light that someone else switched on.
                may_be_lit, cut = True, cut and may_be_lit
            findings.append(self._without_bus(error, cut, may_be_lit and not cut, may_be_alone))
        return findings

    def _put_out(self) -> None:
        self._driver.safe_off()
        if self._driver.flash is not None and self._driver.flash.lit():
            self._forget()
            raise _StaysLit("the flash stays lit after it was switched off")

    def _lower_lone_rail(self, seconds: float, *, retry: bool) -> list[Finding]:
        bias = self._driver.bias
        assert bias is not None
        if len({*_within(seconds, bias.found, retry=retry)}) == 1:
            return []
        # The other rail may have been switched off a moment ago, and must be down first.
        time.sleep(bias.settings.delay_ms / 1000 + DISCHARGE_S)

        def lower() -> None:
            finish(bias.switch(Rails(False, False)), Clock())
            self._forget()
            if any(bias.found()):
                raise HardwareError("a rail stays on after it was switched off")

        _within(seconds, lower, retry=True)
        return [Finding("one rail was on alone, and is now off")]

    def _forget(self) -> None:
        """The cache trusts a write that was lost, so that the next try would skip it."""
        if self._driver.registers is not None:
            self._driver.registers.forget()

    def _without_bus(self, error: HardwareError, cut: bool, lit: bool, alone: bool) -> Finding:
        lit, was_dark = lit and not self.dark, self.dark
        needed, trusted = lit or alone, not isinstance(error, PortUnavailable)
        why = "the off write has no effect" if isinstance(error, _StaysLit) else "no answer"
        down = any(map(_reads_low, self._switches))
        if down and (needed or trusted):
            self.dark = self.railed = True
            return Finding("the chip is powered down, so its flash is off", routine=True)
        # EN may be on an expander on the dead bus, and then the supply is what is left.
        for line in self._switches if needed else ():
            try:
                _within(LINE_S, partial(confirm_low, line))
            except HardwareError as second:
                error = HardwareError(f"{error}; and a line that powers it: {second}")
            else:
                self.dark = self.railed = True
                return Finding(f"{why}, so the whole chip was powered down: {error}")
        if was_dark:
            return Finding(f"cannot tell whether a rail is on alone: {error}", safe=not alone)
        if cut:
            return Finding(f"{why}, so only its strobe line was dropped: {error}", safe=False)
        return Finding(f"cannot switch the flash off: {error}", safe=False)


def _reads_low(line: Line) -> bool:
    try:
        return not _within(LINE_S, line.get)
    except HardwareError:
        return False


def _within(seconds: float, action: Callable[[], T], *, retry: bool = False) -> T:
    """Run it on a thread that may hang. With `retry`, outlast a short bus error."""
    results: list[T] = []
    errors: list[Exception] = []

    def attempt() -> None:
        give_up_at = time.monotonic() + GRACE_S
        while not (results or errors):
            try:
                results.append(action())
            except Exception as error:
                if (retry or isinstance(error, _StaysLit)) and time.monotonic() < give_up_at:
                    time.sleep(0.02)
                else:
                    errors.append(error)

    thread = Thread(target=attempt, daemon=True)
    thread.start()
    thread.join(seconds)
    if results:
        return results[0]
    error = errors[0] if errors else HardwareError("its bus hangs")
    raise error if isinstance(error, HardwareError) else HardwareError(repr(error))
