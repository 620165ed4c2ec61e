"""Why a device node or a sysfs file cannot be opened, and what to do about it."""

import errno
import glob
import grp
import os
import pwd
import stat
from contextlib import suppress

from bld.hardware.interfaces import PortUnavailable


def matching(folder: str, pattern: str) -> list[str]:
    return sorted(glob.glob(os.path.join(glob.escape(folder), pattern)))


def present(folder: str, pattern: str) -> str:
    """What the machine has in place of something that is missing."""
    names = [os.path.basename(path) for path in matching(folder, pattern)]
    return f"this machine has {', '.join(names) or 'none'}"


def unavailable(path: str, error: OSError) -> PortUnavailable:
    message = f"cannot open {path}: {os.strerror(error.errno) if error.errno else error}"
    match error.errno:
        case errno.EACCES:
            message += f"; {_access(path)}"
        case errno.EPERM:
            message += "; a device policy forbids it: add a DeviceAllow= line to bld.service"
        case errno.EROFS:
            message += "; mount /sys writable, or add it to ReadWritePaths= in bld.service"
    return PortUnavailable(message)


def _access(path: str) -> str:
    with suppress(OSError, KeyError):
        found = os.stat(path)
        if found.st_gid != 0 and found.st_mode & stat.S_IWGRP:
            group = grp.getgrgid(found.st_gid).gr_name
            user = pwd.getpwuid(os.geteuid()).pw_name
            return f"join the group {group} (`usermod -aG {group} {user}`, then log in again)"
    return (
        "no group may use it: run `bld install-service`, whose udev rules give it to the service"
        " and to the group bld-hardware"
    )
