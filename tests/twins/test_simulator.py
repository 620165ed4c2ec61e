"""The simulator: bus faults, lines, reloads and state that outlives the process."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

from bld.hardware.clock import SteppedClock
from bld.plugin import HardwareError, LineAddress, PwmAddress
from bld.sim import SimError, Simulator
from bld_rt4532.twin import Rt4532Twin
from bld_rt4832a.twin import Rt4832aTwin
from tests.twins.boards import FLASH, I2C_BOARD, PMIC_BOARD, cover, pmic, tablet
from tests.twins.rig import WIRED, Rig, solder


def outcomes(rig, count):
    """Write the codes 1 to `count`: "." for each that passes, "x" for each that fails."""
    marks = ""
    for code in range(1, count + 1):
        try:
            rig.write(f"04={code:02X}")
            marks += "."
        except HardwareError:
            marks += "x"
    return marks


@pytest.mark.parametrize(("fault", "code"), [("bus_error", 2), ("absent", 2), ("lost_ack", 4)])
def test_counted_failures(fault, code):
    rig = cover().inject(fault, after=2, count=2)
    assert (outcomes(rig, 4), rig.read(4)) == ("..xx", code)


def test_failures_for_a_time_or_until_ended():
    rig = cover().inject("bus_error", duration_ms=100)
    assert (outcomes(rig.wait(99), 2), outcomes(rig.wait(2), 2)) == ("xx", "..")
    rig.inject("bus_error", after=1, duration_ms=100).wait(500)
    assert (outcomes(rig, 3), outcomes(rig.wait(101), 1)) == (".xx", ".")
    assert outcomes(rig.inject("absent").wait(1e6), 2) == "xx"
    assert outcomes(rig.inject("absent", active=False), 2) == ".."


def test_bus_faults_hit_the_pwm_only_of_a_device_without_i2c():
    assert cover(pwm=WIRED).inject("bus_error").pwm(1).wait(1)["backlight_ma"] > 0
    with pytest.raises(HardwareError, match="injected"):
        cover(i2c=None, pwm=WIRED).inject("bus_error").pwm(1)


def test_a_timed_hang_holds_one_transfer():
    rig = cover().inject("bus_hang", after=1, duration_ms=120)
    assert (outcomes(rig, 3), rig.clock.now()) == ("...", approx(0.120))


def test_a_hang_lasts_until_it_is_ended_and_leaves_the_twin_open_to_others():
    seen = []

    class Watched(SteppedClock):
        def sleep(self, seconds):
            super().sleep(seconds)
            seen.append((seconds, rig["registers"]["04"]))
            if len(seen) == 3:
                rig.inject("bus_hang", active=False)

    rig = Rig(Rt4532Twin, I2C_BOARD, clock=Watched()).pins(enable=1)
    assert rig.inject("bus_hang").write("04=66").read(4) == 0x66
    assert seen == [(0.05, 0)] * 3


def test_transfers_take_their_wire_time(monkeypatch):
    rig = cover().inject("bus_khz", value=100).write("04=66")
    assert rig.clock.now() == approx(290e-6)
    assert rig.inject("bus_khz", active=False).write("04=66").clock.now() == approx(290e-6)
    monkeypatch.setenv("BLD_SIM_BUS_KHZ", "400")
    rig = cover()
    rig.read(4)
    assert rig.clock.now() == approx(97.5e-6)
    monkeypatch.setenv("BLD_SIM_BUS_KHZ", "fast")
    with pytest.raises(SimError, match="BLD_SIM_BUS_KHZ"):
        cover()


@pytest.mark.parametrize(
    ("fault", "options", "words"),
    [
        ("meteor", {}, "absent, backlight_over_current, .* bus_hang"),
        ("battery_v", {}, "needs a value"),
        ("pwm_pin", {"value": 50}, "from 0 to 1"),
        ("bus_khz", {"value": 0}, "at least 1 kHz"),
        ("timeout", {"count": 1}, "for bus faults"),
        ("brown_out", {"duration_ms": 5}, "no duration"),
    ],
)
def test_bad_injections(fault, options, words):
    with pytest.raises(SimError, match=words):
        pmic().inject(fault, **options)


def test_unknown_devices_plugins_without_a_twin_and_bad_folders(tmp_path):
    sim = cover().sim
    with pytest.raises(SimError, match="choose from chip"):
        sim.inspect("other")
    with pytest.raises(SimError, match="no twin"):
        solder(sim, "other", None, {})
    (tmp_path / "file").touch()
    with pytest.raises(SimError, match="writable folder"):
        cover(tmp_path / "file")


def test_a_timed_condition_ends_by_itself():
    rig = pmic().write("0A=02").inject("over_temperature", duration_ms=300).wait(1000)
    assert (rig["flash_ma"], rig["flash_mas"]) == approx((100, 70))


def test_a_released_line_reads_the_outside():
    rig = pmic().write("09=1A 0A=02").pins(strobe=0).inject("strobe")
    line = rig.line("strobe")
    assert (line.get(), rig["flash_ma"]) == (False, 0)
    line.release()
    assert (line.get(), rig["flash_ma"]) == (True, 100)
    rig.inject("strobe", active=False)
    assert (line.get(), rig["flash_ma"]) == (False, 0)


def test_a_panel_s_lines_keep_their_level(tmp_path):
    def lines(sim):
        return [sim.line("panel", pin, LineAddress(0)) for pin in ("supply", "reset")]

    sim = Simulator(SteppedClock(), str(tmp_path))
    lines(sim)[0].set(True)
    sim.close("panel")
    for each in (sim, Simulator(SteppedClock(), str(tmp_path))):
        assert [line.get() for line in lines(each)] == [True, False]


def test_a_reload_keeps_the_chip_and_judges_it_by_the_new_board():
    rig = pmic().write("04=01 05=00 0A=1B 01=00").inject("over_current").wait(5)
    rig.sim.close("chip")
    solder(rig.sim, "chip", Rt4832aTwin, PMIC_BOARD | {"flash": FLASH | {"max_torch_ma": 50}})
    assert (rig["backlight_ma"], rig["flash_ma"]) == approx((3.1232, 100))
    assert (rig.read(0x10), rig.read(0x10), len(rig["violations"])) == (2, 2, 1)
    assert "max_torch_ma = 50" in rig.write("06=4E")["violations"][1]


def test_another_chip_or_a_removal_starts_afresh():
    rig = pmic()
    solder(rig.sim, "chip", Rt4532Twin, I2C_BOARD)
    assert (rig["powered"], rig.line("enable").get()) == (False, False)
    rig.pins(enable=1).sim.remove("chip")
    with pytest.raises(HardwareError):
        rig.read(1)


def test_twins_survive_sigkill(tmp_path):
    script = (
        "import os, sys; from tests.twins.boards import pmic, WIRED;"
        "rig = pmic(sys.argv[1], pwm=WIRED).pwm(0.5).write('0D=E2 0C=7E 04=04 05=00 09=4A 0A=1B');"
        "os.kill(os.getpid(), 9)"
    )
    done = subprocess.run([sys.executable, "-c", script, tmp_path], cwd=Path(__file__).parents[2])
    assert done.returncode == -signal.SIGKILL
    rig = Rig(Rt4832aTwin, PMIC_BOARD | {"pwm": WIRED}, tmp_path)
    assert (rig["flash_ma"], rig["positive_v"], rig["negative_v"]) == (100, 5.5, -5.4)
    assert rig.line("enable").get()
    assert rig.sim.pwm("chip", PwmAddress(0, 0, 1000)).get() == (1_000_000, 500_000, True)
    rig.write("0A=19")
    assert (rig["flash_ma"], rig["backlight_ma"], rig["violations"]) == (0, approx(6.2464), [])


@pytest.mark.parametrize(
    ("board", "writes"), [(tablet, "07=01 04=0666"), (cover, "03=7F 02=87 04=66")]
)
def test_a_resumed_twin_is_in_its_steady_state(tmp_path, board, writes):
    board(tmp_path).write(writes)
    assert board(tmp_path)["backlight_ma"] == approx(8)


def test_a_twin_costs_one_descriptor_and_its_name_stays_in_the_folder(tmp_path):
    sim = Simulator(SteppedClock(), str(tmp_path / "twins"))
    before = len(os.listdir("/proc/self/fd"))
    for number in range(20):
        solder(sim, f"../{number}", Rt4532Twin, I2C_BOARD)
        sim.line(f"../{number}", "enable", LineAddress(0)).set(True)
    assert len(os.listdir("/proc/self/fd")) <= before + 20
    assert os.listdir(tmp_path) == ["twins"]
