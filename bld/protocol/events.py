"""Every event. Its topic is `EVENT.DEVICE`; `device` may be a panel's name, or "daemon"."""

from typing import Any, NamedTuple

from bld.protocol import results as r

COMMON_FIELDS: dict[str, Any] = {
    "seq": int,
    "run": str,
    "t": float,
    "event": str,
    "device": str,
    "cause": str,
}


class EventType(NamedTuple):
    doc: str
    fields: dict[str, Any]


def _fields(result: type, *left_out: str) -> dict[str, Any]:
    skip = {"device", *left_out}
    return {name: hint for name, hint in result.__annotations__.items() if name not in skip}


_BACKLIGHT = _fields(r.BacklightState, "outcome", "members", "hold", "kept_awake")
_BIAS = _fields(r.BiasState)
_SHOT = _fields(r.Shot, "pre_flashes", "members")
_FAULT = {"fault": str, "reaction": str}

EVENTS: dict[str, EventType] = {
    "backlight.changed": EventType("A level, hold or blank changed at once", _BACKLIGHT),
    "backlight.started": EventType(
        "A fade began", {**_BACKLIGHT, "fade_ms": float, "started_at": float}
    ),
    "backlight.done": EventType(
        "A fade ended: `completed`, `superseded`, `stopped` or `failed`",
        {**_BACKLIGHT, "outcome": str},
    ),
    "lease.granted": EventType("A lease began", {"kind": r.LeaseKind, "number": int}),
    "lease.ended": EventType(
        "A lease ended; its `number` is the part of the lease before the dash",
        {"kind": r.LeaseKind, "number": int},
    ),
    "bias.on": EventType("Both rails have settled", _BIAS),
    "bias.off": EventType("Both rails are down", _BIAS),
    "bias.changed": EventType("The voltages or periodic mode changed", _BIAS),
    "panel.starting": EventType("A panel began to power up", {}),
    "panel.stopping": EventType("A panel began to power down", {}),
    "panel.step": EventType("A step is done", {"sequence": str, "index": int, "step": str}),
    "panel.waiting": EventType(
        "A step waits for `panel.signal` with this `name`", {"name": str, "timeout_ms": float}
    ),
    "panel.failed": EventType("A step failed", {"index": int, "step": str, "error": str}),
    "panel.on": EventType("A panel is up", {}),
    "panel.off": EventType("A panel is down", {}),
    "panel.sleep": EventType("A panel sleeps", {}),
    "flash.torch": EventType("The torch is on", {"current_ma": float}),
    "flash.armed": EventType(
        "The strobe pin may fire a pulse", {"current_ma": float, "duration_ms": float}
    ),
    "flash.off": EventType("A torch or an arming ended", {"was": str}),
    "flash.fired": EventType("A pulse is over, with any outcome", _SHOT),
    "flash.txmask": EventType("The Txmask line changed", {"active": bool}),
    "camera.opened": EventType("A session reserved the flash", {}),
    "camera.closed": EventType("A session ended", {}),
    "camera.exposing": EventType("A screen flash is at its maximum", {"duration_ms": float}),
    "camera.captured": EventType("A capture is over and the backlights are restored", _SHOT),
    "fault.raised": EventType("A chip raised a fault, which is now latched", _FAULT),
    "fault.ended": EventType("The chip no longer reports a latched fault", _FAULT),
    "fault.cleared": EventType("A fault's latch was cleared", _FAULT),
    "device.offline": EventType("A device stopped answering", {"error": str}),
    "device.online": EventType("A device answers again and has its wanted state", {}),
    "device.reset": EventType("A chip lost its registers, or was power-cycled for a fault", {}),
    "device.written": EventType("A raw register write", {"register": int, "value": int}),
    "system.started": EventType("The daemon is ready", {}),
    "system.stopping": EventType("The daemon is about to exit", {}),
    "system.reloaded": EventType("A new board file is in force", _fields(r.Reloaded)),
    "system.suspended": EventType("All outputs are down for a suspend", {}),
    "system.resumed": EventType("All outputs are back", {}),
}
