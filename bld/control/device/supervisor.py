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
        self._configured_by: Driver | None = None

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
            device.worker.rest()

    def _due(self) -> float:
        device = self._device
        if self._must_start():
            if self._probe_at is None:
                self._probe_at = self._now() + self._back_off
            return self._probe_at
        self._probe_at = None
        if not device.ready:
            return self._poll_at() if self._exposed() or self._may_relight() else math.inf
        self._configured_by = device.driver
        return min(self._poll_at(), self._idle_at())

    def _must_start(self) -> bool:
        device = self._device
        if not device.powered and (device.resting or not device.supplied):
            return device.needed
        return not device.online or (not device.ready and (device.powered or device.needed))

    def _watchful(self) -> bool:
        return any(function.watchful for function in self._device.functions)

    def _exposed(self) -> bool:
        """It is down, but another program could still light its flash."""
        device = self._device
        return device.down and not (device.switched or device.resting) and self._watchful()

    def _may_relight(self) -> bool:
        """It is down, but has power all the same, so that a brown-out could light its backlight."""
        device, driver = self._device, self._device.driver
        stateful = driver.registers is not None or driver.refresh is not None
        has_power = device.down and not (device.switched or device.resting)
        return has_power and stateful and driver.backlight is not None

    def _poll_at(self) -> float:
        driver = self._device.driver
        readable = driver.flags or type(driver).intact is not Driver.intact
        if not (readable or driver.refresh or self._watchful()):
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
            if self._may_relight():
                await self._keep_dark()
            for function in device.functions:
                await function.before_poll()
            await device.call(self._poll)

    async def _start(self) -> None:
        device = self._device
        async with device.lock:
            self._probe_at = None
            try:
                if self._must_start() and not (device.retired or self._gives_up_supply()):
                    self._back_off = min(self._back_off * 2, LAST_PROBE_S)
                    await device.start()
                    self._polled_at = self._now()
                    self._back_off = FIRST_PROBE_S
            finally:
                if self._gives_up_supply():
                    await device.power_down()

    def _gives_up_supply(self) -> bool:
        """A chip that is offline and not needed must not keep its supply on for ever.

        It is still probed while another user keeps that on.
        """
        device = self._device
        idle = self._idle_at() <= self._now()
        return device.supply is not None and not device.online and idle and device.can_power_down

    async def _keep_dark(self) -> None:
        """Start the chip if it lost its state, or if this driver has none to compare it with."""
        device = self._device
        async with device.lock:
            if not self._may_relight() or device.retired:
                return
            if device.driver is self._configured_by:
                with contextlib.suppress(RequestError):
                    await device.call(self._check_state)
                    return
            device.review()
            await device.start()

    def _check_state(self) -> None:
        self._device.require_intact()
        if (refresh := self._device.driver.refresh) is not None:
            refresh()

    def _poll(self) -> None:
        device = self._device
        if device.ready:
            self._check_state()
            device.faults.read()
        if device.ready or self._exposed():
            for function in device.functions:
                function.watch()
