"""An ambient rule at work: it sets the user's level from the light, and learns corrections."""

import asyncio
import math
from typing import Any

from bld.auto.corrections import Corrections
from bld.auto.follower import Call, Follower
from bld.auto.poller import Inbox, Poller
from bld.auto.rules import Correction, Room, level_at, observe
from bld.auto.sensors import sensor_of
from bld.client.events import Event
from bld.config.auto import AmbientRule

AFTERGLOW_S = 1.0
"""A sensor that measures all the time may show a flash for this long after it."""
SAME_LEVEL = 0.002
REST_S = 0.05
"""Between two looks at the daemon, however fast a slider moves."""
_GLARE = ("flash.torch", "flash.off", "flash.fired", "camera.exposing", "camera.captured")


class Ambient(Follower):
    """A level that is not the one it last saw or set is someone else's.

    Its own sets name the level that they replace, so none can undo a newer one of the user's.
    """

    def __init__(self, rule: AmbientRule, corrections: Corrections, inbox: Inbox) -> None:
        super().__init__()
        self._rule, self._corrections = rule, corrections
        self._poller = Poller(sensor_of(rule), rule.poll_ms / 1000, self.wake, inbox)
        self._room = Room()
        self._known: dict[str, float] = {}
        self._chosen: dict[str, float] = {}
        """Levels that others set, until there is a reading to go with them."""
        self._trusted_from = -math.inf
        self._glaring = False
        self._stale = True
        self.settled.set()

    def connected(self) -> None:
        self._known.clear()
        self._stale = True

    def check(self) -> None:
        self._poller.check()

    def retire(self) -> None:
        super().retire()
        self._poller.close()

    def hear(self, event: Event) -> None:
        if event.event in _GLARE:
            self._distrust(self._now() + AFTERGLOW_S)
        elif event.event == "system.resumed":
            self._room = Room()
            self._distrust(self._now())
        elif not event.event.startswith(("backlight.", "device.", "stream.")):
            return
        self._stale = True
        self.wake()

    async def step(self, call: Call) -> float:
        if self._stale or self._observed().lux != self._room.lux:
            try:
                self._stale = False
                await self._adjust(call)
            except BaseException:
                self._stale = True
                raise
            await asyncio.sleep(REST_S)
        elif (room := self._observed()).lux == self._room.lux:
            self._room = room
        self._poller.eager = self._room.change is not None or self._lux() is None
        return math.inf

    def _distrust(self, until: float) -> None:
        self._trusted_from = max(self._trusted_from, until)
        self._room = Room(self._room.lux)

    def _lux(self) -> float | None:
        sample = self._poller.sample
        trusted = sample and sample.began >= self._trusted_from and not self._glaring
        return sample.reading.value if sample and trusted else None

    def _observed(self) -> Room:
        sample, lux = self._poller.sample, self._lux()
        if sample is None or lux is None:
            return Room(self._room.lux)
        return observe(self._rule, self._room, lux, sample.began)

    async def _adjust(self, call: Call) -> None:
        status = await call("status")
        self._note_glare(status)
        lights = _lights(await call("backlight.get", device=self._rule.backlight))
        for name, light in lights.items():
            if self._known.setdefault(name, light["user_level"]) != light["user_level"]:
                self._known[name] = self._chosen[name] = light["user_level"]
        self._learn()
        if status["suspended"]:
            return
        self._room = self._observed()
        if self._room.lux is None:
            return
        for name, light in lights.items():
            correction = self._corrections.get(name, self._rule.curve)
            level, was = level_at(self._rule.curve, self._room.lux, correction), self._known[name]
            if was and light["online"] and abs(level - was) > SAME_LEVEL:
                fade_ms = self._rule.fade_ms if light["level"] else 0
                state = await call(
                    "backlight.set", device=name, level=level, fade_ms=fade_ms, if_level=was
                )
                self._known[name] = state["user_level"]

    def _note_glare(self, status: dict[str, Any]) -> None:
        """A pulse has no event at its start, so the daemon is asked before any reading counts."""
        was_glaring, self._glaring = self._glaring, False
        for device in status["devices"].values():
            flash, light = device["flash"], device["backlight"]
            if (flash and flash["mode"] != "off") or (light and light["reason"] == "camera"):
                self._glaring = True
            if ended := flash and flash["last_shot"] and flash["last_shot"]["ended_at"]:
                until = self._now() - (status["t"] - ended) + AFTERGLOW_S
                self._trusted_from = max(self._trusted_from, until)
        if was_glaring:
            self._distrust(self._now() + AFTERGLOW_S)

    def _learn(self) -> None:
        """Switching a backlight off is no opinion on the curve."""
        self._chosen = {name: level for name, level in self._chosen.items() if level}
        if not self._chosen:
            return
        lux = self._lux()
        if lux is None and self._poller.sample:
            lux = self._room.lux
        self._room = Room(lux)
        while lux is not None and self._chosen:
            name, level = self._chosen.popitem()
            self._corrections.put(name, self._rule.curve, Correction(lux, level))


def _lights(state: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """A plain group's members follow one by one, as one may be off. Warm and cool are one light."""
    if state.get("members") and state.get("warmth") is None:
        return dict(state["members"])
    return {state["device"]: state}
