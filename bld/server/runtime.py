"""The runtime folder: its lock, and what a daemon leaves in it for `safe-off` and its successor."""

import fcntl
import os
from typing import Self

from bld import paths
from bld.errors import BldError


def file_name(name: str, *, simulated: bool) -> str:
    """A simulated run never shares a file with a real one."""
    return f"simulated-{name}" if simulated else name


def running_board(folder: str, *, simulated: bool) -> str:
    """The copy of the board file that is, or last was, in force."""
    return os.path.join(folder, file_name("running.toml", simulated=simulated))


def note(folder: str, *, simulated: bool) -> str:
    """The file that keeps the wanted state."""
    return os.path.join(folder, file_name("wanted.note", simulated=simulated))


class RuntimeFolder:
    """Held while the hardware is ours. A second bind to an ipc path would silently succeed."""

    def __init__(self, path: str) -> None:
        self.path = path

    def __enter__(self) -> Self:
        private = "BLD_RUNTIME_DIR" not in os.environ and self.path != paths.SYSTEM_RUNTIME_DIR
        try:
            os.makedirs(self.path, 0o700 if private else 0o755, exist_ok=True)
            self._lock = os.open(os.path.join(self.path, "lock"), os.O_RDWR | os.O_CREAT, 0o600)
        except OSError as error:
            raise BldError(
                f"cannot use the runtime folder {self.path}: {error.strerror};"
                " set BLD_RUNTIME_DIR to a folder that this user may write"
            ) from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            os.close(self._lock)
            raise BldError(f"a daemon is already running in {self.path}; stop it first") from None
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._lock)
