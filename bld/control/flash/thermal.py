"""A flash's thermal budget: a rest after each shot, and charge over a window."""

import math
from collections.abc import Callable

from bld.control.wanted.state import Burning, FlashRecord
from bld.plugin import FlashSettings
from bld.protocol.errors import Cooldown, Limit

SLOTS = 64


class Thermal:
    """Charge is booked in slots, each counted until a whole window after its end.

    That bounds the memory, and errs on the cool side by at most one slot.
    """

    def __init__(
        self, settings: FlashSettings, record: FlashRecord, keep: Callable[[], None]
    ) -> None:
        self.settings = settings
        self.record = record
        self._keep = keep

    @property
    def full_pulse_mas(self) -> float:
        return self.settings.max_flash_ma * self.settings.max_duration_ms / 1000

    @property
    def budget_mas(self) -> float:
        torch = self.settings.max_torch_ma * self.settings.budget_window_s / 2
        return self.settings.budget_mas or max(torch, 2 * self.full_pulse_mas)

    def left_mas(self, now: float) -> float:
        self.record.charges = {
            until: mas for until, mas in self.record.charges.items() if until > now
        }
        return max(0.0, self.budget_mas - sum(self.record.charges.values()))

    def book(self, current_ma: float, start: float, end: float) -> None:
        window = self.settings.budget_window_s
        slot_s = window / SLOTS
        for slot in range(math.floor(start / slot_s), math.floor(end / slot_s) + 1):
            lit_s = min(end, (slot + 1) * slot_s) - max(start, slot * slot_s)
            until = (slot + 1) * slot_s + window
            self.record.charges[until] = self.record.charges.get(until, 0) + current_ma * max(
                lit_s, 0
            )
        if self.record.burning is not None:
            self.record.burning.since = max(self.record.burning.since, end)
        self._keep()

    def note_burning(self, burning: Burning | None) -> None:
        """Set before anything lights, and cleared only when it is known to be dark."""
        self.record.burning = burning
        self._keep()

    def book_leftover(self, now: float) -> None:
        """What may have burnt unseen, as when a process was killed, is dark by now."""
        if (burning := self.record.burning) is not None:
            now = burning.until or now
            longest = burning.timeout_s or self.settings.budget_window_s
            end = now if burning.mode != "pulse" else min(now, burning.since + longest)
            self.book(burning.current_ma, max(burning.since, end - longest), end)
            if burning.mode != "torch":
                self.rest_from(end)
            self.note_burning(None)

    def rest_from(self, end: float) -> None:
        self.record.rested_at = end + self.settings.cooldown_ms / 1000
        self._keep()

    def rest_s(self, charge_mas: float) -> float:
        """A pre-flash's share of the cool-down, which is for a pulse at the board's limits."""
        return self.settings.cooldown_ms / 1000 * charge_mas / self.full_pulse_mas

    def wait_ms(self, now: float, charge_mas: float, *, pulse: bool) -> float:
        """How long until this charge is allowed, if the LED stays dark."""
        self.left_mas(now)
        ready = max(now, self.record.rested_at) if pulse else now
        excess = sum(self.record.charges.values()) + charge_mas - self.budget_mas
        for until, mas in sorted(self.record.charges.items()):
            if excess <= 1e-9:
                break
            ready, excess = max(ready, until), excess - mas
        return float(math.ceil((ready - now) * 1000 - 1e-6))

    def admit(self, now: float, charge_mas: float, *, pulse: bool, at: float | None = None) -> None:
        """Refuse a charge that is not allowed now, or by the time `at`."""
        if charge_mas > self.budget_mas + 1e-9:
            raise Limit(
                f"{charge_mas:g} mA·s is more than the thermal budget, {self.budget_mas:g} mA·s;"
                " lower the current or the duration"
            )
        ahead_ms = 0 if at is None else max(at - now, 0) * 1000
        if (wait := self.wait_ms(now, charge_mas, pulse=pulse)) > ahead_ms + 1e-6:
            raise Cooldown(f"the flash must cool; try again in {wait:.0f} ms", retry_after_ms=wait)
