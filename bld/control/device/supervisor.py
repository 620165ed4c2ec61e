"""A device's background task: it probes, polls, restores and powers down."""

import contextlib
import math

from bld.control.device.device import Device
from bld.plugin import Driver
from bld.protocol.errors import RequestError

IDLE_S = 2.0
FIRST_PROBE_S = 0.01
LAST_PROBE_S = 5.0


class Supervisor:
    """It sleeps until its next duty: a chip that is held down causes no wake-up at all."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._now = device.context.now
        self._polled_at = self._now()
        self._probe_at: float | None = None
        self._back_off = FIRST_PROBE_S

    async def run(self) -> None:
        device = self._device
        while not device.retired:
            due = self._due()
            left = due - self._now()
            if left > 0.001:
                await device.alarm.wait(None if due == math.inf else left)
                continue
            with contextlib.suppress(RequestError):
                await self._tend()

    def _due(self) -> float:
        device = self._device
        if self._must_start():
            if self._probe_at is None:
                self._probe_at = self._now() + self._back_off
            return self._probe_at
        self._probe_at = None
        if not device.ready:
            return self._poll_at() if self._exposed() else math.inf
        return min(self._poll_at(), self._idle_at())

    def _must_start(self) -> bool:
        device = self._device
        if not device.powered and (device.resting or device.supply is not None):
            return device.needed
        return not device.online or (not device.ready and (device.powered or device.needed))

    def _watchful(self) -> bool:
        return any(function.watchful for function in self._device.functions)

    def _exposed(self) -> bool:
        """It is down, but another program could still light its flash."""
        device = self._device
        return device.down and not (device.switched or device.resting) and self._watchful()

    def _poll_at(self) -> float:
        driver = self._device.driver
        if not driver.flags and type(driver).intact is Driver.intact and not self._watchful():
            return math.inf
        return self._polled_at + self._device.config.settings.poll_ms / 1000

    def _idle_at(self) -> float:
        device = self._device
        if device.needed or device.needs_order:
            return math.inf
        return device.last_use + IDLE_S

    async def _tend(self) -> None:
        device = self._device
        if self._must_start():
            await self._start()
        elif device.ready and self._idle_at() <= self._poll_at():
            async with device.lock:
                if self._idle_at() <= self._now() + 0.001 and not device.retired:
                    await device.power_down()
                    device.faults.update(frozenset(), "powered_down")
        else:
            self._polled_at = self._now()
            for function in device.functions:
                await function.before_poll()
            await device.call(self._poll)

    async def _start(self) -> None:
        device = self._device
        async with device.lock:
            self._probe_at = None
            if self._gives_up_supply():
                await device.power_down()
            elif self._must_start() and not device.retired:
                self._back_off = min(self._back_off * 2, LAST_PROBE_S)
                await device.start()
                self._polled_at = self._now()
                self._back_off = FIRST_PROBE_S

    def _gives_up_supply(self) -> bool:
        """A chip that is offline and not needed must not keep its supply on for ever."""
        device = self._device
        idle = self._idle_at() <= self._now()
        return device.supply is not None and not device.online and idle and device.can_power_down

    def _poll(self) -> None:
        device = self._device
        if device.ready:
            device.require_intact()
            device.faults.read()
        if device.ready or self._exposed():
            for function in device.functions:
                function.watch()
