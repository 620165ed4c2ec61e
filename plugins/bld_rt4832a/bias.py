"""The RT4832A's LCD bias: one boost feeding a positive and a negative rail."""

from collections.abc import Iterator

from bld.plugin import Bias, Field, Line, Ports, Rails, Registers, Value
from bld_rt4832a import registers as r
from bld_rt4832a.settings import BiasTable, Pins

DISCHARGE_MS = 20
# The datasheet gives no time for the boost to start or to move.
BOOST_SETTLE_MS = 2


class Rt4832aBias(Bias):
    positive_steps = r.POSITIVE_STEPS
    negative_steps = r.NEGATIVE_STEPS

    def __init__(self, table: BiasTable, pins: Pins, regs: Registers, ports: Ports) -> None:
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

    def boost_v(self, positive_v: float, negative_v: float) -> float:
        return self._table.boost_for(positive_v, negative_v)

    def found(self) -> Rails:
        get = self._regs.get
        if get(r.BIAS_CONTROL) == "i2c":
            return Rails(bool(get(r.POSITIVE_ENABLE)), bool(get(r.NEGATIVE_ENABLE)))
        if self._lines is None:
            # Someone chose pins that we cannot see, and would do so only to switch the rails on.
            return Rails(True, True)
        return Rails(self._lines[0].get(), self._lines[1].get())

    def configure(self, positive_v: float, negative_v: float) -> None:
        rails = self.found()
        for milliseconds in self.set_voltages(positive_v, negative_v):
            self._clock.sleep(milliseconds / 1000)
        # The source that takes over must first say what the present one says.
        if self._regs.get(r.BIAS_CONTROL) != self._table.control or self._table.control == "pins":
            self._command(rails)
        self._regs.set(self.configuration)

    def set_voltages(self, positive_v: float, negative_v: float) -> Iterator[float]:
        """The boost rises first and falls last, so that each write keeps the headroom."""
        live = any(self.found())
        boost = self.boost_v(positive_v, negative_v)
        present = self._regs.get(r.BOOST_V)
        if not isinstance(present, int | float) or boost > present:
            self._regs.set({r.BOOST_V: boost, r.DELAY_MS: self._delay_ms})
            if live:
                yield BOOST_SETTLE_MS
        rails: dict[Field, Value] = {r.POSITIVE_V: positive_v, r.NEGATIVE_V: negative_v}
        if any(self._regs.get(field) != volts for field, volts in rails.items()):
            self._regs.set(rails)
            if live:
                # Only its load pulls a rail towards ground: give it the time of a discharge.
                yield DISCHARGE_MS
        self._regs.set({r.BOOST_V: boost, r.DELAY_MS: self._delay_ms})

    def switch(self, rails: Rails) -> Iterator[float]:
        before = self.found()
        self._command(rails)
        slews = self._table.positive_slew_mv_per_us, self._table.negative_slew_mv_per_us
        times = [
            BOOST_SETTLE_MS + r.POSITIVE_STEPS.high / slew if now else DISCHARGE_MS
            for was, now, slew in zip(before, rails, slews, strict=True)
            if was != now
        ]
        if times:
            yield sum(times) + self._delay_ms

    def sleep(self, sleeping: bool) -> None:
        saving = self._table.power_saving
        self._regs.set(
            {
                r.PERIODIC: sleeping,
                r.POWER_SAVING: saving == "always" or (sleeping and saving == "asleep"),
            }
        )

    def _command(self, rails: Rails) -> None:
        if self._table.control == "i2c" or self._lines is None:
            self._regs.set({r.POSITIVE_ENABLE: rails.positive, r.NEGATIVE_ENABLE: rails.negative})
            return
        changes = list(zip(self._lines, rails, strict=True))
        for line, level in changes if rails.positive else reversed(changes):
            line.set(level)
