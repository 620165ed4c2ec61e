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

    ATTEMPTS = 10
    # What we wait, in µs.
    DELAY, DETECT, IDLE, SHORT, LONG = 310, 410, 1000, 5, 230
    # What the chip allows, in µs. A low of more than MAX_LOW might shut it down.
    WINDOW, MAX_LONG, MAX_LOW = 1000, 360, 1000

    def __init__(self, line: Line, clock: Clock) -> None:
        super().__init__(clock)
        self._line = line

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
        fall = self._fall(wait=self.SHORT)
        for at in reversed(range(FRAME_BITS)):
            one = bool(frame >> at & 1)
            rise = self._rise(wait=self.SHORT if one else self.LONG, by=fall.before + self.MAX_LOW)
            if rise is None or not self._fits(fall, rise, long=not one):
                return False
            fall = self._fall(wait=self.LONG if one else self.SHORT)
            if not self._fits(rise, fall, long=one):
                self._rise(wait=self.SHORT, by=fall.before + self.MAX_LOW)
                return False
        end = self._rise(wait=self.SHORT, by=fall.before + self.MAX_LOW)
        return end is not None and self._fits(fall, end, long=True)

    def _fits(self, start: Edge, end: Edge, *, long: bool) -> bool:
        return end.after - start.before <= (self.MAX_LONG if long else self.LONG / 2)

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
