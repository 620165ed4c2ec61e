"""One driver on its twin, without a daemon, with each operation logged in a datasheet's words."""

import functools
import json

from bld.config import BoardError, parse_board
from bld.hardware.clock import SteppedClock
from bld.plugin import Ports
from bld.plugin.offline import finish
from bld.sim import Simulator

I2C = "i2c = { bus = 0 }\n"
EN = 'pins = { enable = "EN" }\n'
UART = 'uart = "/dev/ttyS1"\n'


def pwm(hz):
    return f"pwm = {{ chip = 0, channel = 0, frequency_hz = {hz} }}\n"


def board(chip, wiring, **backlight):
    """A board file whose one device is named "light"."""
    keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in backlight.items())
    return (
        f'version = 1\n[devices.light]\nchip = "{chip}"\n{wiring}[devices.light.backlight]\n{keys}'
    )


def refusal(text):
    try:
        parse_board(text)
    except BoardError as error:
        return str(error)
    raise AssertionError("the board file was accepted")


@functools.cache
def _device(text):
    return parse_board(text).devices["light"]


class Rig:
    def __init__(self, text, clock=None):
        self.clock = clock or SteppedClock()
        self.sim = Simulator(self.clock)
        self.restart(text)

    def restart(self, text=None):
        """A new process takes the chip over as it is, perhaps with another board file."""
        if text is not None:
            self.config = _device(text)
            self.sim.add("light", self.config.plugin, self.config.settings)
        self.ports = Ports("light", self.sim, self.clock, self)
        self.driver = self.config.plugin.driver(self.config.settings, self.ports)
        self.light = self.driver.backlight
        self.take()
        self.inject("reset_peaks")
        self.currents = []
        """The twin's current a moment after each operation."""

    def record(self, fields):
        self.records.append(fields)
        if fields["bus"] == "i2c":
            self.clock.sleep(100e-6)
        self.currents.append(self.twin["backlight_ma"])

    def take(self):
        """The operations since the last call, reads included."""
        records, self.records = getattr(self, "records", []), []
        return [_words(record) for record in records if "error" not in record]

    def writes(self):
        return [words for words in self.take() if not words.startswith("read")]

    def power_up(self):
        if self.driver.registers is not None:
            self.driver.registers.forget()
        finish(self.driver.power_up(), self.clock)

    def power_down(self):
        finish(self.driver.power_down(), self.clock)

    def start(self, code):
        """Start as the daemon does; returns what was found."""
        self.power_up()
        found = self.light.found()
        self.light.configure(code)
        self.light.set(code, 0)
        return found

    def started(self, code):
        self.start(code)
        self.ma()
        self.take()
        return self

    def inject(self, name, **options):
        self.sim.inject("light", name, **options)

    @property
    def twin(self):
        return self.sim.inspect("light")

    def ma(self, after_ms=100):
        """The current a while later, from a twin that has seen nothing forbidden."""
        self.clock.sleep(after_ms / 1000)
        assert self.twin["violations"] == []
        return self.twin["backlight_ma"]


def _words(record):
    data = bytes(record.get("data", ())).hex(" ").upper()
    match record["bus"], record.get("op"):
        case "i2c", "read":
            return f"read {record['reg']:02X}"
        case "i2c", _:
            return f"{record['reg']:02X}={data}"
        case "gpio", _:
            return f"{record['pin']}={record['value']}"
        case "pwm", _:
            return f"duty={record['duty_ns']}" if record["enabled"] else "pwm off"
        case "uart", "break":
            return "break"
    return f"{record['baud']}: {data}"
