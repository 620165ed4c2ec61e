"""The unit: its sandbox, and what happens at a crash, a restart, a reload and a suspend."""

import grp
import json
import os
import pwd
import re
import signal
from pathlib import Path

import pytest

from bld.client.connection import Connection
from tests.kernel.machine import (
    BOARD,
    BUNDLED,
    BY_I2C,
    COVER,
    COVER_ABSENT,
    ERROR,
    INFO,
    KEYPAD_NS,
    MONITOR_NS,
    PMIC,
    TABLET,
    acting_as,
    edited,
    identity,
    register,
    reset_chips,
    run,
    until,
)
from tests.kernel.tracing import Duty, Note, Pin, Write, writing

ENABLES = ("EN0", "EN1", "EN2", "EN3", "EN4")
BROKEN = edited(BUNDLED, "ovp_v = 29", "ovp_v = 290")
TORCH_ON, TORCH_OFF = writing(PMIC, 0x0A, 0x06, 0x02), writing(PMIC, 0x0A, 0x02, 0)


def light_all(service):
    service.call("bias.on")
    service.call("backlight.set", device="all", level=0.5)


def light_torch(service, kernel):
    service.await_flash()
    kernel.clear()
    service.call("flash.torch", current_ma=25, lease_ms=30_000)
    kernel.events().in_order(TORCH_ON)


def assert_no_blink(events):
    """Nothing in the events took a light or a rail from where `light_all` put it."""
    for line in ENABLES:
        assert set(events.levels(line)) <= {1}, line
    assert set(events.duties(KEYPAD_NS)) <= {7367}
    assert set(events.duties(MONITOR_NS)) <= {184_187}
    for address, at, mask, bits in (
        (PMIC, 0x04, 0x07, 302 >> 8),
        (PMIC, 0x05, 0xFF, 302 & 0xFF),
        (PMIC, 0x09, 0x80, 0),
        (PMIC, 0x0A, 0x99, 0x19),
        (PMIC, 0x0C, 0x48, 0x48),
        (TABLET, 0x04, 0x0F, 754 >> 8),
        (TABLET, 0x05, 0xFF, 754 & 0xFF),
        (TABLET, 0x0B, 0xFE, 0xFE),
        (COVER, 0x02, 0x07, 0x07),
        (COVER, 0x03, 0x80, 0),
        (COVER, 0x04, 0xFF, 47),
    ):
        values = [*events.writes(address, at), register(address, at)]
        assert {value & mask for value in values} == {bits}, (hex(address), hex(at), events)


def test_it_starts_unprivileged_and_loads_i2c_dev_itself(service):
    run("systemctl", "stop", "bld")
    run("modprobe", "-r", "i2c-dev")
    service.use()
    until(lambda: all(device["online"] for device in service.call("status")["devices"].values()))
    status = Path(f"/proc/{service.show('MainPID')}/status").read_text()
    assert re.search(r"Uid:\s+(\d+)", status)[1] == str(pwd.getpwnam("bld").pw_uid)
    assert re.search(r"CapEff:\s+0+\n.*Seccomp:\s+2", status, re.DOTALL)
    assert service.show("StatusText") == "5 of 5 devices online"
    assert service.logged(INFO, "ready")
    assert not any(text.startswith("<") for _, text in service.journal())


def test_systemd_accepts_the_units_and_rates_the_sandbox(guest):
    assert run("systemd-analyze", "verify", "bld.service", "bld-sleep.service") == ""
    rating = run("systemd-analyze", "security", "--offline=true", "bld.service")
    assert float(re.search(r"exposure level for bld.service: ([\d.]+)", rating)[1]) <= 2.0


def test_only_the_group_may_connect(service):
    service.use()
    assert "pmic" in run("bld", "list", "--timeout", "30", **identity("camera"))
    refusal = run("bld", "list", status=1, **identity("stranger"))
    assert "/run/bld" in refusal
    assert "group bld" in refusal
    for name in ("command.sock", "events.sock"):
        with acting_as("stranger"):
            assert not os.access(f"/run/bld/{name}", os.W_OK)


def test_a_client_cannot_reach_the_hardware_and_the_distribution_keeps_its_group(service):
    service.use()
    nodes = (
        "/dev/i2c-0",
        "/dev/gpiochip0",
        "/dev/ttyS1",
        "/sys/class/pwm/pwmchip0/export",
        "/sys/class/pwm/pwmchip0/pwm0/duty_cycle",
        "/sys/class/backlight/bench/brightness",
        "/sys/class/leds/bench:white:flash/flash_strobe",
    )
    for user, allowed in (("bld", True), ("camera", False)):
        with acting_as(user):
            assert [node for node in nodes if os.access(node, os.W_OK) != allowed] == []
    assert grp.getgrgid(os.stat("/dev/i2c-0").st_gid).gr_name == "i2c"


def test_a_restart_does_not_blink(service, kernel):
    service.use()
    light_all(service)
    before = service.call("ping")["run"]
    kernel.clear()
    run("systemctl", "restart", "bld")
    assert service.call("ping")["run"] != before
    assert_no_blink(kernel.events())
    assert service.call("bias.get")["on"]
    assert service.call("backlight.get", device="tablet")["code"] == 754


@pytest.mark.parametrize(
    ("board", "death"),
    [(BUNDLED, signal.SIGKILL), (BY_I2C, signal.SIGSTOP)],
    ids=["kill-strobe", "freeze-i2c"],
)
def test_the_torch_is_out_before_the_next_start(service, kernel, board, death):
    service.use(board)
    light_all(service)
    light_torch(service, kernel)
    pid = service.show("MainPID")
    os.kill(int(pid), death)
    until(lambda: service.show("MainPID") not in (pid, "0"))
    until(lambda: service.show("ActiveState") == "active")

    events = kernel.events()
    _, off = events.in_order(TORCH_ON, TORCH_OFF)
    assert off.t < int(service.show("ExecMainStartTimestampMonotonic")) / 1e6
    assert not any(map(TORCH_ON, events.after(off)))
    assert_no_blink(events)
    tripped = any("Watchdog timeout" in text for _, text in service.journal())
    assert tripped == (death == signal.SIGSTOP)


def test_the_torch_is_put_out_although_the_board_file_broke(service, kernel):
    service.use(BY_I2C)
    light_all(service)
    light_torch(service, kernel)
    BOARD.write_text("not a board [")
    os.kill(int(service.show("MainPID")), signal.SIGKILL)
    until(lambda: service.logged(ERROR, str(BOARD)))
    run("systemctl", "stop", "bld")

    events = kernel.events()
    events.in_order(TORCH_ON, TORCH_OFF)
    assert_no_blink(events)


def test_a_reload_touches_only_what_changed(service, kernel):
    service.use()
    light_all(service)
    before = service.call("ping")["run"]
    kernel.clear()
    BOARD.write_text(edited(BUNDLED, "ovp_v = 24", "ovp_v = 16"))
    run("systemctl", "reload", "bld")
    events = kernel.events()
    assert events.writes(COVER, 0x02)[-1] & 0x80 == 0
    others = [e for e in events if e != Pin("EN2", 1) and getattr(e, "address", 0) != COVER]
    assert others == []
    assert_no_blink(events)

    BOARD.write_text(BUNDLED)
    os.kill(int(service.show("MainPID")), signal.SIGHUP)
    until(lambda: register(COVER, 0x02) & 0x80)
    assert service.call("ping")["run"] == before


def test_a_reload_of_a_bad_file_fails_and_changes_nothing(service, kernel):
    service.use()
    light_all(service)
    kernel.clear()
    BOARD.write_text(BROKEN)
    try:
        run("systemctl", "reload", "bld", status=1)
    finally:
        BOARD.write_text(BUNDLED)
    assert kernel.events() == []
    assert service.show("ActiveState") == "active"
    assert service.logged(ERROR, "ovp_v")
    service.call("backlight.set", device="cover", code=10)
    assert kernel.events() == [Write(COVER, 0x04, 10)]


def test_a_system_sleep_takes_all_down_first_and_restores_it_after(service, kernel):
    service.use()
    light_all(service)
    light_torch(service, kernel)
    # The kernel freezes every process, waits and thaws them, with no need of a wake-up source.
    Path("/sys/power/pm_test").write_text("freezer")
    Path("/sys/module/suspend/parameters/pm_test_delay").write_text("1")
    run("systemctl", "start", "suspend.target")
    until(lambda: run("systemctl", "is-active", "bld-sleep", status=None).strip() == "inactive")

    events = kernel.events()
    asleep, awake = events.in_order(Note("asleep", 1), Note("asleep", 0))
    before, after = events.before(asleep), events.after(awake)
    before.in_order(TORCH_ON, TORCH_OFF, writing(PMIC, 0x0C, 0x48, 0), Pin("EN0", 0))
    assert [before.levels(line)[-1] for line in ENABLES] == [0] * 5
    assert [after.levels(line)[-1] for line in ENABLES] == [1] * 5
    after.in_order(Pin("EN0", 1), writing(PMIC, 0x0C, 0x48, 0x48))
    after.in_order(Pin("EN2", 1), Write(COVER, 0x04, 47))
    after.in_order(Duty(MONITOR_NS, 184_187), Pin("EN4", 1))
    assert not any(map(TORCH_ON, after))


def test_levels_outlast_a_stop_that_powers_down(service, kernel):
    board = BUNDLED + '\n[daemon]\non_stop = "power-down"\n'
    service.use(board)
    light_all(service)
    kernel.clear()
    run("systemctl", "stop", "bld")
    events = kernel.events()
    events.in_order(writing(PMIC, 0x0A, 1, 0), writing(PMIC, 0x0C, 0x48, 0), Pin("EN0", 0))
    assert [events.levels(line)[-1] for line in ENABLES] == [0] * 5
    assert service.show("Result") == "success"
    assert json.loads(Path("/var/lib/bld/levels.json").read_text())["version"] == 1

    reset_chips()
    kernel.clear()
    service.use(board)
    kernel.events().in_order(Pin("EN2", 1), Write(COVER, 0x04, 47))


def test_the_sandbox_allows_tcp_with_keys_and_another_socket_group(service, tmp_path):
    run("bld", "keygen", "/etc/bld/daemon")
    run("chown", "bld", "/etc/bld/daemon.key_secret")
    run("bld", "keygen", f"{tmp_path}/client")
    key = re.search(r'public-key = "(.*)"', (tmp_path / "client.key").read_text())[1]
    tables = f"""
        [daemon]
        group = "viewers"
        [daemon.tcp]
        port = 5555
        key_file = "/etc/bld/daemon.key_secret"
        clients = [{{ key = "{key}", role = "control" }}]
    """
    try:
        service.start_anew(BUNDLED + tables)
        keys = {"server_key": "/etc/bld/daemon.key", "key_file": f"{tmp_path}/client.key_secret"}
        with Connection("tcp://127.0.0.1:5555", timeout=30, **keys) as remote:
            remote.call("backlight.set", device="cover", code=77)
        assert register(COVER, 0x04) == 77
        for user, allowed in (("viewer", True), ("camera", False)):
            with acting_as(user):
                assert os.access("/run/bld/command.sock", os.W_OK) == allowed
    finally:
        run("systemctl", "stop", "bld")


def test_doctor_passes_a_good_board_and_finds_an_absent_chip(service, kernel, tmp_path):
    service.use()
    light_all(service)
    kernel.clear()
    run("bld", "doctor", str(BOARD))
    assert kernel.events() == []

    run("systemctl", "stop", "bld")
    kernel.clear()
    run("bld", "doctor", str(BOARD))
    wrong = tmp_path / "wrong.toml"
    wrong.write_text(COVER_ABSENT)
    assert "0x23" in run("bld", "doctor", str(wrong), status=1)
    assert kernel.events() == []
