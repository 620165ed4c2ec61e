"""The one-wire protocol on EN: timed by a UART, or by software on a GPIO line."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from bld.plugin import Clock, HardwareError, Line, Ports, Uart
from bld_rt4531.registers import FRAME_BITS, frame
from bld_rt4531.settings import FASTEST_US, Rt4531Settings

# The chip is surely down after 2.5 ms with EN low, or 20 ms with PWM low.
EN_SHUTDOWN_S, PWM_SHUTDOWN_S = 0.003, 0.020


class PwmPin:
    """The PWM pin as a second enable: on a channel, on a line, or tied high."""

    def __init__(self, settings: Rt4531Settings, ports: Ports) -> None:
        self._channel = settings.pwm and ports.pwm(settings.pwm)
        self._period_ns = settings.pwm.period_ns if settings.pwm else 0
        self._line = settings.pins.pwm and ports.line("pwm", settings.pins.pwm)
        self.tied = self._channel is None and self._line is None

    def is_high(self) -> bool:
        if self._channel is not None:
            return self._channel.get() == (self._period_ns, self._period_ns, True)
        return self._line is None or self._line.get()

    def set(self, high: bool) -> None:
        if self._channel is not None:
            self._channel.set(self._period_ns if high else 0)
        if self._line is not None:
            self._line.set(high)


class Wire(ABC):
    runs_while_dark = False
    """Both pins stay high in the dark, so that a brown-out lights the chip."""

    def __init__(self, pin: PwmPin, clock: Clock) -> None:
        self._pin = pin
        self._clock = clock

    @abstractmethod
    def detect(self) -> bool:
        """Shut the chip down, and start it in one-wire mode at code 0. False if that failed."""

    @abstractmethod
    def send(self, frame: int) -> bool:
        """Send a frame. False if the chip may have missed a bit."""

    def darken(self) -> None:
        try:
            self._darken_by_en()
        finally:
            self._pin.set(False)

    @abstractmethod
    def _darken_by_en(self) -> None: ...


class UartWire(Wire):
    """It sends no break: some UARTs ignore one, and it ends when the process does."""

    # 3.75 ms low, 417 µs high and 417 µs low: a shutdown, then the detection pattern.
    DETECTION, DETECTION_BAUD = b"\x00\xff", 2400
    # With its start and stop bits, a byte draws two bits of a frame in phases of 9 and 35 µs.
    BIT_PAIRS, END, FRAME_BAUD = b"\x08\xe8\x0f\xef", b"\xff", 115_200
    LEAD_INS = (1, 4, 16, 64)
    """For each try at raising the PWM pin, how many more shutdowns go before the pattern."""

    def __init__(self, uart: Uart, pin: PwmPin, clock: Clock) -> None:
        super().__init__(pin, clock)
        self._uart = uart
        self.runs_while_dark = pin.tied

    def detect(self) -> bool:
        if self._pin.is_high():
            self._uart.write(self.DETECTION, self.DETECTION_BAUD)
            self._pin.set(True)
        elif not any(map(self._raise_pin, self.LEAD_INS)):
            raise HardwareError(
                "the PWM pin could not be raised in time for the one-wire pattern, so the light"
                " is off; lower the system's load, or put that pin on a quicker line"
            )
        return True

    def send(self, frame: int) -> bool:
        pairs = bytes(self.BIT_PAIRS[frame >> at & 3] for at in range(FRAME_BITS - 2, -1, -2))
        self._uart.write(pairs + self.END, self.FRAME_BAUD)
        return True

    def _darken_by_en(self) -> None:
        if self._pin.is_high():
            self._uart.write(self.DETECTION, self.DETECTION_BAUD)
            self.send(frame(FASTEST_US, FASTEST_US, 0))

    def _raise_pin(self, lead_in: int) -> bool:
        """TX idles high, so the pin may rise only once the pattern is sure to follow by itself."""
        by = self._clock.now() + (10 * lead_in + 8) / self.DETECTION_BAUD
        self._uart.queue(bytes(lead_in) + self.DETECTION, self.DETECTION_BAUD)
        if self._clock.now() < by:
            self._pin.set(True)
            if self._clock.now() < by:
                return True
            self._pin.set(False)
        self._clock.sleep(PWM_SHUTDOWN_S)
        return False


class Edge(NamedTuple):
    """The times, in µs, between which a line changed."""

    before: float
    after: float


class GpioWire(Wire):
    """Each phase is at least as long as its wait; the edges' times bound it from above."""

    # What we wait, in µs.
    DELAY, DETECT, SHORT = 310, 410, 4
    LEAST_LONG, MOST_LONG = 60, 240
    # What the chip allows, in µs. A low of more than MAX_LOW might shut it down.
    WINDOW, MAX_LONG, MAX_LOW = 1000, 360, 1000

    def __init__(self, line: Line, pin: PwmPin, clock: Clock) -> None:
        super().__init__(pin, clock)
        self._line = line
        self._short = 0.0
        """The most that the last short phase can have lasted."""

    def detect(self) -> bool:
        self._darken_by_en()
        self._pin.set(True)
        start = self._edge(True)
        self._fall(wait=self.DELAY)
        return self._rise(wait=self.DETECT, by=start.before + self.WINDOW) is not None

    def send(self, frame: int) -> bool:
        """At the first doubtful bit the frame is broken off, so that it never completes."""
        fall: Edge | None = self._fall(wait=self.SHORT)
        for at in reversed(range(FRAME_BITS)):
            fall = fall and self._bit(fall, one=bool(frame >> at & 1))
        return fall is not None and self._end_low(fall, wait=self.SHORT) is not None

    def _darken_by_en(self) -> None:
        self._clock.spin(self.SHORT / 1e6)  # A frame may have only just ended.
        self._line.set(False)
        self._clock.sleep(EN_SHUTDOWN_S)

    def _bit(self, fall: Edge, *, one: bool) -> Edge | None:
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
        return end if high <= (self.MAX_LONG if one else (rise.before - fall.after) / 2) else None

    def _end_low(self, fall: Edge, *, wait: float) -> Edge | None:
        rise = self._rise(wait=wait, by=fall.before + self.MAX_LOW)
        return rise if rise and rise.after - fall.before <= self.MAX_LONG else None

    def _fall(self, *, wait: float) -> Edge:
        self._clock.spin(wait / 1e6)
        return self._edge(False)

    def _rise(self, *, wait: float, by: float) -> Edge | None:
        """End a low phase in time. A late rise could light the chip at full, so EN goes low."""
        self._clock.spin(wait / 1e6)
        if self._clock.now() * 1e6 < by and (rise := self._edge(True)).after < by:
            return rise
        self._line.set(False)
        return None

    def _edge(self, level: bool) -> Edge:
        before = self._clock.now()
        self._line.set(level)
        return Edge(before * 1e6, self._clock.now() * 1e6)
