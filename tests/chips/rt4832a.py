"""The RT4832A's driver on its twin, with any of its three functions."""

import json

from bld.plugin import Rails
from bld.plugin.offline import finish
from tests.chips.rig import EN, I2C, Rig

ON, OFF = Rails(True, True), Rails(False, False)
BIAS = {"positive_v": 5.5, "negative_v": -5.5}
FLASH = {"max_torch_ma": 375, "max_flash_ma": 1500, "max_duration_ms": 1024}
BY_PINS = 'pins = { enable = "EN", enp = "ENP", enm = "ENM" }\n'
STROBED = 'pins = { enable = "EN", strobe = "STRB" }\n'


def pmic(wiring=EN, **tables):
    """A board file with the tables that are given; their required keys may be left out."""
    text = f'version = 1\n[devices.light]\nchip = "rt4832a"\n{I2C}{wiring}'
    for name, keys in tables.items():
        keys = {"bias": BIAS, "flash": FLASH}.get(name, {}) | keys
        text += f"[devices.light.{name}]\n"
        text += "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
    return text


class Pmic(Rig):
    def restart(self, text=None):
        super().restart(text)
        self.bias, self.flash = self.driver.bias, self.driver.flash

    def start(self, code=0):
        self.power_up()
        if self.flash:
            self.flash.configure()
        if self.bias:
            self.bias.configure(self.bias.settings.positive_v, self.bias.settings.negative_v)
        if self.light:
            self.light.configure(code)
            self.show(code, 0)
        return self

    def show(self, code, ramp_ms=None):
        while wait_ms := self.light.set(code, ramp_ms):
            self.wait(wait_ms)

    def run(self, waits):
        """Wait a method out, and return the milliseconds that it asked for."""
        asked = []
        finish((asked.append(ms) or ms for ms in waits or ()), self.clock)
        return sum(asked)

    def switch(self, rails):
        """As the daemon does: one rail at a time, where the chip does not keep the order."""
        table = self.bias.settings
        if not self.bias.keeps_order:
            first = table.order == "positive-first"
            self.run(self.bias.switch(Rails(first, not first)))
            self.wait(table.delay_ms)
        self.run(self.bias.switch(rails))
        return self

    def wait(self, milliseconds):
        self.clock.sleep(milliseconds / 1000)
        return self

    def poke(self, text):
        """Another program's writes, such as "0A=19 05=80"."""
        for transfer in text.split():
            register, value = transfer.split("=")
            self.driver.registers.i2c.write(int(register, 16), bytes.fromhex(value))
        self.take()
        return self

    def bytes(self, registers):
        """The twin's registers, named as in "02 0A" and answered as "30 18"."""
        return " ".join(f"{self.twin['registers'][name]:02X}" for name in registers.split())

    @property
    def rails(self):
        assert self.twin["violations"] == []
        return round(self.twin["positive_v"], 3), round(self.twin["negative_v"], 3)
