"""`bld mtp` on the RT4539A's twin."""

import io
import os
import signal

import pytest

from bld.cli import main
from bld.config import parse_board
from bld.errors import BldError
from bld.hardware.clock import SteppedClock
from bld.server.runtime import RuntimeFolder
from bld.sim import Simulator
from bld.tools import mtp
from tests.chips.rig import EN, I2C, Rig, board, pwm

BOARD = board("rt4539a", I2C + EN, full_scale_ma=15.2, ovp_v=30)
FACTORY = "6B 17 82 04 00 00 A8 00 00 78 1D FE"
WANTED = "6C 17 5A 04 00 00 00 01 00 78 14 7E"


def stored(twin):
    return bytes(twin["mtp"].values()).hex(" ").upper()


def program(rig):
    with mtp.powered(rig.driver, rig.clock):
        mtp.program(rig.driver.memory, rig.driver.registers.fields, rig.clock)


def test_programming_stores_a_dark_state_and_takes_the_chip_down_again():
    rig = Rig(BOARD)
    program(rig)
    read = ["FF=01", "FF=00"]
    assert rig.writes() == [
        *("enable=1", "0B=7E", *read, *read),
        *("0B=7E", f"00={WANTED}", "FF=80", "FF=00"),
        *("0B=7E", f"00={FACTORY[:-2]}7E", *read, "enable=0"),
    ]
    assert (stored(rig.twin), rig.twin["mtp_cycles"]) == (WANTED, 1)
    rig.inject("pwm_pin", value=1)
    rig.driver.enable.set(True)
    assert rig.ma(after_ms=1000) == rig.twin["peak_backlight_ma"] == 0


def test_a_lit_chip_is_left_as_it_was_found():
    rig = Rig(board("rt4539a", I2C + EN, resolution_bits=8)).started(51)
    registers = rig.twin["registers"]
    rig.restart(BOARD)
    program(rig)
    assert (stored(rig.twin), rig.twin["registers"]) == (WANTED, registers)
    assert rig.ma() == rig.twin["peak_backlight_ma"] == pytest.approx(4)


def test_a_low_supply_shows_in_the_verification():
    rig = Rig(BOARD)
    rig.inject("battery_v", value=2.7)
    with pytest.raises(BldError, match=r"(?s)supply.*ovp_v: stored 39 V, wanted 30 V"):
        program(rig)
    assert rig.writes().count("FF=80") == 1
    assert not rig.twin["powered"]


def test_the_redirect_is_ended_after_an_outage_of_the_bus():
    rig = Rig(BOARD).started(819)
    rig.inject("bus_error", after=2, duration_ms=50)  # After the redirect and the read.
    assert stored({"mtp": rig.driver.memory.read()}) == FACTORY
    assert rig.twin["registers"]["FF"] == 0


@pytest.mark.parametrize(("fault", "count"), [("bus_error", 3), ("lost_ack", 1), ("lost_ack", 3)])
def test_a_failure_at_any_transfer_leaves_no_redirect_and_never_programs_twice(fault, count):
    failures = 0
    for after in range(16):
        rig = Rig(BOARD).started(819)
        rig.inject(fault, after=after, count=count)
        try:
            program(rig)
        except BldError:
            failures += 1
        assert rig.twin["registers"]["FF"] == 0, after
        assert rig.twin["mtp_cycles"] <= 1
        assert stored(rig.twin) in (FACTORY, WANTED)
        assert rig.ma() == pytest.approx(3.04), after
    assert failures


def test_ctrl_c_waits_until_the_chip_is_restored():
    rig = Rig(BOARD).started(819)
    sleep = rig.clock.sleep

    def interrupted_sleep(seconds):
        if seconds >= 1:
            signal.raise_signal(signal.SIGINT)
        sleep(seconds)

    rig.clock.sleep = interrupted_sleep
    started = rig.clock.now()
    with pytest.raises(KeyboardInterrupt):
        program(rig)
    assert rig.clock.now() - started > 1
    assert rig.ma() == pytest.approx(3.04)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def bld_mtp(tmp_path, monkeypatch, capsys):
    """Runs the command on a twin that outlives it; returns the status, the output and the twin."""
    monkeypatch.setenv("BLD_RUNTIME_DIR", str(tmp_path / "run"))
    twins = str(tmp_path / "twins")

    def run(*words, text=BOARD, stdin=None):
        monkeypatch.setattr("sys.stdin", stdin or io.StringIO("yes\n"))
        (tmp_path / "board.toml").write_text(text)
        status = main(["mtp", *words, str(tmp_path / "board.toml"), "--simulate", "--twins", twins])
        config = parse_board(BOARD).devices["light"]
        sim = Simulator(SteppedClock(), twins)
        sim.add("light", config.plugin, config.settings)
        return status, "".join(capsys.readouterr()), sim.inspect("light")

    return run


def test_read_decodes_the_factory_settings(bld_mtp):
    status, output, twin = bld_mtp("read")
    rows = [" ".join(line.split()) for line in output.splitlines()]
    assert {"02 82 full_scale_ma 20 mA", "slope_ms 512 ms", "mode mixed-26k"} <= set(rows)
    assert (status, twin["powered"]) == (0, False)


def test_compare_program_and_program_again(bld_mtp):
    status, output, twin = bld_mtp("compare")
    assert "02: stored 82, wanted 5A\n    full_scale_ma: stored 20 mA, wanted 15.2 mA" in output
    assert (status, twin["mtp_cycles"]) == (1, 0)
    status, output, twin = bld_mtp("program", stdin=Terminal("yes\n"))
    assert (status, stored(twin)) == (0, WANTED)
    assert "programmed and verified" in output
    for words in (["compare"], ["program", "--yes"]):
        status, output, twin = bld_mtp(*words)
        assert (status, twin["mtp_cycles"]) == (0, 1)
        assert "nothing to program" in output


@pytest.mark.parametrize("typed", [None, "", "\n", "y\n"], ids=["piped", "eof", "enter", "y"])
def test_nothing_is_programmed_without_a_clear_yes(bld_mtp, typed):
    status, output, twin = bld_mtp("program", stdin=None if typed is None else Terminal(typed))
    assert (status, twin["mtp_cycles"], twin["powered"]) == (1, 0, False)
    assert "nothing was programmed" in output


def test_it_refuses_beside_a_daemon(bld_mtp):
    with RuntimeFolder(os.environ["BLD_RUNTIME_DIR"]):
        status, output, twin = bld_mtp("program", "--yes")
    assert (status, twin["mtp_cycles"]) == (1, 0)
    assert os.environ["BLD_RUNTIME_DIR"] in output


OTHER = '[devices.other]\nchip = "{}"\ni2c = {{ bus = 1 }}\n'


@pytest.mark.parametrize(
    ("words", "text", "cause"),
    [
        ([], BOARD + OTHER.format("rt4539a"), "choose with -d from light, other"),
        (["-d", "other"], BOARD + OTHER.format("rt4532"), "other has no programmable memory"),
        (["-d", "lite"], BOARD, "no device 'lite'"),
        ([], board("rt8568a", pwm(1000), iset_ohms=51_000), "no device of this board"),
    ],
)
def test_the_device_must_be_clear(bld_mtp, words, text, cause):
    status, output, _ = bld_mtp("read", *words, text=text)
    assert status == 1
    assert cause in output


def test_a_chip_behind_a_supply_gets_it_for_the_time(tmp_path, monkeypatch):
    monkeypatch.setenv("BLD_RUNTIME_DIR", str(tmp_path / "run"))
    path, twins = tmp_path / "board.toml", str(tmp_path / "twins")
    path.write_text(board("rt4539a", I2C + 'supply = "v"\n') + '\n[supplies.v]\nline = "V"\n')
    command = [str(path), "--simulate", "--twins", twins]
    assert [main(["mtp", "compare", *command]), main(["mtp", "program", *command, "--yes"])] == [
        1,
        0,
    ]
    assert main(["mtp", "compare", *command]) == 0
    assert not Simulator(SteppedClock(), twins).line("supply:v", "V", None).get()
