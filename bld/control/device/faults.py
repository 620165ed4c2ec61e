"""A device's flags: read in one place, latched until cleared, and reacted to."""

import asyncio
import math
from collections.abc import Callable
from typing import Protocol, TypeVar

from bld.control.context import Context, log
from bld.hardware.worker import Worker
from bld.plugin import Driver, Reaction
from bld.protocol.errors import Fault
from bld.protocol.results import FaultRecord

T = TypeVar("T")

PULSE_EVENTS = (Reaction.PULSE_ENDED, Reaction.PULSE_MASKED)
CYCLE_PAUSES_S = (0.25, 1.0, 4.0)
CYCLES_FORGOTTEN_S = 600.0
HOT_RESTART_S = 10.0
"""A flag that never clears by itself would hide the cooling; a restart reads it afresh."""


class Host(Protocol):
    """What the faults need of their device."""

    name: str
    context: Context
    driver: Driver
    worker: Worker
    ready: bool

    @property
    def needed(self) -> bool: ...

    async def use(self, action: Callable[[], T]) -> T: ...

    async def restart(self, cause: str, *, but_bias: bool = False) -> bool: ...

    def faults_changed(self) -> None: ...


class Faults:
    def __init__(self, device: Host) -> None:
        self._device = device
        self._context = device.context
        self.latched: dict[str, FaultRecord] = {}
        self.seen: frozenset[str] = frozenset()
        """Every flag since the flash last reset this, whichever job read it. The worker's."""
        self._last_read: frozenset[str] = frozenset()
        self._cycles = 0
        self._cycled_at = -math.inf
        self._restart: asyncio.TimerHandle | None = None
        self._gave_up = False

    def reaction(self, flag: str) -> Reaction:
        return self._device.driver.flags.get(flag, Reaction.REPORT)

    def named(self, flags: frozenset[str], *reactions: Reaction) -> list[str]:
        return sorted(flag for flag in flags if self.reaction(flag) in reactions)

    @property
    def hot(self) -> bool:
        return any(
            f.active and f.reaction == Reaction.COOL_DOWN.value for f in self.latched.values()
        )

    def forbids(self, reaction: Reaction) -> bool:
        """A latched fault has this reaction."""
        return any(fault.reaction == reaction.value for fault in self.latched.values())

    def require_clear(self, reaction: Reaction) -> None:
        name = self._device.name
        if self.hot:
            raise Fault(f"{name} is overheated; it recovers by itself when it has cooled")
        if self.forbids(reaction):
            faults = ", ".join(self.named(frozenset(self.latched), reaction))
            raise Fault(f"{name} reported {faults}; mend the cause, then call faults.clear")

    def require_light(self) -> None:
        if self._gave_up:
            self.require_clear(Reaction.POWER_CYCLE)

    def read(self) -> frozenset[str]:
        """On the worker: the only caller of the driver's `poll`, so that no flag is lost."""
        flags = self._device.driver.poll()
        if flags or self._last_read:
            self.seen |= flags
            self._device.worker.tell(self.update, flags, "poll")
        self._last_read = flags
        return flags

    def update(self, flags: frozenset[str], cause: str) -> None:
        changed = False
        for name, fault in self.latched.items():
            if fault.active and name not in flags:
                fault.active, changed = False, True
                self._publish("fault.ended", fault, cause)
        for name in sorted(flags):
            if self.reaction(name) not in PULSE_EVENTS:
                changed |= self._raise(name, cause)
        if self.named(flags, Reaction.POWER_CYCLE):
            self._plan_cycle()
        elif self.hot and self._restart is None:
            self._restart = self._context.later(HOT_RESTART_S, self._restart_if_hot)
        if changed:
            self._device.faults_changed()

    async def clear(self, name: str | None) -> None:
        """A fault that the chip still reports is latched again at once."""
        device = self._device
        chosen = [fault for fault in self.latched.values() if name in (None, fault.fault)]
        dark = self._gave_up and any(f.reaction == Reaction.POWER_CYCLE.value for f in chosen)
        # Flags may clear only with a reset, which a chip with its rails down can be given.
        stuck = any(f.active and f.reaction == Reaction.BIAS_OFF.value for f in chosen)
        flags = await device.use(self.read) if chosen and device.ready else frozenset()
        # What outlasts a second read either sticks or still has its cause: only a reset tells.
        lasting = flags and await device.use(self.read) & {fault.fault for fault in chosen}
        for fault in chosen:
            if self.latched.pop(fault.fault, None) is not None:
                self._publish("fault.cleared", fault, "faults.clear")
        if dark:
            self._cycles, self._gave_up = 0, False
        down = dark or bool(flags and (stuck or not device.needed))
        was_reset = (down or lasting) and await device.restart("faults.clear", but_bias=not down)
        if chosen and device.ready and not was_reset:
            await device.use(self.read)
        if chosen:
            device.faults_changed()

    def _raise(self, name: str, cause: str) -> bool:
        fault = self.latched.get(name)
        if fault is None:
            reaction, now = self.reaction(name).value, self._context.now()
            fault = self.latched[name] = FaultRecord(
                self._device.name, name, False, reaction, now, 0
            )
        if fault.active:
            return False
        fault.active = True
        fault.count += 1
        if fault.count == 1:
            log.warning("fault", device=fault.device, fault=name, reaction=fault.reaction)
        self._publish("fault.raised", fault, cause)
        return True

    def _plan_cycle(self) -> None:
        if self._restart is not None or self._gave_up:
            return
        if self._context.now() - self._cycled_at > CYCLES_FORGOTTEN_S:
            self._cycles = 0
        if self._cycles < len(CYCLE_PAUSES_S):
            self._restart = self._context.later(CYCLE_PAUSES_S[self._cycles], self._cycle)
        else:
            self._gave_up = True
            log.error(
                "the fault outlasts power cycles; call faults.clear", device=self._device.name
            )

    async def _cycle(self) -> None:
        self._restart = None
        self._cycles, self._cycled_at = self._cycles + 1, self._context.now()
        await self._device.restart("fault")

    async def _restart_if_hot(self) -> None:
        self._restart = None
        if self.hot:
            await self._device.restart("fault")

    def _publish(self, event: str, fault: FaultRecord, cause: str) -> None:
        self._context.publish(
            event, fault.device, cause, fault=fault.fault, reaction=fault.reaction
        )
