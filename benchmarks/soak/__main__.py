"""`python -m benchmarks.soak`: exits with 1 if an invariant broke."""

import argparse
import random
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.soak import inputs, kills, load, trials
from benchmarks.soak.rig import Broken, Daemon, Report

PARTS = {"requests": load.run, "trials": trials.run, "kills": kills.run, "examples": inputs.run}
FULL = {"requests": 1_000_000, "trials": 20, "kills": 200, "examples": 5000}
SHORT = {"requests": 28_000, "trials": 1, "kills": 4, "examples": 10}
SECONDS_EACH = {"requests": 0.005, "trials": 300, "kills": 15, "examples": 1}
SECONDS_MORE = 600
"""Together, a bound on a part's time that a slow and busy machine still meets."""


def _time_is_up(*_: object) -> None:
    raise Broken("its time is up")


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.soak", epilog="A count of 0 leaves its part out."
    )
    parser.add_argument("--short", action="store_true", help="small counts, for CI")
    parser.add_argument("--seed", type=int, default=1, metavar="N")
    parser.add_argument("--requests", type=int, metavar="N", help="mixed requests")
    parser.add_argument("--trials", type=int, metavar="N", help="rounds of hardships")
    parser.add_argument("--kills", type=int, metavar="N", help="SIGKILLs of the daemon")
    parser.add_argument("--examples", type=int, metavar="N", help="for each property test")
    args = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGALRM, _time_is_up)

    report = Report()
    for name, part in PARTS.items():
        given = getattr(args, name)
        count = (SHORT if args.short else FULL)[name] if given is None else given
        if count <= 0:
            continue
        print(f"\n== {count} {name}, seed {args.seed}", flush=True)
        folder, failed, began = tempfile.mkdtemp(prefix="bld-soak"), report.failed, time.monotonic()
        signal.alarm(round(SECONDS_MORE + SECONDS_EACH[name] * count))
        try:
            with Daemon(Path(folder)) as daemon:
                part(daemon, report, random.Random(args.seed), count)
        except Broken as error:
            report.check("this part runs to its end", [str(error)])
        finally:
            signal.alarm(0)
            report.figure("seconds", round(time.monotonic() - began))
            if report.failed == failed:
                shutil.rmtree(folder)
            else:
                report.figure("the log and the files are kept in", folder)
    print(f"\n{report.passed} passed, {report.failed} failed")
    return 1 if report.failed or not report.passed else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
