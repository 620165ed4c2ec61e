"""A capture: dim, pre-flash, the main pulse and the restore, as one transaction."""

import contextlib
from collections.abc import AsyncIterator, Mapping, Sequence

import anyio
from msgspec import structs

from bld.control.backlight.blend import with_partners
from bld.control.backlight.light import BacklightControl, Motion
from bld.control.backlight.plan import Cover
from bld.control.context import Context, together
from bld.control.departure import ended_by_departure
from bld.control.flash import firing
from bld.control.flash.battery import dim
from bld.control.flash.group import FlashGroup, Pulses, burns_of
from bld.control.flash.outcome import as_one
from bld.control.flash.use import Use
from bld.control.leases import Leases
from bld.protocol import limits
from bld.protocol import params as p
from bld.protocol.errors import Busy, Expired, Fault, Invalid, Limit, Offline
from bld.protocol.results import Outcome, Shot

CAUSE = "camera.capture"
RED_EYE_PULSES = 3
FULL = Cover("camera", 1.0, is_cap=False, priority=1)
PULSE_OVERHEAD_S = 0.005
"""Allowed for the transfers around each pre-flash, in judging whether they fit."""
SCREEN_LEAD_S = 0.005
"""Allowed for writing a screen's code ahead of `start_at`."""
COLD_START_S = 0.03
"""Allowed on top for a chip that may be down."""


class Camera:
    def __init__(
        self, context: Context, backlights: Mapping[str, BacklightControl], leases: Leases
    ) -> None:
        self._context = context
        self._backlights = backlights
        self._leases = leases
        self._exposures: set[Use] = set()
        self._scheduled: set[Use] = set()

    async def capture(self, group: FlashGroup, request: p.CameraCapture) -> Shot:
        if request.current_ma is None:
            raise Invalid("give current_ma, or `screen` for a screen flash")
        main = group.pulses(request, request.current_ma, request.duration_ms, armed=request.armed)
        wait_ms = group.lease_length(request.lease_ms)
        pre = _pre_flashes(group, request, main)
        firing.check_start(self._context.now(), request.start_at, limits.START_TOLERANCE_MS)
        first = None if pre else request.start_at
        async with (
            group.turn("pulse", request, [*pre, main], take_over="camera", not_before=first) as use,
            self._covered(self._dimming(request.dim_to, ())),
        ):
            use.lease_s = wait_ms / 1000
            *pre, main = await group.make_room(use, *pre, main)
            shot = await self._shoot(group, use, pre, main, request)
        self._context.publish("camera.captured", group.name, CAUSE, shot)
        return shot

    async def screen_flash(
        self, name: str, screens: Sequence[BacklightControl], request: p.CameraCapture
    ) -> Shot:
        if request.current_ma or request.armed or request.pre_flashes or request.red_eye:
            raise Invalid("a screen flash takes only duration_ms, dim_to and start_at")
        if request.duration_ms > limits.SCREEN_FLASH_MS:
            raise Limit(f"a screen flash is limited to a duration_ms of {limits.SCREEN_FLASH_MS}")
        screens = with_partners(screens)
        self._check_screens(screens, request.start_at)
        use = Use(self._context, "pulse")
        self._exposures.add(use)
        dimming, full = self._dimming(request.dim_to, screens), dict.fromkeys(screens, FULL)
        try:
            with ended_by_departure(use.stop):
                if request.start_at is None:
                    async with self._covered(dimming | full):
                        shot = await self._expose(name, screens, use, request)
                else:
                    self._scheduled.add(use)
                    async with self._covered(dimming):
                        await self._await_start(use, screens, request.start_at, request.lease)
                        async with self._covered({} if use.stopped_by else full):
                            shot = await self._expose(name, screens, use, request)
        finally:
            self._exposures.discard(use)
            self._scheduled.discard(use)
        self._context.publish("camera.captured", name, CAUSE, shot)
        return shot

    def abort_screen_flashes(self, cause: str, *, only_scheduled: bool = False) -> None:
        for use in self._scheduled if only_scheduled else self._exposures:
            use.stop(cause)

    async def _shoot(
        self,
        group: FlashGroup,
        use: Use,
        pre: Sequence[Pulses],
        main: Pulses,
        request: p.CameraCapture,
    ) -> Shot:
        shots: list[Shot] = []
        if pre and request.start_at is not None:
            _require_time_for(pre, request.pre_gap_ms, request.start_at - self._context.now())
        try:
            for pulses in pre:
                shots.append(shot := await group.fire(use, pulses, "pre_flash"))
                if shot.outcome in ("fault", "aborted"):
                    return _unlit(group, main, shot.outcome, shot.detail, shots)
                await use.wait(self._context.now() + _rest_s(pulses, request.pre_gap_ms))
            if request.armed:
                shot = await self._by_sensor(group, use, main, request.start_at)
            else:
                shot = await group.fire(use, main, CAUSE, request.start_at)
        except (Offline, Fault) as error:
            if not shots:
                raise
            return _unlit(group, main, "fault", str(error), shots)
        return structs.replace(shot, pre_flashes=tuple(shots))

    async def _by_sensor(
        self, group: FlashGroup, use: Use, main: Pulses, start_at: float | None
    ) -> Shot:
        burns = burns_of("armed", main)
        await firing.light(use, burns, start_at)
        for flash, burn in burns.items():
            if burn.enabled_at is not None:
                use.mode = "armed"
                flash.announce(burn, CAUSE)
        await firing.await_sensor(use, burns)
        if any(burn.started_at is not None for burn in burns.values()):
            return group.shot(use, burns, "strobe")
        for flash in burns:
            self._context.publish("flash.off", flash.name, use.stopped_by or "fault", was="armed")
        shot = group.shot(use, burns, None)
        if shot.outcome == "aborted" and use.stopped_by == "expired":
            shot.detail = f"the sensor did not fire within {use.lease_s * 1000:g} ms"
        return shot

    def _check_screens(self, screens: Sequence[BacklightControl], start_at: float | None) -> None:
        self._context.require_running()
        firing.check_start(self._context.now(), start_at, limits.SCREEN_START_TOLERANCE_MS)
        for screen in screens:
            screen.device.require_online()
            if not screen.state().on:
                raise Busy(f"{screen.name} is blanked or its panel is off; switch it on first")
            for cap in (layer.cover for layer in screen.plan.layers if layer.weight.target):
                if cap.firm and cap.lease and not cap.level:
                    why = f": {cap.lease.label}" if cap.lease.label else ""
                    raise Limit(
                        f"{screen.name} may not flash, as a firm hold keeps it dark{why}",
                        cause="backlight.hold",
                        label=cap.lease.label,
                    )

    async def _await_start(
        self, use: Use, screens: Sequence[BacklightControl], start_at: float, lease: str | None
    ) -> None:
        """Wait until the screens must begin to rise, to be at their maximum at `start_at`."""
        rise_s = max(x.chip.lag_ms / 1000 + COLD_START_S * (not x.showing) for x in screens)
        await use.wait(start_at - rise_s - SCREEN_LEAD_S)
        if lease is not None and lease not in self._leases.live:
            use.stop("its lease ended")
        if not use.stopped_by:
            self._check_screens(screens, start_at)

    async def _expose(
        self, name: str, screens: Sequence[BacklightControl], use: Use, request: p.CameraCapture
    ) -> Shot:
        duration_ms = request.duration_ms
        if request.start_at is not None:
            await use.wait(request.start_at)
            if use.stopped_by:
                return Shot(name, "aborted", None, 0, None, None, detail=use.stopped_by)
            self._check_screens(screens, request.start_at)
        for screen in screens:
            screen.device.require_online()
        states, started = [screen.state() for screen in screens], self._context.now()
        levels = [screen.plan.whole(started) for screen in screens]
        self._context.publish("camera.exposing", name, CAUSE, duration_ms=duration_ms)
        await use.wait(started + duration_ms / 1000)
        ended = self._context.now()
        last = [screen.plan.whole(ended) for screen in screens]
        limited = min(levels + last) < 1
        shot = Shot(name, "fired", states[0].current_ma, duration_ms, started, ended, limited)
        if use.stopped_by or not all(screen.state().on for screen in screens):
            shot.outcome, shot.detail = "aborted", use.stopped_by or "the screen went off"
            shot.duration_ms = round((ended - started) * 1000, 3)
        elif not all(screen.device.online for screen in screens):
            shot.outcome, shot.detail = "fault", "offline"
        elif request.start_at is not None and last != levels:
            shot.outcome, shot.detail = "aborted", "a cap changed the screen's level meanwhile"
        return shot

    def _dimming(
        self, dim_to: float | None, spared: Sequence[BacklightControl]
    ) -> dict[BacklightControl, Cover]:
        if dim_to is None:
            return {}
        lights = [light for light in self._backlights.values() if light not in spared]
        return {
            light: Cover("camera", min(_level_under(x, dim_to) for x in light.partners))
            for light in lights
        }

    @contextlib.asynccontextmanager
    async def _covered(self, covers: dict[BacklightControl, Cover]) -> AsyncIterator[None]:
        """A backlight that fails to dim spoils a picture less than no flash would."""
        key, motion = object(), Motion(CAUSE, self._context.now())
        try:
            for light, cover in covers.items():
                light.cover(key, cover, motion)
            await dim(covers, CAUSE)
            yield
        finally:
            motion = Motion(CAUSE, self._context.now())
            with anyio.CancelScope(shield=True):
                await together([each.move(each.uncover(key, motion), CAUSE) for each in covers])


def _level_under(light: BacklightControl, level: float) -> float:
    """Rounding to the nearest code must not carry the light over a level it is to stay under."""
    levels = light.levels
    code = levels.code(level)
    rounds_up = code > levels.min_code and levels.level(code) > level
    return levels.level(code - 1) if rounds_up else level


def _pre_flashes(group: FlashGroup, request: p.CameraCapture, main: Pulses) -> list[Pulses]:
    count = RED_EYE_PULSES * request.red_eye if request.pre_flashes is None else request.pre_flashes
    if not count:
        return []
    if request.pre_current_ma is not None:
        return [group.pulses(request, request.pre_current_ma, request.pre_duration_ms)] * count
    return [
        {x: x.pulse(pulse.current_ma / 4, request.pre_duration_ms) for x, pulse in main.items()}
    ] * count


def _rest_s(pulses: Pulses, gap_ms: float) -> float:
    return max(gap_ms / 1000, *(x.thermal.rest_s(pulse.charge_mas) for x, pulse in pulses.items()))


def _require_time_for(pre: Sequence[Pulses], gap_ms: float, left_s: float) -> None:
    lit_s = max(pulse.duration_ms for pulse in pre[0].values()) / 1000
    needed_s = len(pre) * (lit_s + _rest_s(pre[0], gap_ms) + PULSE_OVERHEAD_S)
    if needed_s > left_s:
        raise Expired(
            f"the pre-flashes and their rests take {needed_s * 1000:.0f} ms, and start_at is"
            f" {left_s * 1000:.0f} ms ahead, so nothing was lit; ask earlier"
        )


def _unlit(
    group: FlashGroup, main: Pulses, outcome: Outcome, detail: str | None, pre: list[Shot]
) -> Shot:
    shots = [
        Shot(x.name, outcome, pulse.current_ma, 0, None, None, pulse.limited, raised=pulse.raised)
        for x, pulse in main.items()
    ]
    return structs.replace(as_one(group.name, shots), detail=detail, pre_flashes=tuple(pre))
