"""Installing the files of `systemd/` for the Python that is running, and removing them again."""

import glob
import grp
import os
import shlex
import stat
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import zmq

import bld
from bld.errors import BldError
from bld.paths import DEFAULT_BOARD, shipped

UNITS = sorted(path.name for path in Path(shipped("systemd")).glob("*.service"))
FILES = {
    **{unit: f"etc/systemd/system/{unit}" for unit in UNITS},
    "bld.sysusers": "etc/sysusers.d/bld.conf",
    "45-bld.rules": "etc/udev/rules.d/45-bld.rules",
}
SLEEP_LINK = "etc/systemd/system/sleep.target.wants/bld-sleep.service"
SHIPPED_COMMAND = "/opt/bld/bin/bld"
SHIPPED_MOUNT = "RequiresMountsFor=/opt/bld\n"
PACKAGED = sys.prefix == "/usr/lib/bld"
"""Whether this is the Debian package, which has the files under `/lib`."""
# What the sandbox hides.
HIDDEN = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")
SUBSYSTEMS = ("i2c-dev", "gpio", "pwm", "backlight", "leds")
HARDWARE = (
    "/dev/i2c-*",
    "/dev/gpiochip*",
    "/sys/class/pwm/*/export",
    "/sys/class/backlight/*/brightness",
    "/sys/class/leds/*/brightness",
)


def inside(root: str, path: str) -> str:
    """A path as the system that boots from `root` will see it."""
    return str("/" / Path(path).relative_to(root)) if Path(path).is_relative_to(root) else path


def open_to_all(path: str) -> bool:
    with suppress(OSError):
        mode = os.stat(path).st_mode
        return bool(mode & (stat.S_IXOTH if stat.S_ISDIR(mode) else stat.S_IROTH))
    return False


def obstacle(root: str) -> str | None:
    """Why the service's sandboxed user could not run this installation, if it could not."""
    for needed in (sys.executable, os.__file__, bld.__file__, zmq.__file__):
        for path in (needed, os.path.realpath(needed)):
            seen = Path(inside(root, path))
            for folder in HIDDEN:
                if seen.is_relative_to(folder):
                    return (
                        f"the service cannot see {folder}, so it could not use {seen};"
                        " install bld in an environment made by"
                        " `/usr/bin/python3 -m venv /opt/bld`"
                    )
            for part in (Path(path), *Path(path).parents[: len(seen.parents) - 1]):
                if not open_to_all(str(part)):
                    return (
                        f"the service's user may not read {part};"
                        " open the installation to all users with `chmod -R a+rX`"
                    )
    return None


def write(root: str, python: str) -> Iterator[str]:
    """Write the files under `root`, saying what was done."""
    command = _command(python)
    mount = f'RequiresMountsFor="{os.path.normpath(python).replace("%", "%%")}"\n'
    path = Path(root)
    try:
        for source, target in FILES.items():
            text = Path(shipped("systemd", source)).read_text().replace(SHIPPED_COMMAND, command)
            path = Path(root, target)
            if _masked(path):
                yield f"left {path} masked"
                continue
            _replace(path, text.replace(SHIPPED_MOUNT, mount))
            yield f"wrote {path}"
        path = Path(root, SLEEP_LINK)
        _make_folder(path.parent)
        path.unlink(missing_ok=True)
        path.symlink_to("../bld-sleep.service")
        yield f"linked {path}"
        path = Path(root + DEFAULT_BOARD).parent
        _make_folder(path)
    except OSError as error:
        raise BldError(f"cannot write {path}: {error.strerror}") from error


def installed(root: str) -> list[Path]:
    """What `write` and `systemctl enable` left under `root`."""
    links = (link for link in Path(root).glob("etc/systemd/system/*/*") if link.name in UNITS)
    paths = (*links, *(Path(root, target) for target in FILES.values()))
    return [path for path in paths if os.path.lexists(path) and not _masked(path)]


def remove(root: str) -> Iterator[str]:
    """Delete the files under `root`, saying what was done."""
    for path in installed(root):
        try:
            path.unlink()
        except OSError as error:
            raise BldError(f"cannot remove {path}: {error.strerror}") from error
        yield f"removed {path}"


def stop() -> Iterator[str]:
    """Stop the units while they still have their `bld safe-off`."""
    units = [path.name for path in installed("/") if path.parent == Path("/etc/systemd/system")]
    if units and os.path.isdir("/run/systemd/system"):
        yield _run("systemctl", "stop", *units)


def activate() -> Iterator[str]:
    """Make the running system use the files, saying what was done."""
    yield _run("systemd-sysusers", "bld.conf")
    if os.path.exists("/run/udev/control"):
        yield _run("udevadm", "control", "--reload")
        matches = (f"--subsystem-match={name}" for name in SUBSYSTEMS)
        yield _run("udevadm", "trigger", "--action=add", "--settle", *matches)
        for group in _groups_to_join():
            yield _run("systemd-sysusers", "--inline", f"m bld {group}")
    else:
        yield "udev is not running: the service gets its device nodes once it is"
    if os.path.isdir("/run/systemd/system"):
        yield _run("systemctl", "daemon-reload")
    else:
        yield "systemd is not running: the service is there from the next boot"


def forget() -> Iterator[str]:
    """Tell the running system that the files are gone."""
    if os.path.exists("/run/udev/control"):
        yield _run("udevadm", "control", "--reload")
    if os.path.isdir("/run/systemd/system"):
        yield _run("systemctl", "daemon-reload")


def _groups_to_join() -> list[str]:
    """The groups that other packages' udev rules give the hardware to, such as feedbackd."""
    groups = set()
    for path in (path for pattern in HARDWARE for path in glob.glob(pattern)):
        with suppress(OSError, KeyError):
            found = os.stat(path)
            group = grp.getgrgid(found.st_gid)
            if found.st_gid and found.st_mode & stat.S_IWGRP and "bld" not in group.gr_mem:
                groups.add(group.gr_name)
    return sorted(groups - {"bld"})


def _masked(path: Path) -> bool:
    return path.is_symlink() and os.readlink(path) == os.devnull


def _command(python: str) -> str:
    """How a unit runs bld. systemd has no way to escape these characters in a program's path."""
    if not os.path.isabs(python) or not python.isprintable() or set(python) & set("\"'\\$"):
        raise BldError(
            f"systemd cannot run {python!r}; it needs an absolute path"
            " without quotes, backslashes, dollar signs or control characters"
        )
    return f'"{python.replace("%", "%%")}" -I -m bld'


def _make_folder(folder: Path) -> None:
    """The service's user must get through, whatever the umask is."""
    if not folder.is_dir():
        _make_folder(folder.parent)
        folder.mkdir()
        folder.chmod(0o755)


def _replace(path: Path, text: str) -> None:
    _make_folder(path.parent)
    handle, draft = tempfile.mkstemp(dir=path.parent, prefix=".bld-")
    try:
        with open(handle, "w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fchmod(handle, 0o644)
            os.fsync(handle)
        os.replace(draft, path)
    except OSError:
        os.unlink(draft)
        raise


def _run(*command: str) -> str:
    line = shlex.join(command)
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise BldError(
            f"cannot run {command[0]}: {error.strerror}; install systemd and udev, or use --root"
        ) from error
    if done.returncode:
        raise BldError(f"`{line}` failed: {done.stderr.strip()}")
    return f"ran {line}"
