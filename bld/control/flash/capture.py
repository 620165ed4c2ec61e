"""A capture: dim, pre-flash, the main pulse and the restore, as one transaction."""

import contextlib
from collections.abc import AsyncIterator, Mapping, Sequence

import anyio
from msgspec import structs

from bld.control.backlight.light import BacklightControl, Motion
from bld.control.backlight.plan import Cover
from bld.control.context import Context, together
from bld.control.departure import ended_by_departure
from bld.control.flash.access import FlashControl
from bld.control.flash.battery import dim
from bld.control.flash.emitter import Pulse, Use
from bld.protocol import limits
from bld.protocol import params as p
from bld.protocol.errors import Busy, Fault, Invalid, Limit, Offline
from bld.protocol.results import Outcome, Shot

CAUSE = "camera.capture"
RED_EYE_PULSES = 3
FULL = Cover("camera", 1.0, is_cap=False, priority=1)


class Camera:
    def __init__(self, context: Context, backlights: Mapping[str, BacklightControl]) -> None:
        self._context = context
        self._backlights = backlights
        self._exposures: set[Use] = set()

    async def capture(self, flash: FlashControl, request: p.CameraCapture) -> Shot:
        if request.current_ma is None:
            raise Invalid("give current_ma, or `screen` for a screen flash")
        main = flash.pulse(request.current_ma, request.duration_ms, armed=request.armed)
        wait_ms = flash.lease_length(request.lease_ms)
        pre = _pre_flashes(flash, request, main)
        charge = sum(pulse.charge_mas for pulse in (*pre, main))
        async with (
            flash.turn("pulse", request, charge, take_over="camera") as use,
            self._covered(self._dimming(request.dim_to, ())),
        ):
            *pre, main = await flash.make_room(use, *pre, main)
            shot = await self._shoot(flash, use, pre, main, request, wait_ms)
        self._context.publish("camera.captured", flash.name, CAUSE, shot)
        return shot

    async def screen_flash(
        self, name: str, screens: Sequence[BacklightControl], request: p.CameraCapture
    ) -> Shot:
        if request.current_ma or request.armed or request.pre_flashes or request.red_eye:
            raise Invalid("a screen flash takes only duration_ms and dim_to")
        if request.duration_ms > limits.SCREEN_FLASH_MS:
            raise Limit(f"a screen flash is limited to a duration_ms of {limits.SCREEN_FLASH_MS}")
        self._context.require_running()
        for screen in screens:
            screen.device.require_online()
            if not screen.state().on:
                raise Busy(f"{screen.name} is blanked or its panel is off; switch it on first")
        use = Use("pulse", None)
        self._exposures.add(use)
        try:
            async with self._covered(
                self._dimming(request.dim_to, screens) | dict.fromkeys(screens, FULL)
            ):
                with ended_by_departure(use.stop):
                    shot = await self._expose(name, screens, use, request.duration_ms)
        finally:
            self._exposures.discard(use)
        self._context.publish("camera.captured", name, CAUSE, shot)
        return shot

    def abort_screen_flashes(self, cause: str) -> None:
        for use in self._exposures:
            use.stop(cause)

    async def _shoot(
        self,
        flash: FlashControl,
        use: Use,
        pre: Sequence[Pulse],
        main: Pulse,
        request: p.CameraCapture,
        wait_ms: float,
    ) -> Shot:
        shots: list[Shot] = []
        try:
            for pulse in pre:
                shots.append(flash.report(await flash.emitter.fire(use, pulse), "pre_flash"))
                if shots[-1].outcome in ("fault", "aborted"):
                    return _unlit(flash, main, shots[-1].outcome, shots[-1].detail, shots)
                await self._sleep(use, request.pre_gap_ms)
            if request.armed:
                shot = await self._by_sensor(flash, use, main, wait_ms)
            else:
                shot = flash.report(await flash.emitter.fire(use, main), CAUSE)
        except (Offline, Fault) as error:
            if not shots:
                raise
            return _unlit(flash, main, "fault", str(error), shots)
        return structs.replace(shot, pre_flashes=tuple(shots))

    async def _by_sensor(self, flash: FlashControl, use: Use, main: Pulse, wait_ms: float) -> Shot:
        burn = await flash.emitter.arm(use, main)
        if burn.enabled:
            use.mode = "armed"
            flash.announce_armed(main, CAUSE)
        timer = self._context.loop.call_later(wait_ms / 1000, use.stop, "expired")
        try:
            shot = await flash.emitter.sensor_shot(use, burn, main)
        finally:
            timer.cancel()
        if shot is not None:
            return flash.report(shot, "strobe")
        self._context.publish("flash.off", flash.name, use.stopped_by or "fault", was="armed")
        shot = flash.emitter.shot(use, burn, main)
        if shot.detail == "expired":
            shot.detail = f"the sensor did not fire within {wait_ms:g} ms"
        return shot

    async def _expose(
        self, name: str, screens: Sequence[BacklightControl], use: Use, duration_ms: float
    ) -> Shot:
        for screen in screens:
            screen.device.require_online()
        states, started = [screen.state() for screen in screens], self._context.now()
        self._context.publish("camera.exposing", name, CAUSE, duration_ms=duration_ms)
        await self._sleep(use, duration_ms)
        ended, limited = self._context.now(), any(state.level < 1 for state in states)
        shot = Shot(name, "fired", states[0].current_ma, duration_ms, started, ended, limited)
        if use.stopped_by or not all(screen.state().on for screen in screens):
            shot.outcome, shot.detail = "aborted", use.stopped_by or "the screen went off"
            shot.duration_ms = round((ended - started) * 1000, 3)
        elif not all(screen.device.online for screen in screens):
            shot.outcome, shot.detail = "fault", "offline"
        return shot

    async def _sleep(self, use: Use, milliseconds: float) -> None:
        end = self._context.now() + milliseconds / 1000
        while not use.stopped_by and (left := end - self._context.now()) > 1e-9:
            await use.signal.wait(max(left, 0.001))

    def _dimming(
        self, dim_to: float | None, spared: Sequence[BacklightControl]
    ) -> dict[BacklightControl, Cover]:
        if dim_to is None:
            return {}
        lights = [light for light in self._backlights.values() if light not in spared]
        return {light: Cover("camera", _level_under(light, dim_to)) for light in lights}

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


def _pre_flashes(flash: FlashControl, request: p.CameraCapture, main: Pulse) -> list[Pulse]:
    count = RED_EYE_PULSES * request.red_eye if request.pre_flashes is None else request.pre_flashes
    if not count:
        return []
    return [
        flash.pulse(request.pre_current_ma or main.current_ma / 4, request.pre_duration_ms)
    ] * count


def _unlit(
    flash: FlashControl, main: Pulse, outcome: Outcome, detail: str | None, pre: list[Shot]
) -> Shot:
    return Shot(
        flash.name, outcome, main.current_ma, 0, None, None, main.limited, detail, tuple(pre)
    )
