"""Where bld keeps things. `os.path` only, because every client command imports this."""

import os
import stat

from bld.errors import BldError

DEFAULT_BOARD = "/etc/bld/bld.toml"
SYSTEM_RUNTIME_DIR = "/run/bld"
SYSTEM_STATE_DIR = "/var/lib/bld"
COMMAND_SOCKET = "command.sock"
EVENTS_SOCKET = "events.sock"


def shipped(*parts: str) -> str:
    """A file of `config/` or `systemd/`: inside the package, or beside it in a checkout."""
    package = os.path.dirname(__file__)
    packaged = os.path.join(package, "_data")
    return os.path.join(packaged if os.path.isdir(packaged) else os.path.dirname(package), *parts)


def sys_root() -> str:
    """Where sysfs is: `$BLD_SYS_ROOT` is a folder that stands in for it."""
    return os.path.abspath(os.environ.get("BLD_SYS_ROOT") or "/sys")


def user_runtime_dir() -> str:
    """The private folder of a simulated or unprivileged daemon."""
    if base := os.environ.get("XDG_RUNTIME_DIR"):
        return os.path.join(base, "bld")
    path = f"/tmp/bld-{os.geteuid()}"
    if os.path.lexists(path):
        found = os.lstat(path)
        if found.st_uid != os.geteuid() or not stat.S_ISDIR(found.st_mode):
            raise BldError(f"{path} is not this user's own folder; set BLD_RUNTIME_DIR")
    return path


def daemon_runtime_dir(*, simulated: bool) -> str:
    """Where a daemon puts its sockets."""
    if chosen := os.environ.get("BLD_RUNTIME_DIR"):
        return chosen
    privileged = os.geteuid() == 0 or os.access(SYSTEM_RUNTIME_DIR, os.W_OK)
    return SYSTEM_RUNTIME_DIR if privileged and not simulated else user_runtime_dir()


def client_runtime_dirs() -> list[str]:
    """Where a client looks for a daemon, in order."""
    if chosen := os.environ.get("BLD_RUNTIME_DIR"):
        return [chosen]
    return [user_runtime_dir(), SYSTEM_RUNTIME_DIR]


def state_dir() -> str:
    """Where a daemon saves levels."""
    if chosen := os.environ.get("BLD_STATE_DIR"):
        return chosen
    if os.geteuid() == 0 or os.access(SYSTEM_STATE_DIR, os.W_OK):
        return SYSTEM_STATE_DIR
    base = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return os.path.join(base, "bld")
