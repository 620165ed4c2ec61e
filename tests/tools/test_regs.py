"""`bld regs` against a real daemon on twins."""

import json

import pytest

from bld.cli import main
from tests.harness import BUNDLED


@pytest.fixture
def regs(daemon, capsys):
    def run(*words):
        status = main(["regs", "--address", str(daemon.runtime), *words])
        out, err = capsys.readouterr()
        return status, [" ".join(line.split()) for line in out.splitlines()], err

    return run


def test_fields_are_decoded_and_a_difference_is_marked(daemon, regs):
    daemon.start(BUNDLED + "[daemon]\nallow_register_writes = true\n")
    daemon.call("backlight.set", device="pmic", level=0.5)
    status, lines, _ = regs("pmic")
    assert status == 0
    assert {"02 70 7:5 ovp_v 29 V", "5:0 negative_v -5.5 V"} <= set(lines)
    assert lines[-1] == "Differs from the board file: nothing"

    _, lines, _ = regs("pmic", "--write", "0x02=30")
    assert "02 30 7:5 ovp_v 22 V <- the board file says 29 V" in lines
    assert lines[-1] == "Differs from the board file: ovp_v"
    dump = json.loads(regs("-d", "pmic", "--json")[1][0])
    fields = [field for register in dump["registers"] for field in register["fields"]]
    assert [(f["value"], f["expected"]) for f in fields if f["differs"]] == [(22, 29)]


def test_a_flag_that_it_reads_is_latched_and_what_cannot_be_done_is_said(daemon, regs):
    daemon.start(BUNDLED.replace('chip = "rt4832a"', 'chip = "rt4832a"\npoll_ms = 60000'))
    daemon.call("backlight.set", device="pmic", level=0.5)
    daemon.call("sim.inject", device="pmic", fault="backlight_over_current")
    daemon.call("sim.inject", device="pmic", fault="backlight_over_current", active=False)
    assert daemon.call("faults.list")["faults"] == []
    assert "0 backlight_over_current true" in regs("pmic")[1]
    assert [f["fault"] for f in daemon.call("faults.list")["faults"]] == ["backlight_over_current"]

    for words, cause in [
        (["pmic", "--write", "05=FF"], "allow_register_writes"),
        (["monitor"], "has no registers"),
    ]:
        status, lines, err = regs(*words)
        assert (status, lines, cause in err) == (1, [], True)


@pytest.mark.parametrize("assignment", ["5", "5=100", "=1", "5=-1", "1=2=3", "x=y"])
def test_a_write_is_two_bytes(assignment, regs, capsys):
    with pytest.raises(SystemExit):
        regs("pmic", f"--write={assignment}")
    assert "two hexadecimal bytes" in capsys.readouterr().err
