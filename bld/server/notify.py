"""Telling systemd how the daemon is doing, by the protocol of sd_notify(3)."""

import contextlib
import os
import socket

import anyio

from bld.control.board.controller import Controller


def notify(**fields: object) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    lines = (f"{key}={' '.join(str(value).split())}" for key, value in fields.items())
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.settimeout(0.1)
        target = f"\0{address[1:]}" if address.startswith("@") else address
        manager.sendto("\n".join(lines).encode(errors="replace"), target)


async def feed_watchdog() -> None:
    """Runs on the event loop, so a loop that stalls stops feeding it."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    ours = os.environ.get("WATCHDOG_PID") in (None, str(os.getpid()))
    while ours and microseconds.isdecimal() and int(microseconds):
        notify(WATCHDOG=1)
        await anyio.sleep(int(microseconds) / 2e6)


def status_line(controller: Controller) -> str:
    devices = controller.devices.values()
    offline = [device.name for device in devices if not device.online]
    faults = [f"{device.name} {fault}" for device in devices for fault in device.faults.latched]
    parts = [f"{len(devices) - len(offline)} of {len(devices)} devices online"]
    if controller.simulator is not None:
        parts.append("simulated")
    if controller.context.suspended:
        parts.append("suspended")
    for label, names in (("offline", offline), ("faults", faults)):
        if names:
            parts.append(f"{label}: {', '.join(names[:8])}{', ...' if len(names) > 8 else ''}")
    return "; ".join(parts)
