"""The one-wire protocol on EN: timed by a UART, or by software on a GPIO line.

A chip that leaves shutdown without seeing the detection pattern runs at full brightness, and
nothing can be read back. So a wire repeats the pattern whenever the chip may have shut down.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

from bld.plugin import Clock, HardwareError, Line, Uart
from bld_rt4531.registers import FRAME_BITS


class Wire(ABC):
    detected = False
    """The chip is known to be in one-wire mode."""

    @abstractmethod
    def send(self, frame: int) -> None:
        """Deliver a frame, entering one-wire mode first if need be."""

    @abstractmethod
    def shut_down(self) -> None:
        """Hold EN low."""


class UartWire(Wire):
    # 3.75 ms low, 417 µs high and 417 µs low: a shutdown, then the detection pattern.
    DETECTION, DETECTION_BAUD = b"\x00\xff", 2400
    # With its start and stop bits, a byte draws two bits of a frame in phases of 9 and 35 µs.
    BIT_PAIRS, END, FRAME_BAUD = b"\x08\xe8\x0f\xef", b"\xff", 115_200

    def __init__(self, uart: Uart) -> None:
        self._uart = uart

    def send(self, frame: int) -> None:
        if not self.detected:
            self._uart.write(self.DETECTION, self.DETECTION_BAUD)
            self.detected = True
        pairs = bytes(self.BIT_PAIRS[frame >> at & 3] for at in range(FRAME_BITS - 2, -1, -2))
        self._uart.write(pairs + self.END, self.FRAME_BAUD)

    def shut_down(self) -> None:
        self.detected = False
        self._uart.hold_low()


class Edge(NamedTuple):
    """The times, in µs, between which a line changed."""

    before: float
    after: float


class GpioWire(Wire):
    """Each phase is at least as long as its wait; the edges' times bound it from above."""

    ATTEMPTS = 10
    # What we wait, in µs.
    SHUTDOWN, DELAY, DETECT, IDLE, SHORT, LONG = 3000, 310, 410, 1000, 5, 230
    # What the chip allows, in µs. It is surely down after 2.5 ms low, and may be sooner.
    WINDOW, MAX_LONG, MAX_LOW = 1000, 360, 1000

    def __init__(self, line: Line, clock: Clock) -> None:
        self._line = line
        self._clock = clock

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

    def shut_down(self) -> None:
        self.detected = False
        self._line.set(False)

    def _detect(self) -> bool:
        self.shut_down()
        self._clock.sleep(self.SHUTDOWN / 1e6)
        deadline = self._edge(True).before + self.WINDOW
        if self._edge(False, wait=self.DELAY).after + self.DETECT >= deadline:
            return False
        self.detected = self._edge(True, wait=self.DETECT).after < deadline
        if not self.detected:
            self.shut_down()
        return self.detected

    def _frame(self, frame: int) -> bool:
        """Send a frame, or break it off at the first doubtful bit, so that it never completes."""
        fall = self._edge(False, wait=self.SHORT)
        for at in reversed(range(FRAME_BITS)):
            one = frame >> at & 1
            rise = self._rise(fall, wait=self.SHORT if one else self.LONG)
            if rise is None or not self._fits(fall, rise, long=not one):
                return False
            fall = self._edge(False, wait=self.LONG if one else self.SHORT)
            if not self._fits(rise, fall, long=bool(one)):
                self._rise(fall, wait=self.SHORT)
                return False
        end = self._rise(fall, wait=self.SHORT)
        return end is not None and self._fits(fall, end, long=True)

    def _fits(self, start: Edge, end: Edge, *, long: bool) -> bool:
        return end.after - start.before <= (self.MAX_LONG if long else self.LONG / 2)

    def _rise(self, fall: Edge, *, wait: float) -> Edge | None:
        """End a low phase. None, with EN low again, if it may have shut the chip down."""
        rise = self._edge(True, wait=wait)
        if rise.after - fall.before <= self.MAX_LOW:
            return rise
        self.shut_down()
        return None

    def _edge(self, level: bool, *, wait: float = 0) -> Edge:
        self._clock.spin(wait / 1e6)
        before = self._clock.now()
        self._line.set(level)
        return Edge(before * 1e6, self._clock.now() * 1e6)
