"""Telling systemd how the daemon is doing, by the protocol of sd_notify(3), and its watchdog."""

import asyncio
import os
import socket
import threading
from collections.abc import Callable

import anyio

from bld.control.board.controller import Controller
from bld.control.context import log

RETRY_S = 0.05
NO_LIMIT_USEC = 2**64 - 1
"""systemd's "infinity", with which it stops its timer."""
MISSED_FEEDS = 3


def _send(fields: dict[str, object]) -> bool:
    """Never waits. Returns False if systemd's queue is full."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return True
    lines = (f"{key}={' '.join(str(value).split())}" for key, value in fields.items())
    target = f"\0{address[1:]}" if address.startswith("@") else address
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as manager:
            manager.sendto("\n".join(lines).encode(errors="replace"), target)
    except BlockingIOError:
        return False
    except OSError:
        pass
    return True


class Notifier:
    """What systemd cannot take now is sent later; of each field, only the latest value."""

    def __init__(self) -> None:
        self._pending: dict[str, object] = {}
        self._dropped = 0

    def notify(self, **fields: object) -> None:
        waiting = bool(self._pending)
        self._dropped += len(fields.keys() & self._pending.keys())
        self._pending |= fields
        if not waiting:
            self._flush()

    def _flush(self) -> None:
        if not _send(self._pending):
            asyncio.get_running_loop().call_later(RETRY_S, self._flush)
            return
        if self._dropped:
            log.warning("systemd was not listening; notices were dropped", count=self._dropped)
        self._pending, self._dropped = {}, 0


class Watchdog:
    """Fed from the event loop, so a loop that stalls stops feeding it.

    systemd's clock can run on while a sleeping system keeps processes frozen. So its limit is
    lifted while `may_freeze`, and a thread, which is frozen too, counts missed feeds instead.
    """

    def __init__(self, notifier: Notifier, may_freeze: Callable[[], bool]) -> None:
        text = os.environ.get("WATCHDOG_USEC", "")
        ours = os.environ.get("WATCHDOG_PID") in (None, str(os.getpid()))
        self._microseconds = int(text) if ours and text.isdecimal() else 0
        self._notify = notifier.notify
        self._may_freeze = may_freeze
        self._lifted: threading.Event | None = None
        self._missed = 0

    async def feed(self) -> None:
        while self._microseconds:
            self._missed = 0
            self.review()
            self._notify(WATCHDOG=1)
            await anyio.sleep(self._microseconds / 2e6)

    def review(self) -> None:
        lift = bool(self._microseconds) and self._may_freeze()
        if lift and self._lifted is None:
            self._notify(WATCHDOG_USEC=NO_LIMIT_USEC)
            self._lifted = threading.Event()
            threading.Thread(target=self._stand_in, args=(self._lifted,), daemon=True).start()
        elif not lift and self._lifted is not None:
            self._notify(WATCHDOG_USEC=self._microseconds)
            self._lifted.set()
            self._lifted = None

    def _stand_in(self, over: threading.Event) -> None:
        while not over.wait(self._microseconds / 2e6):
            self._missed += 1
            if self._missed > MISSED_FEEDS:
                _send({"WATCHDOG": "trigger"})


def may_freeze(controller: Controller) -> bool:
    """The system is going to sleep, and no flash is in doubt."""
    flashes = controller.flashes.values()
    return controller.context.suspended and not any(x.hazard or x.needs_order for x in flashes)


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
