"""The flash's requests: torches, armings, pulses, camera sessions and holds."""

import contextlib
from collections.abc import Mapping

from msgspec import structs

from bld.control.context import together
from bld.control.flash import firing
from bld.control.flash.access import FlashControl
from bld.control.flash.caps import Cap, Caps
from bld.control.flash.group import FlashGroup, burns_of
from bld.control.flash.use import Use
from bld.control.leases import Lease, check_length
from bld.plugin import Reaction
from bld.protocol import limits
from bld.protocol import params as p
from bld.protocol.errors import Busy
from bld.protocol.results import FlashLease, LeaseKind, Shot


async def torch(group: FlashGroup, request: p.FlashTorch) -> FlashLease:
    asked = group.parts(request, lambda x, share: x.torch(request.current_ma, share))
    lease_ms = group.lease_length(request.lease_ms)
    async with contextlib.AsyncExitStack() as stack:
        use = await stack.enter_async_context(
            group.turn("torch", request, [asked], take_over="superseded")
        )
        burns = burns_of("torch", *await group.make_room(use, asked))
        for flash, burn in burns.items():
            flash.book_torch(burn)
            stack.callback(flash.book_torch, burn)
        grant = await _light_for_lease(group, use, burns, lease_ms, "flash.torch")
        group.context.spawn(_keep_torch, use, burns, stack.pop_all())
    return grant


async def arm(group: FlashGroup, request: p.FlashArm) -> FlashLease:
    asked = group.pulses(request, request.current_ma, request.duration_ms, armed=True)
    lease_ms = group.lease_length(request.lease_ms)
    async with contextlib.AsyncExitStack() as stack:
        use = await stack.enter_async_context(group.turn("armed", request, [asked]))
        burns = burns_of("armed", *await group.make_room(use, asked))
        grant = await _light_for_lease(group, use, burns, lease_ms, "flash.arm")
        group.context.spawn(_keep_armed, group, use, burns, stack.pop_all())
    return grant


async def fire(group: FlashGroup, request: p.FlashFire) -> Shot:
    asked = group.pulses(request, request.current_ma, request.duration_ms)
    firing.check_start(group.context.now(), request.start_at, limits.START_TOLERANCE_MS)
    async with group.turn("pulse", request, [asked], not_before=request.start_at) as use:
        (pulses,) = await group.make_room(use, asked)
        return await group.fire(use, pulses, "flash.fire", request.start_at)


async def open_session(group: FlashGroup, lease_ms: float) -> Lease:
    check_length(lease_ms, limits.CAMERA_LEASE_MS)
    for flash in group.members:
        flash.admit(entitled=False, take_over=True)

    async def hand_to(session: Lease | None, cause: str) -> None:
        for flash in group.members:
            flash.session = session
            flash.device.review()
        await together([flash.end_use(cause) for flash in group.members])

    async def close(cause: str) -> None:
        await hand_to(None, cause)
        for flash in group.members:
            group.context.publish("camera.closed", flash.name, cause)

    lease = group.leases.grant("camera", group.name, lease_ms, limits.CAMERA_LEASE_MS, close)
    lease.on_renewal = group.retime
    await hand_to(lease, "camera")
    for flash in group.members:
        group.context.publish("camera.opened", flash.name, "camera.open")
    return lease


async def hold(
    group: FlashGroup, caps: Caps, flashes: Mapping[str, FlashControl], request: p.FlashHold
) -> Lease:
    """Answers when what is under way is within the cap."""

    async def bind() -> None:
        await together([flash.follow_cap() for flash in flashes.values()])

    async def undo(cause: str) -> None:
        caps.remove(lease)
        await bind()

    lease = group.leases.grant("flash_hold", group.name, request.lease_ms, limits.LEASE_MS, undo)
    lease.label = request.label
    names = None if request.device is None else [flash.name for flash in group.members]
    caps.add(Cap(request.max_current_ma, names, lease))
    await bind()
    return lease


async def _light_for_lease(
    group: FlashGroup, use: Use, burns: firing.Burns, lease_ms: float, cause: str
) -> FlashLease:
    use.lease_s = lease_ms / 1000
    await firing.light(use, burns)
    ran_out = use.stopped_by in ("expired", "thermal") and all(b.enabled_at for b in burns.values())
    if use.stopped_by and not ran_out:
        for flash in burns:
            flash.device.faults.require_clear(Reaction.FLASH_OFF)
            flash.device.require_online()
            flash.require_allowed(use.mode)
        raise Busy(f"{group.name} was taken away before it was lit, by {use.stopped_by}")
    kind: LeaseKind = "torch" if use.mode == "torch" else "arm"
    use.lease = lease = group.leases.grant(kind, group.name, lease_ms, group.max_lease_ms, use.end)
    lease.on_renewal = group.retime
    for flash, burn in burns.items():
        flash.announce(burn, cause)
    pulses = {flash.name: burn.pulse for flash, burn in burns.items()}
    first = pulses[group.members[0].name]
    return FlashLease(
        **structs.asdict(lease.result()),
        current_ma=first.current_ma,
        duration_ms=None if use.mode == "torch" else first.timeout_ms,
        limited=any(pulse.limited for pulse in pulses.values()),
        raised=any(pulse.raised for pulse in pulses.values()),
        members=None if group.name in pulses else {n: x.current_ma for n, x in pulses.items()},
    )


async def _keep_torch(use: Use, burns: firing.Burns, turn: contextlib.AsyncExitStack) -> None:
    async with turn:
        await firing.keep_torch(use, burns)


async def _keep_armed(
    group: FlashGroup, use: Use, burns: firing.Burns, turn: contextlib.AsyncExitStack
) -> None:
    async with turn:
        await firing.await_sensor(use, burns)
        if any(burn.started_at is not None for burn in burns.values()):
            group.shot(use, burns, "strobe")
        use.stop("fired")
