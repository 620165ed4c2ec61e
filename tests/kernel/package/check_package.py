"""The Debian package's life, in order: a boot, an upgrade, a removal, a shutdown and a purge."""

import json
import os
import re
from pathlib import Path

import pytest

from tests.kernel.check_service import TORCH_OFF, TORCH_ON, assert_no_blink, light_all, light_torch
from tests.kernel.machine import BOARD, BY_I2C, Service, edited, reset_chips, run, until

LEVELS = Path("/var/lib/bld/levels.json")
WITH_PLUGIN = edited(BY_I2C, 'chip = "rt8568a"', 'chip = "acme"')
IN_THEIR_PLACES = (
    "/usr/bin/bld",
    "/lib/systemd/system/bld.service",
    "/lib/systemd/system/sleep.target.wants/bld-sleep.service",
    "/lib/udev/rules.d/45-bld.rules",
    "/usr/lib/sysusers.d/bld.conf",
    "/usr/share/bash-completion/completions/bld",
    "/usr/share/zsh/vendor-completions/_bld",
    "/usr/share/man/man1/bld.1.gz",
    "/usr/share/man/man1/bld-set.1.gz",
    "/usr/share/doc/bld-daemon/copyright",
)


@pytest.fixture(scope="session")
def guest():
    """In place of the one that installs the service: `before-boot` has."""
    if not os.path.isdir("/sys/devices/platform/benchpins"):
        pytest.exit("these checks change the system: run them with `make test-kernel`", 2)
    reset_chips()
    service = Service()
    yield service
    service.connection.close()


def await_devices(service):
    until(lambda: all(device["online"] for device in service.call("status")["devices"].values()))


def moment(unit, event):
    return int(run("systemctl", "show", "--value", "-p", f"{event}TimestampMonotonic", unit))


def ordering_cycles():
    return re.findall(".*ordering cycle.*", run("journalctl", "--boot") + run("dmesg"))


def test_it_is_ready_before_a_slow_disk_and_the_rest_of_the_boot(service):
    assert [path for path in IN_THEIR_PLACES if not os.path.exists(path)] == []
    ready = moment("bld.service", "ActiveEnter")
    for later in ("local-fs.target", "sysinit.target", "basic.target", "multi-user.target"):
        assert 0 < ready < moment(later, "ActiveEnter"), later
    assert ordering_cycles() == []
    await_devices(service)
    units = Path("/lib/systemd/system").glob("bld*.service")
    assert run("systemd-analyze", "verify", "--man=no", *units) == ""


def test_pip_adds_a_plugin_that_the_service_loads(service):
    pip = ("/usr/lib/bld/bin/python", "-m", "pip")
    run(*pip, "install", "--no-index", "/opt/bld_acme-1.0-py3-none-any.whl")
    service.use(WITH_PLUGIN)
    assert service.call("describe")["devices"]["monitor"]["chip"] == "acme"


def test_an_upgrade_under_a_lit_panel_does_not_blink(service, kernel):
    await_devices(service)
    light_all(service)
    assert service.call("ping")["version"] == "0.0.1"
    kernel.clear()
    run("dpkg", "--install", "/opt/new.deb")
    assert service.call("ping")["version"] == run("dpkg-deb", "-f", "/opt/new.deb", "Version")[:-1]
    await_devices(service)
    assert_no_blink(kernel.events())
    assert service.call("bias.get")["on"]
    assert service.call("describe")["devices"]["monitor"]["chip"] == "acme"
    assert run("systemctl", "is-enabled", "bld") == "enabled\n"


def test_an_upgrade_keeps_the_old_daemon_while_the_board_file_is_bad(service):
    before = service.call("ping")["run"]
    BOARD.write_text("not a board [")
    try:
        said = run("/var/lib/dpkg/info/bld-daemon.postinst", "configure", "0.0.1")
    finally:
        BOARD.write_text(WITH_PLUGIN)
    assert "the old daemon runs on" in said
    assert service.call("ping")["run"] == before


def test_a_removal_puts_the_torch_out_and_keeps_the_board_and_the_levels(service, kernel):
    light_torch(service, kernel)
    run("dpkg", "--remove", "bld-daemon")
    events = kernel.events()
    events.in_order(TORCH_ON, TORCH_OFF)
    assert_no_blink(events)
    assert service.show("ActiveState") == "inactive"
    assert [path for path in IN_THEIR_PLACES if os.path.lexists(path)] == []
    assert BOARD.read_text() == WITH_PLUGIN
    assert json.loads(LEVELS.read_text())["levels"]["tablet"] == 0.5


def test_it_takes_over_from_the_service_of_a_pip_installation(service, kernel):
    pip = ("/opt/env/bin/python", "-m", "bld")
    BOARD.write_text(BY_I2C)
    run(*pip, "install-service")
    service.use(BY_I2C)
    await_devices(service)
    light_all(service)
    kernel.clear()
    assert "bld uninstall-service" in run("dpkg", "--install", "/opt/new.deb")
    run("/usr/bin/bld", "uninstall-service")
    assert service.show("ActiveState") == "inactive"
    assert list(Path("/etc").glob("*/*/*bld*.rules")) == []
    run("systemctl", "enable", "--now", "bld")
    assert service.show("FragmentPath").endswith("/lib/systemd/system/bld.service")
    await_devices(service)
    assert_no_blink(kernel.events())


def test_a_shutdown_stops_it_before_its_disk_goes(service, kernel):
    service.call("backlight.set", device="tablet", level=0.25)
    light_torch(service, kernel)
    run("systemctl", "start", "almost-off.target")
    kernel.events().in_order(TORCH_ON, TORCH_OFF)
    assert (service.show("ActiveState"), service.show("Result")) == ("inactive", "success")
    assert not os.path.ismount(LEVELS.parent)
    assert json.loads(Path("/srv/state/levels.json").read_text())["levels"]["tablet"] == 0.25
    assert ordering_cycles() == []


def test_a_purge_leaves_only_the_board_file(guest):
    run("dpkg", "--purge", "bld-daemon")
    left = ("/usr/lib/bld", "/var/lib/bld", "/run/bld")
    assert [path for path in left if os.path.lexists(path)] == []
    assert list(Path("/etc/systemd/system").glob("*.wants/bld*")) == []
    assert BOARD.read_text() == BY_I2C
