"""How long `bld safe-off` takes, for which a flash may stay lit after a crash."""

import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from functools import partial

from benchmarks import rig
from benchmarks.figures import Unsound
from benchmarks.table import Line, compared, medians

BASELINE = "import gpiod, smbus2"


def safe_off(quick: bool) -> Iterator[Line]:
    """After a daemon was killed with its torch lit. Twins take the place of the two libraries."""
    five = rig.five_chips()
    for what, board in (
        ("an RT4832A", five[: five.index("[devices.tablet]")]),
        ("five chips", five),
    ):
        with rig.scratch() as twins, rig.Daemon(board, "--twins", str(twins)) as daemon:
            daemon.call("flash.torch", current_ma=100)
            daemon.kill()
            ours = [rig.BLD, "safe-off", "--simulate", "--twins", str(twins), daemon.board_file]
            turns = (
                partial(_time, ours, daemon.env, "pmic: the flash is off\n"),
                partial(_time, [sys.executable, "-c", BASELINE], daemon.env, ""),
            )
            medians(2, *turns)
            took, theirs = medians(1 if quick else 21, *turns)
        measure = f"`bld safe-off`, whole process, {what}"
        yield compared(measure, took, theirs, "ms", 2, f'`python -c "{BASELINE}"`')


def _time(command: Sequence[str], env: dict[str, str], expected: str) -> float:
    started = time.monotonic()
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    took = time.monotonic() - started
    if done.returncode or done.stdout != expected:
        raise Unsound(f"{' '.join(command)} said: {done.stdout}{done.stderr}")
    return took
