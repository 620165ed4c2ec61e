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
        self._glaring = self._panel_rose = False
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
        elif event.event == "panel.on":
            self._panel_rose = True
        elif not event.event.startswith(("backlight.", "device.", "stream.")):
            return
        self._stale = True
        self.wake()

    async def step(self, call: Call) -> float:
        room = self._observed()
        if self._stale or room.lux != self._room.lux or (self._chosen and room != self._room):
            try:
                self._stale = False
                await self._adjust(call)
            except BaseException:
                self._stale = True
                raise
            await asyncio.sleep(REST_S)
        else:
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
        rising = any(panel["state"] == "starting" for panel in status["panels"].values())
        self._note_choices(lights, panel_rising=rising or self._panel_rose)
        self._panel_rose, self._room = False, self._observed()
        self._learn()
        if (lux := self._room.lux) is None or status["suspended"]:
            return
        for name, light in lights.items():
            correction = self._corrections.get(name, self._rule.curve)
            level, was = level_at(self._rule.curve, lux, correction), self._known[name]
            if was and name not in self._chosen and abs(level - was) > SAME_LEVEL:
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

    def _note_choices(self, lights: dict[str, dict[str, Any]], *, panel_rising: bool) -> None:
        """Switching off is no opinion on the curve, nor is the level that a panel's step gives."""
        before, self._known = self._known, {n: x["user_level"] for n, x in lights.items()}
        for name, level in self._known.items():
            was = before.get(name, level)
            if not level:
                self._chosen.pop(name, None)
            elif level != was and (was or not panel_rising):
                self._chosen[name] = level

    def _learn(self) -> None:
        """A change of light must first last or pass: it may be the shadow of the user's hand."""
        if self._chosen and self._poller.sample is None:
            self._room = Room()
        while self._chosen and self._room.lux is not None and self._room.change is None:
            name, level = self._chosen.popitem()
            self._corrections.put(name, self._rule.curve, Correction(self._room.lux, level))


def _lights(state: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """A plain group's members follow one by one, as one may be off. Warm and cool are one light."""
    if state.get("members") and state.get("warmth") is None:
        return {name: member for name, member in state["members"].items() if member["online"]}
    return {state["device"]: state}
