"""One twin behind the simulator's ports, with no driver: tests send raw bytes and edges."""

from dataclasses import make_dataclass

from bld.hardware.clock import SteppedClock
from bld.plugin import I2cAddress, LineAddress, Plugin, PwmAddress, UartAddress
from bld.sim import Simulator

WIRED = {"line": 0}


def solder(sim, name, twin, table):
    table = {"chip": getattr(twin, "__name__", "bare"), **table}
    settings = make_dataclass("Table", list(table))
    plugin = Plugin(title="", settings=settings, driver=None, twin=twin)
    sim.add(name, plugin, settings(**table))


class Rig:
    def __init__(self, twin, table, folder=None, clock=None):
        self.clock = clock or SteppedClock()
        self.sim = Simulator(self.clock, folder and str(folder))
        solder(self.sim, "chip", twin, table)
        self.i2c = self.sim.i2c("chip", I2cAddress(0, 0))
        self.uart = self.sim.uart("chip", UartAddress(""))

    def __getitem__(self, key):
        return self.sim.inspect("chip")[key]

    def line(self, pin):
        return self.sim.line("chip", pin, LineAddress(0))

    def pins(self, **levels):
        for pin, level in levels.items():
            self.line(pin).set(bool(level))
        return self

    def pwm(self, duty, hertz=1000):
        address = PwmAddress(0, 0, hertz)
        self.sim.pwm("chip", address).set(round(duty * address.period_ns))
        return self

    def write(self, text):
        """Writes such as "0A=19 04=07FF", in hexadecimal; each is one transfer."""
        for transfer in text.split():
            register, data = transfer.split("=")
            self.i2c.write(int(register, 16), bytes.fromhex(data))
        return self

    def read(self, register):
        return self.i2c.read(register)[0]

    def wait(self, milliseconds):
        self.clock.sleep(milliseconds / 1000)
        return self

    def inject(self, fault, **options):
        self.sim.inject("chip", fault, **options)
        return self

    def violated(self, words):
        """Whether there is exactly one violation, and it has these words."""
        return [words in text for text in self["violations"]] == [True]
