"""What the kernel saw, from its tracepoints."""

import re
from dataclasses import dataclass, field
from pathlib import Path

TRACING = Path("/sys/kernel/tracing")
LINES = ("EN0", "EN1", "EN2", "EN3", "EN4", "ENP", "ENM", "STRB", "TXMASK", "VDDI", "RESET")
TRACEPOINTS = (
    "smbus/smbus_write",
    "gpio/gpio_value",
    "gpio/gpio_direction",
    "pwm/pwm_apply",
    "power/suspend_resume",
    "kprobes",
)
# The serial core has no tracepoints.
PROBES = (
    "p:uart_baud uart_update_timeout baud=$arg3:u32\n"
    "p:uart_break serial8250_break_ctl break=$arg2:s32\n"
)


@dataclass
class Event:
    t: float = field(default=0.0, compare=False, repr=False, kw_only=True)


@dataclass
class Write(Event):
    address: int
    register: int
    value: int

    def __repr__(self):
        return f"{self.address:02X}.{self.register:02X}={self.value:02X}"


@dataclass
class Pin(Event):
    line: str | int
    level: int | None
    """None when the line became an input."""


@dataclass
class Duty(Event):
    period: int
    duty: int
    enabled: bool = True
    inversed: bool = False


@dataclass
class Note(Event):
    """A callback of the test module, a probe, or the start or end of a system sleep."""

    name: str
    value: int


class Events(list):
    def writes(self, address, register):
        return [event.value for event in self if writing(address, register)(event)]

    def levels(self, line):
        return [event.level for event in self if isinstance(event, Pin) and event.line == line]

    def duties(self, period):
        """The high times of the channel with this period."""
        ours = [event for event in self if isinstance(event, Duty) and event.period == period]
        return [event.duty if event.enabled else 0 for event in ours]

    def notes(self, name):
        return [event.value for event in self if isinstance(event, Note) and event.name == name]

    def in_order(self, *wanted):
        """Find the first of each, given as an event or as a test, after the one before it."""
        rest, found = iter(self), []
        for step, want in enumerate(wanted):
            match = next((e for e in rest if (want(e) if callable(want) else e == want)), None)
            assert match is not None, f"step {step} is missing after {found} in {self}"
            found.append(match)
        return found

    def before(self, event):
        return Events(self[: self._place(event)])

    def after(self, event):
        return Events(self[self._place(event) + 1 :])

    def _place(self, event):
        return next(place for place, other in enumerate(self) if other is event)


def writing(address, register, mask=0, bits=0):
    """A test for a write that gives the bits under `mask` these values."""
    return lambda event: (
        isinstance(event, Write)
        and (event.address, event.register, event.value & mask) == (address, register, bits)
    )


class Tracer:
    def __init__(self):
        (TRACING / "trace_clock").write_text("mono")
        if not (TRACING / "kprobe_events").read_text():
            (TRACING / "kprobe_events").write_text(PROBES)
        for name in TRACEPOINTS:
            (TRACING / "events" / name / "enable").write_text("1")
        self._base = int(next(Path("/sys/class/gpio").glob("gpiochip*/base")).read_text())

    def clear(self):
        (TRACING / "trace").write_text("")

    def events(self):
        """Everything since `clear`."""
        found = re.findall(r" (\d+\.\d+): (\w+): (.*)", (TRACING / "trace").read_text())
        return Events(e for t, name, text in found for e in self._parse(float(t), name, text))

    def _parse(self, t, name, text):
        if name == "smbus_write":
            address, register, data = re.search(r"a=(\w+) .* c=(\w+) .*\[(.*)\]", text).groups()
            values = bytes.fromhex(data.replace("-", ""))
            # A block's first byte is its length.
            for offset, value in enumerate(values[1:] if "BLOCK" in text else values):
                yield Write(int(address, 16), int(register, 16) + offset, value, t=t)
        elif name in ("gpio_value", "gpio_direction"):
            number, action, value = text.split()
            offset = int(number) - self._base
            line = LINES[offset] if offset < len(LINES) else offset
            if action in ("set", "in"):
                yield Pin(line, int(value) if action == "set" else None, t=t)
        elif name == "pwm_apply":
            period, duty, inversed, enabled = map(int, re.findall(r"=(\d+)", text))
            yield Duty(period, duty, bool(enabled), bool(inversed), t=t)
        elif name == "suspend_resume":
            if text.startswith("freeze_processes") and text.endswith("begin"):
                yield Note("asleep", 1, t=t)
            elif text.startswith("thaw_processes") and text.endswith("begin"):
                yield Note("asleep", 0, t=t)
        else:
            key, value = text.split()[-1].split("=")
            yield Note(key, int(value), t=t)
