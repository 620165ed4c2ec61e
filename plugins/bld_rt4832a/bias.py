"""The RT4832A's LCD bias: one boost feeding a positive and a negative rail."""

from collections.abc import Iterator

from bld.plugin import Bias, Field, Line, Ports, Rails, Value, Waits
from bld_rt4832a import registers as r
from bld_rt4832a.cache import Cache
from bld_rt4832a.settings import PERIODIC_DELAY_MS, BiasTable, Pins

DISCHARGE_MS = 20
# The datasheet gives no time for the boost to start or to move.
BOOST_SETTLE_MS = 2
WAKE_MS = 20
FLOATING: dict[Field, Value] = {
    r.POSITIVE_WHEN_OFF: "float",
    r.POSITIVE_DISCHARGE: False,
    r.NEGATIVE_WHEN_OFF: "float",
    r.NEGATIVE_DISCHARGE: False,
}
FOR_PERIODIC = FLOATING | {r.DELAY_MS: PERIODIC_DELAY_MS}
"""Periodic mode switches the rails off and on with these settings, 20 or 33 times a second."""


class Rt4832aBias(Bias):
    positive_steps = r.POSITIVE_STEPS
    negative_steps = r.NEGATIVE_STEPS

    def __init__(self, table: BiasTable, pins: Pins, regs: Cache, ports: Ports) -> None:
        super().__init__(table)
        self._table = table
        self._regs = regs
        self._clock = ports.clock
        self._lines: tuple[Line, Line] | None = None
        if pins.enp and pins.enm:
            self._lines = ports.line("enp", pins.enp), ports.line("enm", pins.enm)
        self.keeps_order = table.chip_keeps_order
        self._delay_ms = table.delay_ms if self.keeps_order else 0
        self.configuration = table.register_values() | {r.DELAY_MS: self._delay_ms}
        self._for_steady = {field: self.configuration[field] for field in FOR_PERIODIC}
        self._when_off = {field: self.configuration[field] for field in FLOATING}
        self._waking = False
        """Periodic mode was told to end, and the wait for that is not known to be over."""

    def boost_v(self, positive_v: float, negative_v: float) -> float:
        return self._table.boost_for(positive_v, negative_v)

    def found(self) -> Rails:
        get = self._regs.get
        if get(r.BIAS_CONTROL) == "i2c":
            return Rails(bool(get(r.POSITIVE_ENABLE)), bool(get(r.NEGATIVE_ENABLE)))
        if self._lines is None:
            # Pin control is also left set with the pins low, as a way of being off.
            return Rails(False, False)
        return Rails(self._lines[0].get(), self._lines[1].get())

    def configure(self, positive_v: float, negative_v: float) -> None:
        regs, control = self._regs, self._table.control
        self._wait(self._leave_unseen_pins())
        # Rails that cycle keep the settings that they cycle with, until `sleep` is called.
        cycling = self._waking or regs.get(r.PERIODIC)
        self.configuration.update(regs.values(FOR_PERIODIC) if cycling else self._for_steady)
        rails = self.found()
        self._wait(self.set_voltages(positive_v, negative_v))
        # The source that takes over must first say what the present one says.
        if regs.get(r.BIAS_CONTROL) != control or control == "pins":
            self._command(rails, control)
        regs.set(self.configuration)
        regs.configured(self.configuration | {r.POSITIVE_V: positive_v, r.NEGATIVE_V: negative_v})

    def set_voltages(self, positive_v: float, negative_v: float) -> Iterator[float]:
        """The boost rises first and falls last, so that each write keeps the headroom."""
        live = any(self.found())
        boost = self.boost_v(positive_v, negative_v)
        register_0d = {r.BOOST_V: boost, r.DELAY_MS: self.configuration[r.DELAY_MS]}
        present = self._regs.get(r.BOOST_V)
        if not isinstance(present, int | float) or boost > present:
            self._regs.set(register_0d)
            if live:
                yield BOOST_SETTLE_MS
        rails: dict[Field, Value] = {r.POSITIVE_V: positive_v, r.NEGATIVE_V: negative_v}
        if any(self._regs.get(field) != volts for field, volts in rails.items()):
            self._regs.set(rails)
            if live:
                # Only its load pulls a rail towards ground: give it the time of a discharge.
                yield DISCHARGE_MS
        self._regs.set(register_0d)

    def switch(self, rails: Rails) -> Iterator[float]:
        before = self.found()
        # A chip that was never configured is switched by what controls it now, and discharged.
        if not any(rails):
            self._regs.set(self._when_off)
        self._command(rails, self._regs.get(r.BIAS_CONTROL))
        slews = self._table.positive_slew_mv_per_us, self._table.negative_slew_mv_per_us
        times = [
            BOOST_SETTLE_MS + r.POSITIVE_STEPS.high / slew if now else DISCHARGE_MS
            for was, now, slew in zip(before, rails, slews, strict=True)
            if was != now
        ]
        if times:
            yield sum(times) + self._delay_ms

    def sleep(self, sleeping: bool) -> Waits:
        regs, when = self._regs, self._table.power_saving
        saving = when == "always" or (sleeping and when == "asleep")
        if sleeping and self._table.sleeps_periodically:
            self.configuration.update(FOR_PERIODIC)
            regs.set({r.POWER_SAVING: saving, **FOR_PERIODIC, r.PERIODIC: True})
            return ()
        self._waking |= bool(regs.get(r.PERIODIC) or (regs.get(r.POWER_SAVING) and not saving))
        regs.set({r.PERIODIC: False, r.POWER_SAVING: saving})
        return self._become_steady() if self._waking else ()

    def _become_steady(self) -> Iterator[float]:
        yield WAKE_MS
        self.configuration.update(self._for_steady)
        # On a chip that was reset meanwhile, the cache's enable bits would raise the rails.
        if self._regs.intact():
            self._regs.set(self._for_steady)
        self._waking = False

    def _leave_unseen_pins(self) -> Iterator[float]:
        """Rails on pins that the board file does not name may be up: take them down, in order."""
        if self._lines is not None or self._regs.get(r.BIAS_CONTROL) == "i2c":
            return
        delay_ms = 0
        if self._table.order == "positive-first":
            delay_ms = next((ms for ms in (1, 2) if ms >= self._table.delay_ms), 5)
        off = {r.POSITIVE_ENABLE: False, r.NEGATIVE_ENABLE: False}
        self._regs.set({**self._when_off, **off, r.DELAY_MS: delay_ms})
        self._regs.set({r.BIAS_CONTROL: "i2c"})
        yield 2 * DISCHARGE_MS + delay_ms

    def _wait(self, waits: Waits) -> None:
        for milliseconds in waits:
            self._clock.sleep(milliseconds / 1000)

    def _command(self, rails: Rails, source: Value | None) -> None:
        if source == "i2c" or self._lines is None:
            self._regs.set({r.POSITIVE_ENABLE: rails.positive, r.NEGATIVE_ENABLE: rails.negative})
            return
        changes = list(zip(self._lines, rails, strict=True))
        for line, level in changes if rails.positive else reversed(changes):
            line.set(level)
