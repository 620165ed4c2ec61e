"""The one-wire protocol on EN: timed by a UART, or by software on a GPIO line.

A chip that leaves shutdown without seeing the detection pattern runs at full brightness, and
nothing can be read back. So a wire repeats the pattern whenever the chip may have shut down.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

from bld.plugin import Clock, HardwareError, Line, Uart
from bld_rt4531.registers import FRAME_BITS

# The chip is surely down after 2.5 ms with EN low. Sooner, it could read a rise as a bit.
SHUTDOWN_S = 0.003


class Wire(ABC):
    def __init__(self, clock: Clock) -> None:
        self.detected = False
        """The chip is known to be in one-wire mode."""
        self._clock = clock

    @abstractmethod
    def send(self, frame: int) -> None:
        """Deliver a frame, entering one-wire mode first if need be."""

    def shut_down(self) -> None:
        """Hold EN low, and return when the chip is down."""
        self.detected = False
        self._hold_low()
        self._clock.sleep(SHUTDOWN_S)

    @abstractmethod
    def _hold_low(self) -> None: ...


class UartWire(Wire):
    # 3.75 ms low, 417 µs high and 417 µs low: a shutdown, then the detection pattern.
    DETECTION, DETECTION_BAUD = b"\x00\xff", 2400
    # With its start and stop bits, a byte draws two bits of a frame in phases of 9 and 35 µs.
    BIT_PAIRS, END, FRAME_BAUD = b"\x08\xe8\x0f\xef", b"\xff", 115_200

    def __init__(self, uart: Uart, clock: Clock) -> None:
        super().__init__(clock)
        self._uart = uart

    def send(self, frame: int) -> None:
        if not self.detected:
            self._uart.write(self.DETECTION, self.DETECTION_BAUD)
            self.detected = True
        pairs = bytes(self.BIT_PAIRS[frame >> at & 3] for at in range(FRAME_BITS - 2, -1, -2))
        self._uart.write(pairs + self.END, self.FRAME_BAUD)

    def _hold_low(self) -> None:
        self._uart.hold_low()


class Edge(NamedTuple):
    """The times, in µs, between which a line changed."""

    before: float
    after: float


class GpioWire(Wire):
    """Each phase is at least as long as its wait; the edges' times bound it from above."""

    ATTEMPTS = 16
    # What we wait, in µs.
    DELAY, DETECT, IDLE, SHORT = 310, 410, 1000, 4
    LEAST_LONG, MOST_LONG = 60, 240
    # What the chip allows, in µs. A low of more than MAX_LOW might shut it down.
    WINDOW, MAX_LONG, MAX_LOW = 1000, 360, 1000

    def __init__(self, line: Line, clock: Clock) -> None:
        super().__init__(clock)
        self._line = line
        self._short = 0.0
        """The most that the last short phase can have lasted."""

    def send(self, frame: int) -> None:
        for _ in range(self.ATTEMPTS):
            if (self.detected or self._detect()) and self._frame(frame):
                return
            self._clock.sleep(self.IDLE / 1e6)
        self.shut_down()
        raise HardwareError(
            f"one-wire timing on the enable line failed {self.ATTEMPTS} times, so the light is"
            " off; this system is too busy for a GPIO: put EN on a UART's TX line and set `uart`"
        )

    def _hold_low(self) -> None:
        self._line.set(False)

    def _detect(self) -> bool:
        self.shut_down()
        start = self._edge(True)
        self._fall(wait=self.DELAY)
        self.detected = self._rise(wait=self.DETECT, by=start.before + self.WINDOW) is not None
        return self.detected

    def _frame(self, frame: int) -> bool:
        """Send a frame, or break it off at the first doubtful bit, so that it never completes."""
        fall: Edge | None = self._fall(wait=self.SHORT)
        for at in reversed(range(FRAME_BITS)):
            fall = fall and self._bit(fall, one=bool(frame >> at & 1), last=not at)
        return fall is not None and self._end_low(fall, wait=self.SHORT) is not None

    def _bit(self, fall: Edge, *, one: bool, last: bool) -> Edge | None:
        """Draw a bit from its first fall, and return the next. None if it may be out of tolerance.

        A quick frame is less often preempted, so a long phase is only as long as the short ones
        need: a 1 knows its own short phase, and a 0 must guess from the last.
        """
        long = min(max(3 * self._short, self.LEAST_LONG), self.MOST_LONG)
        rise = self._end_low(fall, wait=self.SHORT if one else long)
        if rise is None:
            return None
        if one:
            self._short = rise.after - fall.before
            long = min(2 * self._short + 1, self.MOST_LONG)
            if long < 2 * self._short:
                return None
        end = self._fall(wait=long if one else self.SHORT)
        high = end.after - rise.before
        if not one:
            self._short = high
        if high <= (self.MAX_LONG if one else (rise.before - fall.after) / 2):
            return end
        if last:
            self.shut_down()  # A rise would complete the frame.
        else:
            self._end_low(end, wait=self.SHORT)
        return None

    def _end_low(self, fall: Edge, *, wait: float) -> Edge | None:
        rise = self._rise(wait=wait, by=fall.before + self.MAX_LOW)
        return rise if rise and rise.after - fall.before <= self.MAX_LONG else None

    def _fall(self, *, wait: float) -> Edge:
        self._clock.spin(wait / 1e6)
        return self._edge(False)

    def _rise(self, *, wait: float, by: float) -> Edge | None:
        """End a low phase in time. A late rise could light the chip at full, so shut it down."""
        self._clock.spin(wait / 1e6)
        if self._clock.now() * 1e6 < by and (rise := self._edge(True)).after < by:
            return rise
        self.shut_down()
        return None

    def _edge(self, level: bool) -> Edge:
        before = self._clock.now()
        self._line.set(level)
        return Edge(before * 1e6, self._clock.now() * 1e6)
