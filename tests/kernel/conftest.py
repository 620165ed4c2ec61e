"""`make test-kernel` runs the check_*.py files in the guest; they are not named for `make test`."""

import os
from contextlib import suppress
from pathlib import Path

import pytest

from bld.errors import BldError
from tests.kernel.machine import PATIENCE_S, Service, reset_chips, run
from tests.kernel.tracing import Tracer

USERS = """
u stranger -
u camera -
m camera bld
u viewer -
m viewer viewers
m bld viewers
"""


@pytest.fixture(scope="session")
def guest():
    if not os.path.isdir("/sys/devices/platform/benchpins"):
        pytest.exit("these checks change the system: run them with `make test-kernel`", 2)
    run("modprobe", "i2c-dev")
    reset_chips()
    run("udevadm", "settle")
    # The one change to the units: Python starts some 50 times slower here.
    for unit in ("bld", "bld-sleep"):
        folder = Path(f"/run/systemd/system/{unit}.service.d")
        folder.mkdir(exist_ok=True)
        (folder / "slow.conf").write_text(f"[Service]\nTimeoutSec={PATIENCE_S}\n")
    # Under the strictest umask, and with the nodes already there, as on a system in use.
    run("bld", "install-service", umask=0o077)
    run("systemd-sysusers", "-", input=USERS)
    service = Service()
    yield service
    service.connection.close()


@pytest.fixture(scope="session")
def tracer(guest):
    return Tracer()


@pytest.fixture
def kernel(tracer):
    tracer.clear()
    return tracer


@pytest.fixture
def service(guest):
    guest.mark_journal()
    yield guest
    if guest.show("ActiveState") == "active":
        with suppress(BldError):
            guest.call("flash.off")
    trouble = ("timed out", "Traceback")
    assert [text for _, text in guest.journal() if any(word in text for word in trouble)] == []


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.failed and (service := item.funcargs.get("service")):
        lines = (f"<{priority}> {text}" for priority, text in service.journal())
        report.sections.append(("journal", "\n".join(lines)))
    return report
