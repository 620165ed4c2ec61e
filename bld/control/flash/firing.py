"""Lighting the flashes of one turn together, now or at `start_at`, and seeing them to their end."""

import math
from collections.abc import Awaitable, Callable, Iterable, Mapping
from functools import partial

import anyio

from bld.control.context import together
from bld.control.flash.access import FlashControl
from bld.control.flash.emitter import CUT_AFTER_S
from bld.control.flash.igniter import LATE, Cue
from bld.control.flash.use import Burn, Use
from bld.plugin import Reaction
from bld.protocol import limits
from bld.protocol.errors import Expired, Limit, Offline

Burns = Mapping[FlashControl, Burn]

SLACK_S = 0.05
"""How long a worker may be late before the loop steps in."""
STAGE_S = 0.1
"""How long before `start_at` the chip is checked and given its settings."""
TOGETHER_S = 0.001
"""The notice that a group's workers get of their common edge."""
BOOK_EVERY_S = 1.0


def check_start(now: float, start_at: float | None, tolerance_ms: float) -> None:
    if start_at is None:
        return
    if (ahead_ms := (start_at - now) * 1000) > limits.START_AHEAD_MS + 1e-6:
        raise Limit(
            f"start_at is {ahead_ms:.0f} ms ahead, and may be {limits.START_AHEAD_MS} at most;"
            " it is in seconds of the daemon's clock, `t` in the answer to ping"
        )
    if ahead_ms < -tolerance_ms:
        raise Expired(f"start_at passed {-ahead_ms:.1f} ms ago, so nothing was lit; ask earlier")


def meet_deadline(use: Use) -> None:
    """A request that waits for `start_at` has met its deadline when it begins to wait."""
    if use.deadline is not None and use.context.now() > use.deadline:
        raise Expired("the deadline passed before the flash could be lit")
    use.deadline = None


async def light(use: Use, burns: Burns, start_at: float | None = None) -> None:
    """Return when all are enabled or the use is stopped. Raises if it is too late for them."""
    if start_at is not None:
        await _light_at(use, burns, start_at)
    elif len(burns) > 1:
        await _light_together(use, burns)
    else:
        await _all(x.on_chip(b, partial(x.igniter.light, use, b)) for x, b in burns.items())
    if not _any_enabled(burns) and use.stopped_by in (None, LATE):
        for flash in burns:
            flash.device.faults.require_clear(Reaction.FLASH_OFF)
        if start_at is None and not use.stopped_by:
            raise Expired("the deadline passed before the flash could be lit")
        raise Expired("the chip or its bus was not ready in time, so nothing was lit; try again")


async def fire(use: Use, burns: Burns, start_at: float | None = None) -> None:
    try:
        await light(use, burns, start_at)
        longest_s = max(burn.pulse.duration_ms for burn in burns.values()) / 1000
        started = max(burn.started_at or -math.inf for burn in burns.values())
        await use.wait(started + longest_s + SLACK_S, lambda: _all_ended(burns))
    except Offline as error:
        if not _any_enabled(burns):
            raise
        for burn in burns.values():
            burn.failure = str(error)
    finally:
        await put_out(burns)


async def await_sensor(use: Use, burns: Burns) -> None:
    """Wait until armed flashes have fired or their use is stopped, and disarm them."""

    def one_ended() -> bool:
        return any(burn.ended_at for burn in burns.values())

    try:
        while not (use.stopped_by or one_ended()):
            await _wait_for_end(use, burns, math.inf, one_ended)
        longest_s = max(burn.pulse.timeout_ms for burn in burns.values()) / 1000
        await use.wait(use.context.now() + longest_s + SLACK_S, lambda: _all_ended(burns))
    finally:
        await put_out(burns)
    for flash, burn in burns.items():
        flash.recall_unseen(burn)


async def keep_torch(use: Use, burns: Burns) -> None:
    """Book a torch's charge as it burns. Charge also leaves the window, which moves its end."""
    while not use.stopped_by:
        for flash, burn in burns.items():
            flash.book_torch(burn)
            flash.emitter.time_end(use, burn)
        now = use.context.now()
        left_s = min(burn.spent_at for burn in burns.values()) - now
        await _wait_for_end(use, burns, now + min(max(left_s / 2, CUT_AFTER_S), BOOK_EVERY_S))
    await put_out(burns)


async def put_out(burns: Burns) -> None:
    with anyio.CancelScope(shield=True):
        await together([flash.emitter.put_out(burn) for flash, burn in burns.items()])


async def _wait_for_end(
    use: Use, burns: Burns, until: float, done: Callable[[], bool] = lambda: False
) -> None:
    """The workers end a burn on time. This stops its use even if they hang."""
    due = min(burn.end(use) for burn in burns.values())[0]
    await use.wait(min(until, due + SLACK_S), done)
    due, cause = min(burn.end(use) for burn in burns.values())
    if use.context.now() >= due + CUT_AFTER_S:
        use.stop(cause)


async def _light_at(use: Use, burns: Burns, start_at: float) -> None:
    await _all(flash.device.use(lambda: None, urgent=True) for flash in burns)
    meet_deadline(use)
    await use.wait(start_at - STAGE_S)
    if not use.stopped_by:
        latest = start_at + limits.START_TOLERANCE_MS / 1000
        cue = Cue(start_at, latest, set(burns.values()), len(burns))
        await _all(
            x.on_chip(b, partial(x.igniter.stage, use, b, cue), start_at) for x, b in burns.items()
        )
        await _await_cue(use, burns, cue)


async def _light_together(use: Use, burns: Burns) -> None:
    await _all(x.on_chip(b, partial(x.igniter.stage, use, b, None)) for x, b in burns.items())
    at = use.context.now() + TOGETHER_S
    cue = Cue(at, at + SLACK_S, set(), len(burns))
    if all(burn.touched for burn in burns.values()):
        for flash, burn in burns.items():
            flash.device.worker.post(partial(flash.igniter.await_cue, use, burn, cue))
    await _await_cue(use, burns, cue)


async def _await_cue(use: Use, burns: Burns, cue: Cue) -> None:
    def enabled() -> bool:
        return all(burn.enabled_at is not None for burn in burns.values())

    if all(burn.touched for burn in burns.values()):
        await use.wait(cue.latest + SLACK_S, enabled)
        if not (enabled() or use.stopped_by):
            use.stop(LATE)
            # An edge may be on the wire: what is reported must wait for it.
            await put_out(burns)


async def _all(works: Iterable[Awaitable[object]]) -> None:
    if failures := await together(works):
        raise failures[0]


def _any_enabled(burns: Burns) -> bool:
    return any(burn.enabled_at is not None for burn in burns.values())


def _all_ended(burns: Burns) -> bool:
    return all(burn.ended_at is not None for burn in burns.values())
