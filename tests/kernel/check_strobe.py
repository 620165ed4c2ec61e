"""The strobe line on the kernel's GPIO: its edge events, and reading it back."""

import time
from pathlib import Path
from queue import SimpleQueue

import pytest

from bld.hardware.clock import Clock
from bld.hardware.interfaces import HardwareError, LineAddress
from bld.hardware.linux import LinuxBackend
from bld.hardware.ports import Ports, confirm_low, watch_edges
from tests.kernel.machine import BUNDLED, PATIENCE_S, PMIC, edited, register, run, until

SENSOR = Path("/sys/module/benchsensor/parameters")


@pytest.fixture(scope="module")
def sensor(guest):
    run("systemctl", "stop", "bld")
    run("modprobe", "benchsensor")
    run("udevadm", "settle")
    yield
    run("systemctl", "stop", "bld")
    run("rmmod", "benchsensor")


@pytest.fixture
def ports(sensor):
    backend = LinuxBackend()
    yield Ports("a", backend, Clock())
    backend.close("a")
    (SENSOR / "deaf").write_text("0")
    drive(False)


def drive(level):
    """The times between which the sensor's edge came."""
    before = time.monotonic()
    (SENSOR / "level").write_text(str(int(level)))
    return before, time.monotonic()


def test_edges_have_the_time_of_their_interrupt(ports):
    line, edges = ports.line("strobe", LineAddress("SENSOR")), SimpleQueue()
    for _ in range(2):
        line.set(False)
        assert watch_edges(line, lambda *edge: edges.put(edge))
        for level in (True, False):
            earliest, latest = drive(level)
            found, at = edges.get(timeout=PATIENCE_S)
            if level and not found and at < earliest:
                # Enabling an interrupt can deliver an old one, which reads as the present level.
                found, at = edges.get(timeout=PATIENCE_S)
            assert (found, earliest <= at <= latest, line.get()) == (level, True, level)
        watch_edges(line, None)
        drive(True)
        drive(False)
    assert edges.empty()


def test_a_line_without_an_interrupt_says_so_and_stays_usable(ports):
    line = ports.line("strobe", LineAddress("STRB"))
    assert not watch_edges(line, print)
    assert not line.get()
    line.set(True)
    confirm_low(line)


def test_a_write_that_was_lost_is_found_and_made_again(ports):
    line = ports.line("strobe", LineAddress("SENSOR"))
    line.set(True)
    (SENSOR / "deaf").write_text("1")
    line.set(False)
    with pytest.raises(HardwareError, match="still reads high"):
        confirm_low(line)
    (SENSOR / "deaf").write_text("0")
    confirm_low(line)


def test_the_service_times_a_pulse_by_its_edges(sensor, service):
    service.start_anew(edited(BUNDLED, '"STRB"', '"SENSOR"'))
    service.await_flash()
    service.call("flash.arm", current_ma=600, duration_ms=512, lease_ms=60_000)
    assert register(PMIC, 0x0A) & 0x06 == 0x06
    rose = drive(True)
    time.sleep(0.1)
    fell = drive(False)
    shot = until(lambda: service.call("flash.get")["last_shot"])
    assert rose[0] <= shot["started_at"] <= rose[1]
    assert min(fell[0], rose[0] + 0.512) <= shot["ended_at"] <= fell[1]
    assert (shot["outcome"], register(PMIC, 0x0A) & 0x06) == ("fired", 0)
