"""Caps on the flashes' current: the leases of `flash.hold`."""

import math
from collections.abc import Collection
from typing import NamedTuple

from bld.control.leases import Lease


class Cap(NamedTuple):
    max_ma: float
    devices: Collection[str] | None = None
    """None for every flash."""
    lease: Lease | None = None

    @property
    def label(self) -> str | None:
        return None if self.lease is None else self.lease.label


NO_CAP = Cap(math.inf)


class Caps:
    """Kept by the devices' names, so that a reload loses none. Any thread may ask `on`."""

    def __init__(self) -> None:
        self._caps: tuple[Cap, ...] = ()

    def add(self, cap: Cap) -> None:
        self._caps = (*self._caps, cap)

    def remove(self, lease: Lease) -> None:
        self._caps = tuple(cap for cap in self._caps if cap.lease is not lease)

    def on(self, device: str) -> Cap:
        """The lowest cap on this flash."""
        caps = (cap for cap in self._caps if cap.devices is None or device in cap.devices)
        return min(caps, key=lambda cap: cap.max_ma, default=NO_CAP)
