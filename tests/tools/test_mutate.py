"""`make mutate` makes the mistakes that it promises, and tells a killed mutant from a survivor."""

import subprocess
import sys
from pathlib import Path

from tests.mutate.mutants import mutants_of

DRIVER = """
from bld.plugin import Choice, Field, Waits

SETTLE_MS = 2
MODE = Field(0x02, (7, 6), Choice("a", "b", "b", "c"))
ENABLE = Field(0x03, 0)

def power_up() -> Waits:
    yield 5 + SETTLE_MS
"""
CHECKS = """
def test_b():
    from toy.driver import MODE
    assert MODE.encode("b") == 0x40

def test_wait():
    from toy.driver import power_up
    assert sum(power_up()) >= 5
"""
RUN = """
from tests.mutate.mutants import mutants_of
from tests.mutate.trial import first_failure

for mutant in [None, *mutants_of("toy")]:
    failure = first_failure("toy", ["test_toy.py"], [], mutant)
    print(mutant and mutant.name, "-", failure and failure.split("::")[1], flush=True)
"""


def test_a_driver_without_registers_has_mutants_of_its_floors_and_delays():
    names = {mutant.name for mutant in mutants_of("bld_rt8568a")}
    assert names >= {
        "driver.DUTY_FLOORS: double 5",
        "driver.Rt8568a.__init__: drop the floor",
        "pwm.PwmBacklight.set: drop before_enable",
        "pwm.PwmBacklight.set: drop before_pwm_off",
    }


def test_each_mutant_meets_the_tests_and_the_source_stays(tmp_path):
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy" / "driver.py").write_text(DRIVER)
    (tmp_path / "test_toy.py").write_text(CHECKS)
    root = Path(__file__).parents[2]
    command = [sys.executable, "-c", f"import sys; sys.path.append({str(root)!r})\n{RUN}"]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert said.splitlines() == [
        "None - None",
        "driver.SETTLE_MS: drop SETTLE_MS - None",
        "driver.MODE: move - test_b",
        "driver.MODE: swap a and b - test_b",
        "driver.MODE: swap b and c - None",
        "driver.ENABLE: move - None",
        "driver.ENABLE: swap False and True - None",
        "driver.power_up: drop 5 + SETTLE_MS - test_wait",
    ]
    assert (tmp_path / "toy" / "driver.py").read_text() == DRIVER
