"""Each method of the protocol, in terms of the control layer.

`backlight.set` is served by `backlight_set`, and so on.
"""

from collections.abc import Awaitable, Callable
from typing import Any

from bld import __version__
from bld.control.board import lifecycle, report
from bld.control.board.controller import Controller
from bld.control.context import together
from bld.control.device import registers
from bld.control.device.device import Device
from bld.control.flash import requests as flash_requests
from bld.control.flash.group import FlashGroup
from bld.control.panel.panel import Panel
from bld.control.panel.rails import BiasControl
from bld.protocol import params as p
from bld.protocol import results as r
from bld.protocol.errors import METHOD_NOT_FOUND, Denied, Invalid
from bld.protocol.methods import METHODS
from bld.server.events import EventLog
from bld.server.rpc import Caller, Dispatcher
from bld.sim import SimError, Simulator


def dispatcher(
    controller: Controller, events: EventLog, reload: Callable[[], Awaitable[r.Reloaded]]
) -> Dispatcher:
    rpc = Dispatcher(controller.context, controller.leases)
    handlers = Handlers(controller, events, rpc, reload)
    rpc.groups = lambda: controller.board.groups
    rpc.handlers = {name: getattr(handlers, name.replace(".", "_")) for name in METHODS}
    return rpc


class Handlers:
    def __init__(
        self,
        board: Controller,
        events: EventLog,
        rpc: Dispatcher,
        reload: Callable[[], Awaitable[r.Reloaded]],
    ) -> None:
        self._board = board
        self._events = events
        self._rpc = rpc
        self._reload = reload

    def ping(self, request: p.Params, _: Caller) -> r.Pong:
        return r.Pong(self._board.context.now(), __version__, self._events.run)

    def describe(self, request: p.Params, _: Caller) -> r.Description:
        return report.describe(self._board)

    def status(self, request: p.Params, _: Caller) -> r.Status:
        return report.status(self._board, self._events.seq, self._events.run)

    def stats(self, request: p.Params, _: Caller) -> r.Stats:
        board, rpc = self._board, self._rpc
        devices = {name: report.device_stats(device) for name, device in board.devices.items()}
        return r.Stats(
            uptime_s=board.context.now() - board.started_at,
            requests=rpc.requests,
            refused=rpc.refused,
            in_flight=rpc.in_flight,
            events=self._events.seq,
            leases=len(board.leases.live),
            errors=sum(each.errors for each in devices.values()),
            retries=sum(each.retries for each in devices.values()),
            devices=devices,
        )

    def events_since(self, request: p.EventsSince, _: Caller) -> r.Events:
        return self._events.since(request.seq, request.run)

    async def backlight_set(self, request: p.BacklightSet, _: Caller) -> r.BacklightState:
        named = self._board.members(request.device, for_warmth=request.warmth is not None)
        return await self._board.lighting.set(*named, request)

    async def backlight_step(self, request: p.BacklightStep, _: Caller) -> r.BacklightState:
        return await self._board.lighting.step(*self._board.members(request.device), request)

    async def backlight_stop(self, request: p.OnDevice, _: Caller) -> r.BacklightState:
        return await self._board.lighting.stop(*self._board.members(request.device))

    def backlight_get(self, request: p.OnDevice, _: Caller) -> r.BacklightState:
        return self._board.lighting.get(*self._board.members(request.device))

    async def backlight_power(self, request: p.BacklightPower, _: Caller) -> r.BacklightState:
        return await self._board.lighting.power(*self._board.members(request.device), request)

    async def backlight_hold(self, request: p.BacklightHold, _: Caller) -> r.Lease:
        lease = await self._board.lighting.hold(*self._board.members(request.device), request)
        lease.label = request.label
        return lease.result()

    def lease_renew(self, request: p.LeaseRenew, _: Caller) -> r.Lease:
        lease = self._board.leases.renew(request.lease, request.lease_ms)
        if request.label is not None:
            lease.label = request.label
        return lease.result()

    async def lease_release(self, request: p.OnLease, _: Caller) -> r.Empty:
        await self._board.leases.end(self._board.leases.find(request.lease), "released")
        return r.Empty()

    async def lease_revoke(self, request: p.LeaseRevoke, _: Caller) -> r.Empty:
        await self._board.leases.end(self._board.leases.numbered(request.number), "revoked")
        return r.Empty()

    async def bias_on(self, request: p.OnDevice, _: Caller) -> r.BiasState:
        bias = self._bias(request)
        await bias.turn_on("bias.on")
        return bias.state()

    async def bias_off(self, request: p.OnDevice, _: Caller) -> r.BiasState:
        bias = self._bias(request)
        await bias.turn_off("bias.off")
        return bias.state()

    async def bias_set(self, request: p.BiasSet, _: Caller) -> r.BiasState:
        bias = self._bias(request)
        await bias.set_voltages(request.positive_v, request.negative_v)
        return bias.state()

    def bias_get(self, request: p.OnDevice, _: Caller) -> r.BiasState:
        return self._bias(request).state()

    async def panel_on(self, request: p.OnPanel, _: Caller) -> r.PanelState:
        return await self._panel(request).request("on", "panel.on")

    async def panel_off(self, request: p.OnPanel, _: Caller) -> r.PanelState:
        return await self._panel(request).request("off", "panel.off")

    async def panel_sleep(self, request: p.OnPanel, _: Caller) -> r.PanelState:
        return await self._panel(request).request("sleep", "panel.sleep")

    def panel_signal(self, request: p.PanelSignal, _: Caller) -> r.PanelState:
        panel = self._panel(request)
        panel.waiting.signal(request.name)
        return panel.state()

    def panel_get(self, request: p.OnPanel, _: Caller) -> r.PanelState:
        return self._panel(request).state()

    async def flash_torch(self, request: p.FlashTorch, _: Caller) -> r.FlashLease:
        return await flash_requests.torch(self._flash(request), request)

    async def flash_fire(self, request: p.FlashFire, _: Caller) -> r.Shot:
        return await flash_requests.fire(self._flash(request), request)

    async def flash_arm(self, request: p.FlashArm, _: Caller) -> r.FlashLease:
        return await flash_requests.arm(self._flash(request), request)

    async def flash_off(self, request: p.OnDevice, _: Caller) -> r.FlashState:
        """Without `device` on a board with several flashes, all go off."""
        self._board.camera.abort_screen_flashes("flash.off", only_scheduled=True)
        group = self._flash_or_all(request)
        if failures := await together([flash.off("flash.off") for flash in group.members]):
            raise failures[0]
        return group.members[0].state() if request.device is None else group.state()

    def flash_get(self, request: p.OnDevice, _: Caller) -> r.FlashState:
        group = self._flash(request)
        for flash in group.members:
            flash.device.require_online()
        return group.state()

    async def flash_hold(self, request: p.FlashHold, _: Caller) -> r.Lease:
        board, group = self._board, self._flash_or_all(request)
        return (await flash_requests.hold(group, board.caps, board.flashes, request)).result()

    async def flash_txmask(self, request: p.FlashTxmask, caller: Caller) -> r.TxmaskState:
        first, *others = self._flash(request).members
        if others:
            raise Invalid(f"each flash has its own Txmask line; name one, such as {first.name}")
        return await first.txmask.request(request, caller.connection)

    async def camera_open(self, request: p.CameraOpen, _: Caller) -> r.Lease:
        return (await flash_requests.open_session(self._flash(request), request.lease_ms)).result()

    async def camera_close(self, request: p.OnLease, caller: Caller) -> r.Empty:
        if self._board.leases.find(request.lease).kind != "camera":
            raise Invalid("this lease is no camera session; use lease.release")
        return await self.lease_release(request, caller)

    async def camera_capture(self, request: p.CameraCapture, _: Caller) -> r.Shot:
        camera = self._board.camera
        if request.screen is not None:
            return await camera.screen_flash(*self._board.members(request.screen), request)
        return await camera.capture(self._flash(request), request)

    def faults_list(self, request: p.OnDevice, _: Caller) -> r.Faults:
        return report.faults(self._devices(request))

    async def faults_clear(self, request: p.FaultsClear, _: Caller) -> r.Faults:
        devices = self._devices(request)
        chosen = [each for each in devices if request.fault in (None, *each.driver.flags)]
        if request.fault is not None and not chosen:
            raise Invalid(f"there is no fault named {request.fault!r}; `describe` lists them")
        if failures := await together([each.faults.clear(request.fault) for each in chosen]):
            raise failures[0]
        return report.faults(devices)

    async def registers_read(self, request: p.OnDevice, _: Caller) -> r.RegisterDump:
        self._board.context.require_running()
        return await registers.dump(self._device(request))

    async def registers_write(self, request: p.RegistersWrite, _: Caller) -> r.Empty:
        if not self._board.board.daemon.allow_register_writes:
            raise Denied(
                "raw writes need allow_register_writes = true in the board's [daemon] table"
            )
        self._board.context.require_running()
        await registers.write(self._device(request), request.register, request.value)
        return r.Empty()

    async def system_reload(self, request: p.Params, _: Caller) -> r.Reloaded:
        return await self._reload()

    async def system_suspend(self, request: p.Params, _: Caller) -> r.Empty:
        await lifecycle.suspend(self._board, "system.suspend")
        return r.Empty()

    async def system_resume(self, request: p.Params, _: Caller) -> r.Empty:
        await lifecycle.resume(self._board, "system.resume")
        return r.Empty()

    def sim_inspect(self, request: p.OnDevice, _: Caller) -> dict[str, Any]:
        return self._simulator().inspect(self._device(request).name)

    def sim_inject(self, request: p.SimInject, _: Caller) -> r.Empty:
        try:
            self._simulator().inject(
                self._device(request).name,
                request.fault,
                active=request.active,
                value=request.value,
                after=request.after,
                count=request.count,
                duration_ms=request.duration_ms,
            )
        except SimError as error:
            raise Invalid(str(error)) from None
        return r.Empty()

    def _simulator(self) -> Simulator:
        if self._board.simulator is None:
            raise Denied("sim.* needs a daemon started with --simulate", code=METHOD_NOT_FOUND)
        return self._board.simulator

    def _device(self, request: p.OnDevice) -> Device:
        return self._board.find(self._board.devices, request.device, "device")

    def _devices(self, request: p.OnDevice) -> list[Device]:
        everything = request.device is None
        return list(self._board.devices.values()) if everything else [self._device(request)]

    def _bias(self, request: p.OnDevice) -> BiasControl:
        bias = self._board.find(self._board.biases, request.device, "bias")
        bias.device.require_online()
        return bias

    def _panel(self, request: p.OnPanel) -> Panel:
        if len({request.panel, request.device} - {None}) > 1:
            raise Invalid("`panel` and `device` both name the panel; give one")
        return self._board.find(self._board.panels, request.panel or request.device, "panel")

    def _flash(self, request: p.OnDevice) -> FlashGroup:
        name, lease = request.device, getattr(request, "lease", None)
        if name is None and lease is not None and len(self._board.flashes) > 1:
            name = self._board.leases.find(lease).device
        return self._board.flash_group(name)

    def _flash_or_all(self, request: p.OnDevice) -> FlashGroup:
        return self._board.every_flash() if request.device is None else self._flash(request)
