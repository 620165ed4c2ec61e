"""`bld safe-off` after a real SIGKILL, and its rescue of a chip whose bus is dead."""

import math
import os
import signal
import subprocess
import sys
import time

import pytest
import zmq

from bld.config import parse_board
from bld.hardware.clock import Clock
from bld.hardware.ports import Ports
from bld.plugin import Rails
from bld.plugin.offline import finish
from bld.sim import Simulator
from bld.tools.rescue import Rescue
from bld_rt4832a.driver import Rt4832a
from tests.control.boards import pmic

EN_ONLY = 'enable = "EN0"'
STROBED = 'enable = "EN0", strobe = "STRB"'


def left_lit(pins, driver=Rt4832a, *, alone=True):
    """A twin with its rails up and its torch on, and a driver that knows nothing of that."""
    clock, config = Clock(), parse_board(pmic(pins=pins)).devices["pmic"]
    sim = Simulator(clock)
    sim.add("pmic", config.plugin, config.settings)
    old, new = (driver(config.settings, Ports("pmic", sim, clock)) for _ in range(2))
    finish(old.power_up(), clock)
    old.bias.configure(5.5, -5.5)
    finish(old.bias.switch(Rails(True, True)), clock)
    old.flash.configure()
    old.flash.torch(100)
    return sim, Rescue(new, None, rails=alone)


@pytest.mark.parametrize(
    ("pins", "fault", "may_be_lit", "torch_ma", "powered", "safe"),
    [
        (EN_ONLY, None, True, 0, True, True),
        (EN_ONLY, "bus_error", True, 0, False, True),
        (EN_ONLY, "bus_hang", True, 0, False, True),
        (STROBED, "bus_error", True, 0, True, False),
        (STROBED, "bus_hang", True, 0, True, False),
        (EN_ONLY, "bus_error", False, 100, True, False),
        ("", "bus_error", True, 100, True, False),
    ],
)
def test_strobe_then_the_bus_then_enable(pins, fault, may_be_lit, torch_ma, powered, safe):
    sim, rescue = left_lit(pins)
    if fault:
        sim.inject("pmic", fault)
    findings = rescue.run(may_be_lit=may_be_lit, may_be_alone=False)
    twin = sim.inspect("pmic")
    sim.remove("pmic")
    assert (twin["flash_ma"], twin["powered"]) == (torch_ma, powered)
    assert [finding.safe for finding in findings] == [safe]


def losing_writes(count):
    """A driver whose first off writes are acknowledged, and never arrive."""

    class Losing(Rt4832a):
        left = count

        def safe_off(self):
            before = self.registers.i2c.read(0x0A)
            super().safe_off()
            if self.left:
                self.left -= 1
                self.registers.i2c.write(0x0A, before)

    return Losing


@pytest.mark.parametrize(
    ("pins", "lost", "ours", "alone", "torch_ma", "powered", "safe"),
    [
        (EN_ONLY, 1, True, True, 0, True, True),
        (EN_ONLY, math.inf, False, True, 0, False, True),
        (STROBED, math.inf, False, True, 0, False, True),
        (STROBED, math.inf, True, True, 0, True, False),
        (EN_ONLY, math.inf, False, False, 100, True, False),
    ],
)
def test_a_flash_that_still_reads_as_lit(pins, lost, ours, alone, torch_ma, powered, safe):
    sim, rescue = left_lit(pins, losing_writes(lost), alone=alone)
    findings = rescue.run(may_be_lit=ours, may_be_alone=False)
    assert (sim.inspect("pmic")["flash_ma"], sim.inspect("pmic")["powered"]) == (torch_ma, powered)
    assert [finding.safe for finding in findings] == [safe]


@pytest.mark.parametrize(("lost", "powered"), [(1, True), (math.inf, False)])
def test_a_lone_rail_whose_off_write_is_lost_still_goes_down(lost, powered):
    clock, config = Clock(), parse_board(pmic(bias="delay_ms = 12")).devices["pmic"]
    sim = Simulator(clock)
    sim.add("pmic", config.plugin, config.settings)
    old, new = (Rt4832a(config.settings, Ports("pmic", sim, clock)) for _ in range(2))
    finish(old.power_up(), clock)
    old.bias.configure(5.5, -5.5)
    finish(old.bias.switch(Rails(True, False)), clock)

    class Losing:
        read, left = new.registers.i2c.read, lost

        def write(self, register, data, *, once=False):
            self.left -= 1
            if self.left < 0:
                old.registers.i2c.write(register, data)

    new.registers.i2c = Losing()
    Rescue(new, None, rails=True).run(may_be_lit=False, may_be_alone=True)
    assert (sim.inspect("pmic")["positive_v"], sim.inspect("pmic")["powered"]) == (0, powered)


def test_the_torch_goes_out_before_an_edited_board_file_is_read(daemon):
    twins = daemon.folder / "twins"
    daemon.start(pmic(), "--twins", twins)
    daemon.call("flash.torch")
    daemon.stop(signal.SIGKILL)
    daemon.board.unlink()
    os.mkfifo(daemon.board)
    command = ["-m", "bld", "safe-off", daemon.board, "--simulate", "--twins", twins]
    config = parse_board(pmic()).devices["pmic"]
    sim = Simulator(Clock(), str(twins))
    sim.add("pmic", config.plugin, config.settings)
    # While this is open, reading the board file does not end.
    with open(os.open(daemon.board, os.O_RDWR), "wb"):
        process = subprocess.Popen([sys.executable, *command], env=daemon.env)
        give_up_at = time.monotonic() + 30
        while sim.inspect("pmic")["registers"]["0A"] & 0x02:
            assert time.monotonic() < give_up_at
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.05)
    assert process.wait(30) == 0


def test_a_short_bus_error_costs_no_panel():
    sim, rescue = left_lit(EN_ONLY)
    sim.inject("pmic", "bus_error", count=4)
    rescue.run(may_be_lit=True, may_be_alone=False)
    assert (sim.inspect("pmic")["flash_ma"], sim.inspect("pmic")["positive_v"]) == (0, 5.5)


def test_a_rail_that_a_kill_left_alone_goes_down(daemon):
    twins, text = daemon.folder / "twins", pmic(bias="delay_ms = 1000")
    daemon.start(text, "--twins", twins)
    with daemon.socket(zmq.DEALER) as socket:
        socket.send_json({"jsonrpc": "2.0", "id": 1, "method": "bias.on"})
        while not daemon.call("sim.inspect")["positive_v"]:
            pass
        daemon.stop(signal.SIGKILL)
    done = daemon.bld("safe-off", daemon.board, "--simulate", "--twins", twins)
    assert (done.returncode, "one rail was on alone" in done.stderr) == (0, True)
    sim, config = Simulator(Clock(), str(twins)), parse_board(text).devices["pmic"]
    sim.add("pmic", config.plugin, config.settings)
    assert (sim.inspect("pmic")["positive_v"], sim.inspect("pmic")["negative_v"]) == (0, 0)


def test_the_supply_is_dropped_if_the_enable_line_fails_with_the_bus():
    text = pmic(device='supply = "v"', rest='[supplies.v]\nline = "V"')
    clock, board = Clock(), parse_board(text)
    sim, config = Simulator(clock), board.devices["pmic"]
    sim.add("pmic", config.plugin, config.settings)
    supply = sim.line("supply:v", "V", board.supplies["v"].line)
    supply.set(True)
    old, new = (config.plugin.driver(config.settings, Ports("pmic", sim, clock)) for _ in range(2))
    finish(old.power_up(), clock)
    old.flash.configure()
    old.flash.torch(100)
    sim.inject("pmic", "bus_error")
    sim.inject("pmic", "lost_gpio")
    assert sim.inspect("pmic")["flash_ma"] == 100
    findings = Rescue(new, supply, rails=True).run(may_be_lit=True, may_be_alone=False)
    assert (sim.inspect("pmic")["flash_ma"], [finding.safe for finding in findings]) == (0, [True])
