"""A panel behind a supply: its order, a kill, and a long system sleep."""

import os
import signal
from pathlib import Path

import pytest

from tests.kernel.machine import COVER, reset_chips, run, until
from tests.kernel.tracing import Note, Pin, Write, writing

FED = """
[supplies.lcd]
line = "VDDI"
settle_ms = 15
min_off_ms = 200

[devices.cover]
chip = "rt4532"
supply = "lcd"
i2c = { bus = 0 }
backlight = { dimming = "i2c", full_scale_ma = 20 }

[panels.main]
on = [{ supply = "lcd" }, { line = "RESET" }, { backlight = "cover", level = 0.5 }]
"""
HALF = Write(COVER, 0x04, 47)
UP = Pin("VDDI", 1), Pin("RESET", 1), HALF


@pytest.fixture
def panel(service):
    run("systemctl", "stop", "bld")
    reset_chips()
    service.start_anew(FED)
    service.call("panel.on")
    yield service
    service.call("panel.off")
    run("systemctl", "stop", "bld")


def test_a_chip_goes_down_before_its_supply_and_comes_back_with_it(panel, kernel):
    kernel.clear()
    panel.call("panel.off")
    panel.call("panel.on")
    events = kernel.events()
    _, _, down, up, *_ = events.in_order(
        writing(COVER, 0x02, 0x01, 0), Pin("RESET", 0), Pin("VDDI", 0), *UP
    )
    assert up.t - down.t >= 0.2
    assert [event for event in events if down.t < event.t < up.t] == []

    pid = panel.show("MainPID")
    panel.call("backlight.power", on=False)
    kernel.clear()
    os.kill(int(pid), signal.SIGKILL)
    until(lambda: panel.show("MainPID") not in (pid, "0") and panel.show("SubState") == "running")
    assert panel.call("panel.get")["state"] == "on"
    assert panel.call("backlight.get")["reason"] == "blanked"
    assert set(kernel.events().levels("VDDI")) == {1}


def test_a_sleep_of_15_s_kills_nothing_and_the_watchdog_returns(panel, kernel):
    pid = panel.show("MainPID")
    kernel.clear()
    Path("/sys/power/pm_test").write_text("freezer")
    Path("/sys/module/suspend/parameters/pm_test_delay").write_text("15")
    run("systemctl", "start", "suspend.target")
    until(lambda: run("systemctl", "is-active", "bld-sleep", status=None).strip() == "inactive")

    _, asleep, awake, *_ = kernel.events().in_order(
        Pin("VDDI", 0), Note("asleep", 1), Note("asleep", 0), *UP
    )
    assert awake.t - asleep.t >= 14
    assert (panel.show("MainPID"), panel.show("WatchdogUSec")) == (pid, "5s")
    assert Path("/run/bld/woken").exists()
