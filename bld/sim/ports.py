"""The simulated ports. Each finds its owner's seat on every use, as a reload may replace it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from bld.hardware.interfaces import HardwareError, OnEdge, PwmState
from bld.plugin.twin import NoAnswer, Twin
from bld.sim.seat import LOST_GPIO, Seat

_TX_PIN = "enable"


class _Port:
    def __init__(self, seats: Callable[[str], Seat], owner: str) -> None:
        self._seats = seats
        self._owner = owner

    def _refused(self, error: NoAnswer) -> HardwareError:
        reason = str(error) or "the chip does not answer"
        return HardwareError(f"{self._owner}: {reason}", errno=error.errno)

    @contextmanager
    def _transfer(self, *, writing: bool) -> Iterator[Seat]:
        """Hold the seat for a PWM, UART or sysfs call: the bus of a device that has no I2C."""
        seat = self._seats(self._owner)
        lost = None
        if seat.faults and not _twin(seat).wiring.table.get("i2c"):
            lost = seat.admit(writing=writing)
        try:
            with seat.lock:
                yield seat
        except NoAnswer as error:
            raise self._refused(error) from None
        if lost:
            raise HardwareError(lost)


def _twin(seat: Seat) -> Twin:
    if seat.twin is None:
        raise HardwareError(f"{seat.name}: no such device is simulated")
    return seat.twin


class SimI2c(_Port):
    """On the wire a byte takes nine clocks, and each start and stop about one."""

    def read(self, register: int, count: int = 1) -> bytes:
        seat = self._seats(self._owner)
        if seat.bit_time_s:
            seat.clock.sleep(seat.bit_time_s * (9 * (3 + count) + 3))
        if seat.faults:
            seat.admit(writing=False)
        try:
            with seat.lock:
                return _twin(seat).i2c_read(seat.addressed(), register, count)
        except NoAnswer as error:
            raise self._refused(error) from None

    def write(self, register: int, data: bytes, *, once: bool = False) -> None:
        seat = self._seats(self._owner)
        if seat.bit_time_s:
            seat.clock.sleep(seat.bit_time_s * (9 * (2 + len(data)) + 2))
        lost = seat.admit(writing=True) if seat.faults else None
        try:
            with seat.lock:
                _twin(seat).i2c_write(seat.addressed(), register, data)
        except NoAnswer as error:
            raise self._refused(error) from None
        if lost:
            raise HardwareError(lost)


class SimLine(_Port):
    def __init__(self, seats: Callable[[str], Seat], owner: str, pin: str) -> None:
        super().__init__(seats, owner)
        self._pin = pin

    def get(self) -> bool:
        seat = self._seats(self._owner)
        with seat.lock:
            seat.now()
            return seat.level(self._pin)

    def set(self, level: bool) -> None:
        self._drive(level)

    def release(self) -> None:
        self._drive(None)

    def watch(self, on_edge: OnEdge | None) -> bool:
        seat = self._seats(self._owner)
        with seat.lock:
            seat.now()
            return seat.watch(self._pin, on_edge)

    def _drive(self, level: bool | None) -> None:
        seat = self._seats(self._owner)
        with seat.lock:
            if LOST_GPIO in seat.quirks:
                return
            seat.drive(seat.now(), self._pin, level)


class SimPwm(_Port):
    def __init__(self, seats: Callable[[str], Seat], owner: str, period_ns: int) -> None:
        super().__init__(seats, owner)
        self._period_ns = period_ns

    def get(self) -> PwmState:
        with self._transfer(writing=False) as seat:
            period_ns, duty_ns, enabled = seat.cell("pwm channel")
            return PwmState(period_ns or self._period_ns, duty_ns, bool(enabled))

    def set(self, duty_ns: int, *, enabled: bool = True) -> None:
        with self._transfer(writing=True) as seat:
            cell = seat.cell("pwm channel")
            cell[0], cell[1], cell[2] = self._period_ns, duty_ns, enabled
            twin, high_ns = _twin(seat), duty_ns if enabled else 0
            if _inverted_hz(twin):
                high_ns = self._period_ns - high_ns
            twin.pwm(seat.now(), self._period_ns, high_ns)


def rest_pwm(seat: Seat) -> None:
    """Behind an inverter, a channel that was never started holds the chip's input high."""
    twin = _twin(seat)
    if (hertz := _inverted_hz(twin)) and not seat.cell("pwm channel")[2]:
        before = len(twin.violations)
        twin.pwm(seat.now(), round(1e9 / hertz), round(1e9 / hertz))
        del twin.violations[before:]  # No driver has done anything yet.


def _inverted_hz(twin: Twin) -> float | None:
    tables = (table for table in twin.wiring.table.values() if isinstance(table, dict))
    return next((t["frequency_hz"] for t in tables if "channel" in t and t.get("active_low")), None)


class SimUart(_Port):
    def write(self, data: bytes, baud: int) -> None:
        self.queue(data, baud)
        self._drain()

    def queue(self, data: bytes, baud: int) -> None:
        self._drain()
        with self._transfer(writing=True) as seat:
            start = seat.now()
            # A break ends before the first start bit: the line is high for a moment.
            bits = [] if seat.level(_TX_PIN) else [1]
            for byte in data:
                bits += [0, *(byte >> bit & 1 for bit in range(8)), 1]
            seat.edges += ((start + n / baud, _TX_PIN, bool(bit)) for n, bit in enumerate(bits))
            seat.edges.append((start + len(bits) / baud, _TX_PIN, True))

    def hold_low(self) -> None:
        self._drain()
        with self._transfer(writing=True) as seat:
            if not seat.is_injected("no_break"):
                seat.drive(seat.now(), _TX_PIN, False)

    def _drain(self) -> None:
        """The twin gets the edges ahead of the clock: a FIFO empties even if its process dies."""
        seat = self._seats(self._owner)
        with seat.lock:
            if not seat.edges:
                return
            end = seat.edges[-1][0]
            seat.play_edges(end)
        seat.clock.sleep(max(end - seat.clock.now(), 0))


class SimSysfs(_Port):
    def read(self, attribute: str) -> str | None:
        with self._transfer(writing=False) as seat:
            return _twin(seat).sysfs_read(seat.now(), attribute)

    def write(self, attribute: str, value: int | str) -> None:
        with self._transfer(writing=True) as seat:
            _twin(seat).sysfs_write(seat.now(), attribute, str(value))
