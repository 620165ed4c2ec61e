"""The protocol's methods, under the names that they have on the wire."""

from typing import Any

from bld.client.binding import Async, Blocking, Call, Leasing, Mode, Scope
from bld.client.leases import AsyncLease, Lease, Session
from bld.client.shoot.method import Shoot
from bld.protocol import params as p
from bld.protocol import results as r


class _Group(Scope[Mode]):
    def __init__(self, session: Session, mode: type[Mode]) -> None:
        self._session, self._mode = session, mode


class Backlight(_Group[Mode]):
    set = Call("backlight.set", p.BacklightSet, r.BacklightState)
    step = Call("backlight.step", p.BacklightStep, r.BacklightState)
    stop = Call("backlight.stop", p.OnDevice, r.BacklightState)
    get = Call("backlight.get", p.OnDevice, r.BacklightState)
    power = Call("backlight.power", p.BacklightPower, r.BacklightState)
    hold = Leasing("backlight.hold", p.BacklightHold, r.Lease)


class Leases(_Group[Mode]):
    revoke = Call("lease.revoke", p.LeaseRevoke, r.Empty)


class Bias(_Group[Mode]):
    on = Call("bias.on", p.OnDevice, r.BiasState)
    off = Call("bias.off", p.OnDevice, r.BiasState)
    set = Call("bias.set", p.BiasSet, r.BiasState)
    get = Call("bias.get", p.OnDevice, r.BiasState)


class Panel(_Group[Mode]):
    on = Call("panel.on", p.OnPanel, r.PanelState)
    off = Call("panel.off", p.OnPanel, r.PanelState)
    sleep = Call("panel.sleep", p.OnPanel, r.PanelState)
    signal = Call("panel.signal", p.PanelSignal, r.PanelState)
    get = Call("panel.get", p.OnPanel, r.PanelState)


class _Txmask(p.OnDevice, kw_only=True):
    lease_ms: float | None = None
    while_connected: bool = False


class _FlashMethods(Scope[Mode]):
    torch = Leasing("flash.torch", p.FlashTorch, r.FlashLease)
    arm = Leasing("flash.arm", p.FlashArm, r.FlashLease)
    fire = Call("flash.fire", p.FlashFire, r.Shot)


class Flash(_Group[Mode], _FlashMethods[Mode]):
    off = Call("flash.off", p.OnDevice, r.FlashState)
    get = Call("flash.get", p.OnDevice, r.FlashState)
    hold = Leasing("flash.hold", p.FlashHold, r.Lease)
    txmask = Leasing("flash.txmask", _Txmask, r.TxmaskState, active=True)


class Faults(_Group[Mode]):
    list = Call("faults.list", p.OnDevice, r.Faults)
    clear = Call("faults.clear", p.FaultsClear, r.Faults)


class Registers(_Group[Mode]):
    read = Call("registers.read", p.OnDevice, r.RegisterDump)
    write = Call("registers.write", p.RegistersWrite, r.Empty)


class System(_Group[Mode]):
    reload = Call("system.reload", p.Params, r.Reloaded)
    suspend = Call("system.suspend", p.Params, r.Empty)
    resume = Call("system.resume", p.Params, r.Empty)


class Sim(_Group[Mode]):
    inspect = Call("sim.inspect", p.OnDevice, dict[str, Any])
    inject = Call("sim.inject", p.SimInject, r.Empty)


class Board(_Group[Mode]):
    ping = Call("ping", p.Params, r.Pong)
    describe = Call("describe", p.Params, r.Description)
    status = Call("status", p.Params, r.Status)
    stats = Call("stats", p.Params, r.Stats)
    capture = Call("camera.capture", p.CameraCapture, r.Shot)
    shoot = Shoot()

    def __init__(self, session: Session, mode: type[Mode]) -> None:
        super().__init__(session, mode)
        self.backlight: Backlight[Mode] = Backlight(session, mode)
        self.lease: Leases[Mode] = Leases(session, mode)
        self.bias: Bias[Mode] = Bias(session, mode)
        self.panel: Panel[Mode] = Panel(session, mode)
        self.flash: Flash[Mode] = Flash(session, mode)
        self.faults: Faults[Mode] = Faults(session, mode)
        self.registers: Registers[Mode] = Registers(session, mode)
        self.system: System[Mode] = System(session, mode)
        self.sim: Sim[Mode] = Sim(session, mode)


class _CameraMethods(_FlashMethods[Mode]):
    grant: r.Lease
    capture = Call("camera.capture", p.CameraCapture, r.Shot)
    shoot = Shoot()

    def _fixed_params(self) -> dict[str, Any]:
        return {"device": self.grant.device, "lease": self.grant.lease}


class Camera(Lease[r.Lease], _CameraMethods[Blocking]):
    """A camera session: its methods may use the flash, and other clients get `Busy`."""

    _mode = Blocking


class AsyncCamera(AsyncLease[r.Lease], _CameraMethods[Async]):
    """A camera session: its methods may use the flash, and other clients get `Busy`."""

    _mode = Async
