"""One device's ports: a back end's, with range checks, retries, counters and the trace."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar, cast

from bld.hardware.clock import Clock
from bld.hardware.interfaces import (
    Backend,
    HardwareError,
    I2c,
    I2cAddress,
    Line,
    LineAddress,
    OnEdge,
    PortUnavailable,
    Pwm,
    PwmAddress,
    PwmState,
    Sysfs,
    SysfsAddress,
    Uart,
    UartAddress,
)

if TYPE_CHECKING:
    from bld.hardware.trace import Trace

Port = TypeVar("Port")

ATTEMPTS = 3
RETRY_PAUSE_S = 0.001
SLOW_FAILURE_S = 0.05
"""After so long the chip may have been reset, and a retry would hold up the bus again."""


@dataclass
class Counters:
    transfers: int = 0
    errors: int = 0
    retries: int = 0


class Ports:
    """Hands a driver its ports and its clock. Asking for a port touches no hardware."""

    def __init__(
        self, owner: str, backend: Backend, clock: Clock, trace: "Trace | None" = None
    ) -> None:
        self.clock = clock
        self._owner = owner
        self._backend = backend
        self._trace = trace
        self._counters = Counters()
        self._guessing = self._guessed = False
        self._claimed: dict[tuple[object, ...], object] = {}

    def i2c(self, address: I2cAddress) -> I2c:
        return _I2c(self, self._claim(self._backend.i2c, address))

    def line(self, pin: str, address: LineAddress) -> Line:
        """`pin` is the line's name in the trace and to the twin, such as "enable"."""
        return _Line(self, pin, self._claim(self._backend.line, pin, address))

    def pwm(self, address: PwmAddress) -> Pwm:
        return _Pwm(self, address, self._claim(self._backend.pwm, address))

    def uart(self, address: UartAddress) -> Uart:
        return _Uart(self, self._claim(self._backend.uart, address))

    def sysfs(self, address: SysfsAddress) -> Sysfs:
        return _Sysfs(self, self._claim(self._backend.sysfs, address))

    def _claim(self, open_port: Callable[..., Port], *where: object) -> Port:
        """A driver made anew by a reload gets the same ports, so that no line is let go."""
        key = (open_port, *where)
        if key not in self._claimed:
            self._claimed[key] = open_port(self._owner, *where)
        return cast(Port, self._claimed[key])

    def _record(self, bus: str, fields: dict[str, object]) -> None:
        if self._trace is not None:
            t = round(self.clock.now(), 6)
            self._trace.record({"t": t, "device": self._owner, "bus": bus, **fields})

    def _failed(self, bus: str, fields: dict[str, object], error: HardwareError) -> None:
        self._counters.errors += 1
        self._record(bus, {**fields, "error": str(error)})

    def _perform(
        self, bus: str, fields: dict[str, object], action: Callable[..., None], *args: object
    ) -> None:
        self._counters.transfers += 1
        try:
            action(*args)
        except HardwareError as error:
            self._failed(bus, fields, error)
            raise
        if self._trace is not None:
            self._record(bus, fields)


def counters(ports: Ports) -> Counters:
    """What has passed through these ports. Not a method, as it is no part of the plugin API."""
    return ports._counters


def found_light(ports: Ports, found: Callable[[], float]) -> float | None:
    """What a backlight's `found` says, or None if it may be lit by a PWM that cannot be read.

    Many controllers cannot tell what the bootloader left running: their period reads 0.
    """
    ports._guessing, ports._guessed = True, False
    try:
        light = found()
    finally:
        ports._guessing = False
    return None if light and ports._guessed else light


def confirm_low(line: Line) -> None:
    """Drive a line low and read it back. Raises `HardwareError` unless it reads low.

    For lines that keep an LED dark: some GPIO expanders report a failed write as done.
    """
    for _ in range(2):
        line.set(False)
        if not (line.read_back() if isinstance(line, _Line) else line.get()):
            return
    raise HardwareError("a line that was driven low still reads high; check its GPIO controller")


def watch_edges(line: Line, on_edge: OnEdge | None) -> bool:
    """Stop driving a line and report its edges, until it is driven or this is called with None.

    Returns false if the line cannot report edges.
    """
    return isinstance(line, _Line) and line.watch(on_edge)


class _I2c:
    def __init__(self, ports: Ports, raw: I2c) -> None:
        self._ports = ports
        self._raw = raw

    def read(self, register: int, count: int = 1) -> bytes:
        return self._transfer(register, count, None, ATTEMPTS)

    def write(self, register: int, data: bytes, *, once: bool = False) -> None:
        self._transfer(register, len(data), data, 1 if once else ATTEMPTS)

    def _transfer(self, register: int, count: int, data: bytes | None, attempts: int) -> bytes:
        # smbus2 wraps what does not fit instead of refusing it.
        if not (0 <= register <= 0x100 - count and 1 <= count <= 32):
            raise ValueError(f"{count} bytes at register {register:#x} do not fit an I2C transfer")
        ports = self._ports
        op = "read" if data is None else "write"
        while True:
            ports._counters.transfers += 1
            began = ports.clock.now()
            try:
                if data is None:
                    data = self._raw.read(register, count)
                else:
                    self._raw.write(register, data)
            except HardwareError as error:
                ports._failed("i2c", {"op": op, "reg": register, "data": list(data or b"")}, error)
                attempts -= 1
                slow = ports.clock.now() - began > SLOW_FAILURE_S
                if not attempts or slow or isinstance(error, PortUnavailable):
                    raise
                ports._counters.retries += 1
                ports.clock.sleep(RETRY_PAUSE_S)
            else:
                if ports._trace is not None:
                    ports._record("i2c", {"op": op, "reg": register, "data": list(data)})
                return data


class _Line:
    def __init__(self, ports: Ports, pin: str, raw: Line) -> None:
        self._ports = ports
        self._pin = pin
        self._raw = raw
        self._driven: bool | None = None

    def get(self) -> bool:
        return self._raw.get() if self._driven is None else self._driven

    def set(self, level: bool) -> None:
        if level != self._driven:
            self._driven = None
            fields = {"pin": self._pin, "value": int(level)}
            self._ports._perform("gpio", fields, self._raw.set, level)
            self._driven = level

    def release(self) -> None:
        self._driven = None
        fields = {"pin": self._pin, "value": 0, "released": True}
        self._ports._perform("gpio", fields, self._raw.release)

    def read_back(self) -> bool:
        """The level on the pin. Unless it is the one driven, the next `set` writes again."""
        driven, self._driven = self._driven, None
        level = self._raw.get()
        if level == driven:
            self._driven = driven
        return level

    def watch(self, on_edge: OnEdge | None) -> bool:
        if on_edge is not None:
            self.release()
        watch: Callable[[OnEdge | None], bool] | None = getattr(self._raw, "watch", None)
        return watch is not None and watch(on_edge)


class _Pwm:
    """A driver deals in what reaches the chip; the cache and the trace, in the channel's own."""

    def __init__(self, ports: Ports, address: PwmAddress, raw: Pwm) -> None:
        self._ports = ports
        self._period_ns = address.period_ns
        self._inverted = address.active_low
        self._raw = raw
        self._state: PwmState | None = None

    def get(self) -> PwmState:
        period_ns, duty_ns, enabled = self._state = self._raw.get()
        if not period_ns and self._ports._guessing:
            self._ports._guessed = True
            return PwmState(self._period_ns, self._period_ns // 2, True)
        if not self._inverted:
            return self._state
        period_ns = period_ns or self._period_ns
        return PwmState(period_ns, period_ns - duty_ns * enabled, True)

    def set(self, duty_ns: int, *, enabled: bool = True) -> None:
        if not 0 <= duty_ns <= self._period_ns:
            raise ValueError(f"a duty of {duty_ns} ns does not fit {self._period_ns} ns")
        if self._inverted:
            # Behind an inverter, a stopped channel is full brightness.
            duty_ns, enabled = self._period_ns - duty_ns * enabled, True
        state = PwmState(self._period_ns, duty_ns, enabled)
        if state != self._state:
            self._state = None
            self._ports._perform(
                "pwm", state._asdict(), lambda: self._raw.set(duty_ns, enabled=enabled)
            )
            self._state = state


class _Uart:
    def __init__(self, ports: Ports, raw: Uart) -> None:
        self._ports = ports
        self._raw = raw

    def write(self, data: bytes, baud: int) -> None:
        fields = {"op": "write", "baud": baud, "data": list(data)}
        self._ports._perform("uart", fields, self._raw.write, data, baud)

    def queue(self, data: bytes, baud: int) -> None:
        fields = {"op": "write", "baud": baud, "data": list(data)}
        self._ports._perform("uart", fields, self._raw.queue, data, baud)

    def hold_low(self) -> None:
        self._ports._perform("uart", {"op": "break"}, self._raw.hold_low)


class _Sysfs:
    def __init__(self, ports: Ports, raw: Sysfs) -> None:
        self._ports = ports
        self._raw = raw

    def read(self, attribute: str) -> str | None:
        fields: dict[str, object] = {"op": "read", "attribute": attribute}
        text = None

        def read() -> None:
            nonlocal text
            fields["value"] = text = self._raw.read(attribute)

        self._ports._perform("sysfs", fields, read)
        return text

    def write(self, attribute: str, value: int | str) -> None:
        fields: dict[str, object] = {"op": "write", "attribute": attribute, "value": str(value)}
        self._ports._perform("sysfs", fields, self._raw.write, attribute, value)
