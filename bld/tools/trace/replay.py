"""Playing a trace into twins, to see the currents and voltages that it caused."""

import contextlib
import math
from collections import deque
from collections.abc import Iterable

from bld.config.model import Board, DeviceConfig
from bld.hardware.clock import SteppedClock
from bld.hardware.owners import SUPPLY
from bld.plugin import (
    HardwareError,
    I2cAddress,
    LineAddress,
    PwmAddress,
    SysfsAddress,
    UartAddress,
)
from bld.sim import SimError, Simulator
from bld.tools.trace.reader import (
    Entry,
    GpioRecord,
    I2cRecord,
    PwmRecord,
    Record,
    SysfsRecord,
    TraceError,
    UartRecord,
)
from bld.tools.trace.waves import Signal, Waves

# A twin moves by itself after a write: a slew, a ramp, a timeout. So it is watched for a while,
# at times that lie further apart as the write recedes.
FINEST_S = 0.0001
SPACING = 1 / 32
WATCH_S = 60.0
TAIL_S = 0.05
# The steps of a software ramp are many and alike, so they are watched as if they were this old.
STEP_AGE_S = 0.064


class _Chip:
    """One twin, on a clock of its own, as sending on a UART takes time."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.due = math.inf
        self._written_at = 0.0
        self._recent: deque[tuple[float, object]] = deque(maxlen=2)
        self._clock = SteppedClock()
        self._sim = Simulator(self._clock)

    def wire(self, config: DeviceConfig) -> None:
        """A chip outlives a reload, whatever became of its settings."""
        self._sim.add(self.name, config.plugin, config.settings)

    def sample(self, t: float, waves: Waves) -> None:
        self._advance(t)
        seen = self._sim.inspect(self.name)
        for key in ("positive_v", "negative_v", "backlight_ma", "flash_ma"):
            if key in seen:
                signal = Signal(self.name, key, "V" if key.endswith("_v") else "mA")
                waves.change(t, signal, round(seen[key], 4))
        age = t - self._written_at
        self.due = t + max(FINEST_S, age * SPACING) if age < WATCH_S else math.inf

    def play(self, t: float, record: Record) -> None:
        self._advance(t)
        if getattr(record, "op", None) != "read":
            target = [getattr(record, key, None) for key in ("reg", "pin", "attribute")]
            step = any(target == was and t - then < STEP_AGE_S for then, was in self._recent)
            self._recent.append((t, target))
            self._written_at = max(self._written_at, t - STEP_AGE_S) if step else t
            self.due = t
        # A chip that was already up when the trace began answered where its twin does not.
        with contextlib.suppress(HardwareError, SimError):
            self._perform(record)

    def _advance(self, t: float) -> None:
        self._clock.sleep(max(t - self._clock.now(), 0))

    def _perform(self, record: Record) -> None:
        sim, name = self._sim, record.device
        match record:
            case I2cRecord(op="write"):
                sim.i2c(name, I2cAddress(0, 0)).write(record.reg, bytes(record.data))
            case I2cRecord():
                sim.i2c(name, I2cAddress(0, 0)).read(record.reg, len(record.data))
            case GpioRecord(released=True):
                sim.line(name, record.pin, LineAddress(record.pin)).release()
            case GpioRecord():
                sim.line(name, record.pin, LineAddress(record.pin)).set(bool(record.value))
            case PwmRecord():
                pwm = sim.pwm(name, PwmAddress(0, 0, 1e9 / record.period_ns))
                pwm.set(record.duty_ns, enabled=record.enabled)
            case UartRecord(op="break"):
                sim.uart(name, UartAddress("")).hold_low()
            case UartRecord():
                sim.uart(name, UartAddress("")).queue(bytes(record.data), record.baud)
            case SysfsRecord(op="write", value=str(value)):
                sim.sysfs(name, SysfsAddress("", "")).write(record.attribute, value)
            case SysfsRecord(value=str(value)) if value.isdecimal() and len(value) < 11:
                # What the kernel said of itself, for a twin that takes it, such as max_brightness.
                sim.inject(name, record.attribute, value=int(value))


def replay(entries: Iterable[Entry], waves: Waves, end: float | None) -> None:
    """Fill `waves` up to `end`, or to just after the last record. Each twin starts powered down."""
    chips: dict[str, _Chip] = {}
    board, t = None, 0.0
    for t, record, new_board in entries:
        if end is not None and t > end:
            break
        _watch(chips.values(), t, waves)
        if new_board is not board:
            board = new_board
            chips = _chips(board, chips)
        if record.error is None:
            _note(t, record, waves)
            if record.device in chips:
                chips[record.device].play(t, record)
            elif record.device.startswith(SUPPLY):
                for chip in chips.values():
                    chip.play(t, record)
    waves.end = t + TAIL_S if end is None else end
    if waves.end <= waves.start:
        raise TraceError(f"the trace ends after {t:g} s; give a --from before that")
    _watch(chips.values(), waves.end, waves)


def _chips(board: Board | None, before: dict[str, _Chip]) -> dict[str, _Chip]:
    chips = {}
    for name, config in board.devices.items() if board else ():
        if config.plugin.twin is not None:
            chips[name] = before.get(name) or _Chip(name)
            chips[name].wire(config)
    return chips


def _watch(chips: Iterable[_Chip], until: float, waves: Waves) -> None:
    if until < waves.start:
        return
    waiting = [chip for chip in chips if chip.due <= until]
    while waiting and (chip := min(waiting, key=lambda c: c.due)).due <= until:
        chip.sample(max(chip.due, waves.start), waves)


def _note(t: float, record: Record, waves: Waves) -> None:
    """The signals that a record shows by itself."""
    device = record.device
    match record:
        case GpioRecord():
            waves.change(t, Signal(device, record.pin, "pin"), record.value)
        case PwmRecord():
            waves.change(t, Signal(device, "pwm_percent", "%"), record.percent * record.enabled)
        case UartRecord():
            waves.change(t, Signal(device, "uart_idle_level", "pin"), record.op == "write")
