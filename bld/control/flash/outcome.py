"""Saying how a pulse went, from what the worker saw and the chip flagged."""

import math
from collections.abc import Sequence
from functools import partial

from msgspec import structs

from bld.control.device.faults import Faults
from bld.control.flash.igniter import TIMER_TOLERANCE
from bld.control.flash.use import Burn, Use
from bld.plugin import Reaction
from bld.protocol.results import Outcome, Shot

FAILURES = ("fault", "offline", "reset")
WORST_FIRST = ("fault", "aborted", "low_battery", "masked", "fired")


def judge(name: str, faults: Faults, use: Use, burn: Burn) -> Shot:
    pulse, started, ended, duration_ms = burn.pulse, burn.started_at, None, 0.0
    outcome, detail = _outcome(faults, use, burn)
    if started is not None:
        timed_out = started + pulse.timeout_ms / 1000
        ended = min(burn.ended_at or timed_out, timed_out)
        duration_ms = round((ended - started) * 1000, 3)
        close = math.isclose(duration_ms, pulse.duration_ms, rel_tol=TIMER_TOLERANCE, abs_tol=2)
        if close and outcome not in ("aborted", "fault"):
            duration_ms = pulse.duration_ms
    shot = Shot(name, outcome, pulse.current_ma, duration_ms, started, ended, pulse.limited, detail)
    shot.raised = pulse.raised
    return shot


def as_one(name: str, shots: Sequence[Shot]) -> Shot:
    """A group's shot: its worst outcome, and the time for which all that lit were lit."""
    if shots[0].device == name:
        return shots[0]
    worst = min(shots, key=lambda shot: WORST_FIRST.index(shot.outcome))
    return structs.replace(
        shots[0],
        device=name,
        outcome=worst.outcome,
        detail=worst.detail and f"{worst.device}: {worst.detail}",
        duration_ms=min(shot.duration_ms for shot in shots),
        started_at=max((x.started_at for x in shots if x.started_at is not None), default=None),
        ended_at=min((x.ended_at for x in shots if x.ended_at is not None), default=None),
        limited=any(shot.limited for shot in shots),
        raised=any(shot.raised for shot in shots),
        members={shot.device: shot for shot in shots},
    )


def _outcome(faults: Faults, use: Use, burn: Burn) -> tuple[Outcome, str | None]:
    flags = faults.seen - burn.stuck if burn.touched else frozenset()
    named = partial(faults.named, flags)
    if found := named(Reaction.FLASH_OFF, Reaction.COOL_DOWN):
        return "fault", ", ".join(found)
    if burn.failure or use.stopped_by in FAILURES:
        return "fault", burn.failure or use.stopped_by
    lasted_ms = ((burn.ended_at or 0) - (burn.started_at or 0)) * 1000
    if burn.started_at is None or (use.stopped_by and lasted_ms < burn.pulse.duration_ms - 1e-3):
        return "aborted", use.stopped_by or "the sensor did not fire it"
    if named(Reaction.LOW_BATTERY):
        return "low_battery", "the battery fell below the chip's threshold"
    if burn.masked or named(Reaction.PULSE_MASKED):
        return "masked", "Txmask lowered the current"
    if unknown := faults.named(burn.stuck, Reaction.PULSE_MASKED, Reaction.LOW_BATTERY):
        return "fired", f"cannot tell from a flag that does not clear: {', '.join(unknown)}"
    return "fired", None
