"""Every method: its parameters, its result and what it does."""

from typing import Any, NamedTuple

from bld.protocol import params as p
from bld.protocol import results as r


class Method(NamedTuple):
    params: type[p.Params]
    result: Any
    doc: str
    read_only: bool = False
    """Open to a client whose key is read-only."""


METHODS: dict[str, Method] = {
    "ping": Method(p.Params, r.Pong, "The daemon's clock and version", True),
    "describe": Method(p.Params, r.Description, "Devices, functions, ranges and limits", True),
    "status": Method(p.Params, r.Status, "All state, with the last event's `seq`", True),
    "stats": Method(p.Params, r.Stats, "Counts of requests, transfers, errors and retries", True),
    "backlight.set": Method(
        p.BacklightSet,
        r.BacklightState,
        "Set one of `level`, `code` and `current_ma`; or `warmth`, with or without `level`",
    ),
    "backlight.step": Method(p.BacklightStep, r.BacklightState, "Move the user's level by `delta`"),
    "backlight.stop": Method(p.OnDevice, r.BacklightState, "End a fade where it is"),
    "backlight.get": Method(p.OnDevice, r.BacklightState, "A backlight's state", True),
    "backlight.power": Method(
        p.BacklightPower, r.BacklightState, "Blank or unblank, keeping the level"
    ),
    "backlight.hold": Method(
        p.BacklightHold, r.Lease, "Put a `level` or a `max_level` on top of the user's level"
    ),
    "lease.renew": Method(p.LeaseRenew, r.Lease, "Start a lease's time again"),
    "lease.release": Method(p.OnLease, r.Empty, "End a lease"),
    "lease.revoke": Method(p.LeaseRevoke, r.Empty, "End anyone's lease, by its `number`"),
    "bias.on": Method(p.OnDevice, r.BiasState, "Both rails on; answers when they have settled"),
    "bias.off": Method(p.OnDevice, r.BiasState, "Both rails off; answers when discharged"),
    "bias.set": Method(p.BiasSet, r.BiasState, "Change the voltages, within the board's range"),
    "bias.get": Method(p.OnDevice, r.BiasState, "The rails' state", True),
    "panel.on": Method(p.OnPanel, r.PanelState, "Power a panel up, or wake it"),
    "panel.off": Method(p.OnPanel, r.PanelState, "Power a panel down"),
    "panel.sleep": Method(p.OnPanel, r.PanelState, "Backlight off, rails periodic if allowed"),
    "panel.signal": Method(p.PanelSignal, r.PanelState, "End the `wait_for` step of this `name`"),
    "panel.get": Method(p.OnPanel, r.PanelState, "A panel's state", True),
    "flash.torch": Method(p.FlashTorch, r.FlashLease, "Light the torch until the lease ends"),
    "flash.fire": Method(p.FlashFire, r.Shot, "Fire one pulse; answers when it is over"),
    "flash.arm": Method(p.FlashArm, r.FlashLease, "Let the strobe pin fire one pulse"),
    "flash.off": Method(p.OnDevice, r.FlashState, "End anyone's torch, pulse or arming", True),
    "flash.get": Method(p.OnDevice, r.FlashState, "The flash's state, and when it is ready", True),
    "flash.hold": Method(p.FlashHold, r.Lease, "Cap pulses and the torch; 0 forbids them"),
    "flash.txmask": Method(p.FlashTxmask, r.TxmaskState, "Take or drop a lease on the Txmask line"),
    "camera.open": Method(p.CameraOpen, r.Lease, "Reserve the flash for calls that pass the lease"),
    "camera.close": Method(p.OnLease, r.Empty, "End a camera session, and its torch or arming"),
    "camera.capture": Method(p.CameraCapture, r.Shot, "Dim, pre-flash, fire and restore"),
    "faults.list": Method(p.OnDevice, r.Faults, "The latched faults", True),
    "faults.clear": Method(p.FaultsClear, r.Faults, "Clear latched faults; answers those left"),
    "events.since": Method(p.EventsSince, r.Events, "The events after `seq`", True),
    "registers.read": Method(p.OnDevice, r.RegisterDump, "Every register, decoded", True),
    "registers.write": Method(p.RegistersWrite, r.Empty, "Write a register, if the board allows"),
    "system.reload": Method(p.Params, r.Reloaded, "Read the board file again"),
    "system.suspend": Method(p.Params, r.Empty, "Flash off, panels and chips down"),
    "system.resume": Method(p.Params, r.Empty, "Program the chips again and restore all"),
    "sim.inspect": Method(
        p.OnDevice, dict[str, Any], "What a twin shows, and its violations", True
    ),
    "sim.inject": Method(p.SimInject, r.Empty, "Make a twin or its bus misbehave"),
}
