"""The guest, and the service in it. Time means nothing under emulation, so waits are long."""

import json
import os
import pwd
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

from smbus2 import SMBus

from bld.client.connection import Connection
from bld.paths import shipped

PATIENCE_S = 120
BOARD = Path("/etc/bld/bld.toml")
BUNDLED = Path(shipped("config", "board.toml")).read_text()
PMIC, COVER, TABLET = 0x11, 0x22, 0x3C
ERROR, INFO = 3, 6
KEYPAD_NS, MONITOR_NS = 40_000, 1_000_000


def run(*command, status=0, **options):
    """A command's output and errors together."""
    done = subprocess.run(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=2 * PATIENCE_S,
        **options,
    )
    assert status in (None, done.returncode), f"{command} gave {done.returncode}: {done.stdout}"
    return done.stdout


def until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.25)
    return result


def register(address, number):
    with SMBus(0) as bus:
        return bus.read_byte_data(address, number)


def reset_chips():
    """Give the stub the datasheets' reset values, as a loss of power would."""
    chips = {
        PMIC: bytes.fromhex("00 02 30 19 07 FF 3E 2F 0C 0A 00 00 00 28 5E 9C 00"),
        COVER: bytes.fromhex("00 03 C7 40 00 00"),
        TABLET: bytes(12),
    }
    with SMBus(0) as bus:
        for address, values in chips.items():
            bus.write_i2c_block_data(address, 0, values)


def identity(name):
    """The options for `run` that make a command this user's."""
    user = pwd.getpwnam(name)
    groups = os.getgrouplist(name, user.pw_gid)
    return {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": groups}


@contextmanager
def acting_as(name):
    who, groups = identity(name), os.getgroups()
    os.setgroups(who["extra_groups"])
    os.setresgid(who["group"], who["group"], 0)
    os.setresuid(who["user"], who["user"], 0)
    try:
        yield
    finally:
        os.setresuid(0, 0, 0)
        os.setresgid(0, 0, 0)
        os.setgroups(groups)


@contextmanager
def kernel_driver_at(address):
    adapter = Path("/sys/bus/i2c/devices/i2c-0")
    (adapter / "new_device").write_text(f"dummy {address:#x}")
    try:
        yield
    finally:
        (adapter / "delete_device").write_text(f"{address:#x}")


def edited(board, old, new):
    assert board.count(old) == 1
    return board.replace(old, new)


BY_I2C = edited(BUNDLED, "max_torch_ma = 200", 'max_torch_ma = 200\ntrigger = "i2c"')
COVER_ABSENT = edited(
    BUNDLED, '"rt4532"\ni2c = { bus = 0 }', '"rt4532"\ni2c = { bus = 0, address = 0x23 }'
)


class Service:
    def __init__(self):
        self.connection = Connection("/run/bld", timeout=30)
        self.call = self.connection.call
        self._since = 0

    def use(self, board=BUNDLED):
        """Have the service running on this board."""
        running = self.show("ActiveState") == "active"
        if not running or BOARD.read_text() != board:
            BOARD.write_text(board)
            run("systemctl", "reload" if running else "start", "bld")

    def start_anew(self, board=BUNDLED):
        """Start on this board with nothing saved."""
        run("systemctl", "stop", "bld")
        for path in ("/var/lib/bld/levels.json", "/run/bld/wanted.note"):
            Path(path).unlink(missing_ok=True)
        self.use(board)

    def show(self, name):
        return run("systemctl", "show", "--value", "-p", name, "bld").strip()

    def device(self, name):
        return self.call("status")["devices"][name]

    def await_flash(self, device="pmic"):
        until(lambda: self.call("flash.get", device=device)["ready"])

    def mark_journal(self):
        self._since = time.time()

    def journal(self):
        """The priority and the text of each line since the mark."""
        run("journalctl", "--sync")
        since = f"--since=@{self._since:.6f}"
        output = run("journalctl", "--quiet", "--all", "-o", "json", "-u", "bld*", since)
        entries = map(json.loads, output.splitlines())
        return [(int(entry["PRIORITY"]), entry["MESSAGE"]) for entry in entries]

    def logged(self, priority, words):
        return any(level == priority and words in text for level, text in self.journal())
