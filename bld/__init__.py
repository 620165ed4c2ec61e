"""Backlights, LCD bias rails and camera flash for embedded Linux.

The clients load on first use, so that the daemon and the quick commands do not pay for them.
`__init__.pyi` has the same names for type checkers.
"""

import importlib

__version__ = "0.2.0"

_NAMES = {
    "bld.client.clients": (
        "connect",
        "connect_async",
        "Client",
        "AsyncClient",
        "Camera",
        "AsyncCamera",
    ),
    "bld.client.errors": ("Unreachable",),
    "bld.client.events": ("Event", "EventStream", "AsyncEventStream"),
    "bld.client.leases": ("Lease", "AsyncLease"),
    "bld.client.shoot.steps": ("Photo",),
    "bld.errors": ("BldError",),
    "bld.protocol.errors": (
        "RequestError",
        "Busy",
        "Cooldown",
        "Denied",
        "Expired",
        "Fault",
        "Invalid",
        "Limit",
        "Offline",
        "UnknownDevice",
    ),
    "bld.protocol.results": (
        "BacklightInfo",
        "BacklightState",
        "BiasInfo",
        "BiasState",
        "Description",
        "DeviceInfo",
        "DeviceStats",
        "DeviceStatus",
        "Empty",
        "Events",
        "FaultRecord",
        "Faults",
        "FieldReading",
        "FlashInfo",
        "FlashLease",
        "FlashState",
        "Grant",
        "Hold",
        "PanelState",
        "Pong",
        "RegisterDump",
        "RegisterReading",
        "Reloaded",
        "Shot",
        "Span",
        "Stats",
        "Status",
        "TxmaskState",
    ),
}
__all__ = [name for names in _NAMES.values() for name in names]


def __getattr__(name: str) -> object:
    for module, names in _NAMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'bld' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
