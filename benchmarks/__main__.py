"""Measure bld beside its baselines, and print a Markdown table. A missed target is no failure."""

import argparse
import sys

import zmq

from benchmarks import auto, clients, fades, footprint, frames, latency, ramps, rescue, shots, table
from benchmarks.figures import Unsound

ROWS = {
    "set": latency.set_level,
    "pipeline": clients.pipelined,
    "client": clients.python,
    "flash": latency.flash,
    "start-at": shots.scheduled,
    "again": shots.repeated,
    "frames": frames.whole,
    "fade": fades.ending,
    "steps": ramps.separate,
    "group": ramps.group,
    "busy": ramps.busy,
    "cpu": fades.cpu,
    "transfers": fades.transfers,
    "idle": footprint.idle,
    "memory": footprint.memory,
    "start": footprint.start,
    "command": footprint.command,
    "safe-off": rescue.safe_off,
    "scale": latency.scale,
    "auto": auto.auto,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"{', '.join(ROWS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="only show that the rows run")
    args = parser.parse_args()
    if unknown := [row for row in args.rows if row not in ROWS]:
        parser.error(f"no row is called {unknown[0]!r}; there are {', '.join(ROWS)}")
    hardware, ticks, failed = table.hardware(), table.busy_and_stolen(), False
    print(table.heading(), flush=True)
    for row in args.rows or ROWS:
        try:
            for line in ROWS[row](args.quick):
                print(table.markdown(line), flush=True)
        except (Unsound, zmq.Again) as error:
            why = error if isinstance(error, Unsound) else "a request had no answer"
            print(f"{row} was not measured: {why}", file=sys.stderr)
            failed = True
    print(f"\n{hardware}\n{table.disturbance(ticks)}")
    if args.quick:
        print("A quick run has too few samples for its figures to be quoted.")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
