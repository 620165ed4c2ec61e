"""An idle rule at work: caps that dim and darken without input, the lid, and brightness keys."""

import contextlib
import math

from bld.auto.follower import Call, Follower, Hold
from bld.auto.inputs import Inputs
from bld.auto.rules import idle_caps
from bld.client.events import Event
from bld.config.auto import IdleRule
from bld.protocol.errors import RequestError

LID = "lid"
LOWEST = -(2**31)
"""The priority of a cap that gives way to every app's hold."""


class Idle(Follower):
    def __init__(self, rule: IdleRule, inputs: Inputs) -> None:
        super().__init__()
        self._rule, self._inputs = rule, inputs
        self._since = -math.inf
        """When the screen was last switched on or kept awake."""
        self._presses = 0
        self._on: dict[str, bool] = {}
        self._exempt = True
        """Kept awake, or hidden by a blank, a panel or a suspend, from which it must return lit."""
        self._stale = True

    def connected(self) -> None:
        super().connected()
        self._presses, self._stale = 0, True

    def key(self, direction: int) -> None:
        self._presses += direction * self._rule.brightness_keys
        self.wake()

    def hear(self, event: Event) -> None:
        super().hear(event)
        if event.event.startswith("backlight."):
            if event["on"] and self._on.get(event.device, True):
                return
            self._switch(event.device, event["on"])
        elif not event.event.startswith(("lease.", "system.", "device.", "stream.")):
            return
        self._stale = True
        self.wake()

    def lost(self, cause: str) -> None:
        """Whoever revokes the cap wants to see the screen."""
        if cause == "revoked":
            self._since = self._now()
        self.wake()

    async def step(self, call: Call) -> float:
        if self._stale:
            self._stale = False
            try:
                await self._look(call)
            except RequestError:  # Waking must not depend on it.
                self._stale = True
        caps: dict[float, float] = {}
        pause = math.inf
        if not self._exempt:
            caps, pause = idle_caps(self._rule, self._now() - max(self._since, self._inputs.last))
        due = self._now() + pause
        holds: dict[object, Hold] = {
            after: self._cap(level, f"no input for {after:g} s", priority=LOWEST)
            for after, level in caps.items()
            if level or self._inputs.can_wake()
        }
        if self._rule.lid and self._inputs.lid_closed:
            holds[LID] = self._cap(0, "the lid is closed", firm=True)
        presses, self._presses = self._presses, 0
        if presses:
            delta = min(max(presses * self._rule.key_step, -1), 1)
            with contextlib.suppress(RequestError):
                await call("backlight.step", device=self._rule.backlight, delta=delta)
        await self.hold(call, holds)
        return due - self._now()

    async def _look(self, call: Call) -> None:
        state = await call("backlight.get", device=self._rule.backlight)
        lights = state.get("members") or {state["device"]: state}
        if self._exempt:
            self._since = self._now()
        self._on = {name: self._on.get(name, True) for name in lights}
        for name, light in lights.items():
            self._switch(name, light["on"])
        # Lifting a cap while a blank still fades in would light the screen for a moment.
        hidden = not any(light["on"] or light["fading"] for light in lights.values())
        self._exempt = hidden or any(light.get("kept_awake") for light in lights.values())

    def _switch(self, name: str, on: bool) -> None:
        if self._on.get(name, on) != on:
            self._on[name] = on
            if on:
                self._since = self._now()

    def _cap(self, level: float, label: str, **rank: int) -> Hold:
        rule = self._rule
        params = {"device": rule.backlight, "max_level": level, **rank}
        return Hold("backlight.hold", label, params | {"fade_ms": rule.fade_ms, "fade_out_ms": 0})
