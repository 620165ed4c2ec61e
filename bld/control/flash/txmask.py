"""A Txmask line that the daemon drives: active while any radio holds a lease on it."""

from bld.control.device.device import Device
from bld.control.flash.emitter import Emitter
from bld.control.leases import Lease, Leases
from bld.plugin import HardwareError
from bld.protocol import limits
from bld.protocol import params as p
from bld.protocol.errors import Invalid, Offline
from bld.protocol.results import TxmaskState


class Txmask:
    """The line is set on the GPIO worker, so it waits for neither a pulse nor the bus."""

    def __init__(self, device: Device, emitter: Emitter, leases: Leases) -> None:
        self._device = device
        self._emitter = emitter
        self._leases = leases
        self._holders: dict[Lease, bytes] = {}

    async def request(self, request: p.FlashTxmask, client: bytes) -> TxmaskState:
        name = self._device.name
        if not self._emitter.chip.drives_txmask:
            raise Invalid(f"the board file gives {name} no Txmask line to drive (pins.txmask)")
        if request.active:
            lease = await self._take(request, client)
            return TxmaskState(name, True, len(self._holders), lease.id, lease.lease_ms)
        own = next((lease for lease, holder in self._holders.items() if holder == client), None)
        if (ending := own if request.lease is None else self._held(request.lease)) is not None:
            await self._leases.end(ending, "released")
        return TxmaskState(name, bool(self._holders), len(self._holders), None, None)

    async def drive(self) -> None:
        emitter = self._emitter
        try:
            await self._device.context.pins.submit(
                lambda: emitter.chip.set_txmask(emitter.masked), urgent=True
            )
        except HardwareError as error:
            raise Offline(
                f"cannot drive the Txmask line of {self._device.name}: {error}"
            ) from error

    def _held(self, lease_id: str) -> Lease:
        lease = self._leases.find(lease_id)
        if lease not in self._holders:
            raise Invalid(f"this is no Txmask lease of {self._device.name}")
        return lease

    async def _take(self, request: p.FlashTxmask, client: bytes) -> Lease:
        if request.lease is not None:
            return self._leases.renew(self._held(request.lease).id, request.lease_ms)

        async def undo(cause: str) -> None:
            del self._holders[lease]
            await self._update(cause)

        longest = limits.TXMASK_LEASE_MS
        lease = self._leases.grant("txmask", self._device.name, request.lease_ms, longest, undo)
        self._holders[lease] = client
        try:
            await self._update("flash.txmask")
        except Offline:
            await self._leases.end(lease, "failed")
            raise
        return lease

    async def _update(self, cause: str) -> None:
        emitter, active = self._emitter, bool(self._holders)
        changed, emitter.masked = active != emitter.masked, active
        if active and (burn := emitter.burn) and burn.started_at and not burn.ended_at:
            burn.masked = True
        await self.drive()
        if changed:
            self._device.context.publish("flash.txmask", self._device.name, cause, active=active)
