"""What systemd hears: the watchdog around a system sleep, and a queue that is full."""

import contextlib
import socket

import pytest

INFINITY = b"WATCHDOG_USEC=18446744073709551615"


@pytest.fixture
def manager(daemon):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(daemon.folder / "notify"))
        manager.settimeout(30)
        daemon.env |= {"NOTIFY_SOCKET": manager.getsockname(), "WATCHDOG_USEC": "60000000"}
        yield manager


def next_limit(manager):
    while not (limits := [x for x in manager.recv(999).split(b"\n") if b"USEC" in x]):
        pass
    return limits[-1]


def test_the_watchdog_rests_from_a_suspend_to_the_resume_also_across_a_restart(daemon, manager):
    daemon.start()
    daemon.call("system.suspend")
    assert next_limit(manager) == INFINITY
    daemon.stop()
    daemon.start()
    assert next_limit(manager) == INFINITY
    daemon.call("system.resume")
    assert next_limit(manager) == b"WATCHDOG_USEC=60000000"


def test_a_full_queue_delays_nothing_and_loses_no_last_word(daemon, manager):
    with contextlib.ExitStack() as stack:
        while True:  # Until even a sender that has sent nothing yet is refused.
            filler = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
            filler.setblocking(False)
            sent = 0
            with contextlib.suppress(BlockingIOError):
                while True:
                    sent += filler.sendto(b"-", manager.getsockname())
            if not sent:
                break
        daemon.start()
        for method in ("system.suspend", "system.resume", "system.suspend"):
            daemon.call(method)
        while (message := manager.recv(999)) == b"-":
            pass
    assert {b"READY=1", INFINITY} <= set(message.split(b"\n"))
    daemon.stop()
    assert "notices were dropped" in daemon.log.read_text()
