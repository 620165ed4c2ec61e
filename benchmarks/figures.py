"""The arithmetic that turns samples and traces into figures. Times are in seconds."""

import itertools
import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

FRAME_S = 1 / 120

Record = Mapping[str, Any]
"""A line of the daemon's trace."""


class Write(NamedTuple):
    t: float
    code: int


class Unsound(Exception):
    """What was to be measured did not happen, so there is no figure."""


def p99(samples: Sequence[float]) -> float:
    return min(statistics.quantiles(samples, n=100)[-1], max(samples))


def codes(chip: str, records: Iterable[Record], before: int = 0) -> list[Write]:
    """The brightness that each write gave one device, whose code was `before`."""
    writes, high = [], before >> 8
    for record in records:
        t = record["t"]
        if record["bus"] == "pwm":
            writes.append(Write(t, record["duty_ns"]))
        elif record.get("op") == "write":
            match chip, record["reg"], record["data"]:
                case "rt4832a", 0x04, [byte]:
                    high = byte & 0x07
                case "rt4832a", 0x05, [low]:
                    writes.append(Write(t, high << 8 | low))
                case "rt4539a", 0x04, [byte, low]:
                    writes.append(Write(t, (byte & 0x0F) << 8 | low))
                case "rt4532", 0x04, [low]:
                    writes.append(Write(t, low))
    return writes


def step_lateness(writes: Sequence[Write], started_at: float, wanted: Sequence[int]) -> list[float]:
    """How late each step of a rising fade was; `wanted` has the codes of steps 1, 2 and so on.

    A step is done when the chip has its code or a later one. So a dropped step is late until
    the next write, and a write that was worked out before a step fell due does not count for it.
    """
    lateness, index = [], 0
    for step, code in enumerate(wanted, 1):
        while index < len(writes) and writes[index].code < code:
            index += 1
        if index == len(writes):
            raise Unsound(f"a fade never reached code {code}")
        lateness.append(max(0.0, writes[index].t - started_at - step * FRAME_S))
    return lateness


def fewest_transfers(chip: str, written: Sequence[int]) -> tuple[int, int]:
    """The changes in this series of codes, and the transfers that the datasheet needs for them.

    That is one each, and on the RT4832A a second whenever the bits above the low byte change.
    """
    changes = [(old, new) for old, new in itertools.pairwise(written) if old != new]
    carries = sum(old >> 8 != new >> 8 for old, new in changes) if chip == "rt4832a" else 0
    return len(changes), len(changes) + carries


def firing_delays(sent: Sequence[float], records: Iterable[Record]) -> list[float]:
    """From each request to the write of an RT4832A's 0A that sets Flash Enable in flash mode."""
    fired = [
        record["t"]
        for record in records
        if (record.get("op"), record.get("reg")) == ("write", 0x0A) and record["data"][0] & 6 == 6
    ]
    if len(fired) != len(sent):
        raise Unsound(f"{len(sent)} requests gave {len(fired)} firing writes")
    return [end - start for start, end in zip(sent, fired, strict=True)]


def bursts(times: Iterable[float], gap: float) -> int:
    """How many groups these rising times form, if more than `gap` parts one from the next."""
    return sum(later - earlier > gap for earlier, later in itertools.pairwise([-math.inf, *times]))


def unexplained(counts: Sequence[tuple[float, int]], duties: Sequence[float], near: float) -> int:
    """How much a counter, sampled at these times, rose with no duty `near` the interval."""
    return sum(
        after - before
        for (start, before), (end, after) in itertools.pairwise(counts)
        if not any(start - near <= duty <= end + near for duty in duties)
    )
