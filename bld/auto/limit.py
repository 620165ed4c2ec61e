"""A limit rule at work: caps on backlights and flashes while it is hot or the battery is low."""

import math

from bld.auto.follower import Call, Follower, Hold
from bld.auto.poller import Inbox, Poller
from bld.auto.rules import limit_applies
from bld.auto.sensors import sensor_of
from bld.config import Board
from bld.config.auto import LimitRule

FADE_S = 0.5


def capped(rule: LimitRule, board: Board, function: str) -> tuple[str, ...]:
    """The names to hold: a backlight or its group, each flash of a group, or by default all."""
    if name := getattr(rule, function):
        group = board.groups.get(name, (name,))
        return tuple(group) if function == "flash" else (name,)
    return tuple(n for n, d in board.devices.items() if getattr(d.settings, function, None))


class Limit(Follower):
    def __init__(
        self, rule: LimitRule, backlights: tuple[str, ...], flashes: tuple[str, ...], inbox: Inbox
    ) -> None:
        super().__init__()
        self._rule, self._backlights, self._flashes = rule, backlights, flashes
        self._poller = Poller(sensor_of(rule), rule.poll_ms / 1000, self.wake, inbox)
        self._applies = False

    def check(self) -> None:
        self._poller.check()

    def retire(self) -> None:
        super().retire()
        self._poller.close()

    async def step(self, call: Call) -> float:
        if not self._poller.answered:
            return math.inf
        rule, sensor, holds = self._rule, self._poller.sensor, {}
        if sample := self._poller.sample:
            value, charging = sample.reading
            self._applies = limit_applies(rule, self._applies, value, charging=charging)
            if self._applies:
                holds = self._caps(f"{sensor.name} is at {value:.0f} {sensor.unit}")
        await self.hold(call, holds)
        return math.inf

    def _caps(self, label: str) -> dict[tuple[str, str], Hold]:
        """The flash comes first, as it does the most harm."""
        rule = self._rule
        flash = {"max_current_ma": rule.max_flash_ma}
        light = {"max_level": rule.max_level, "firm": True, "fade_ms": FADE_S * 1000}
        return {
            (method, name): Hold(method, label, {"device": name, **params})
            for method, cap, names, params in (
                ("flash.hold", rule.max_flash_ma, self._flashes, flash),
                ("backlight.hold", rule.max_level, self._backlights, light),
            )
            if cap is not None
            for name in names
        }
