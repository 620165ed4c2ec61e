"""The attributes of a sysfs folder. Files stay open, so that a ramp step is one write."""

import errno
import os
import threading
from collections.abc import Callable

from bld.hardware.interfaces import HardwareError, PortUnavailable
from bld.hardware.linux.nodes import present, unavailable

PAGE = 4096


class LinuxSysfs:
    def __init__(self, locate: Callable[[], str]) -> None:
        """`locate` gives the folder, and is asked whenever no file is open."""
        self._locate = locate
        self._folder = ""
        self._files: dict[tuple[str, int], int] = {}
        self._lengths: dict[str, int] = {}
        self._lock = threading.Lock()

    def read(self, attribute: str) -> str | None:
        with self._lock:
            file = self._open(attribute, os.O_RDONLY)
            if file is None:
                return None
            text = b""
            try:
                # Only an LED's list of triggers is longer than a page.
                while len(text) % PAGE == 0 and (more := os.pread(file, PAGE, len(text))):
                    text += more
            except OSError as error:
                raise self._failed(f"cannot read {self._folder}/{attribute}", error) from error
            return text.decode(errors="replace").strip()

    def write(self, attribute: str, value: int | str) -> None:
        text = b"%d\n" % value if type(value) is int else f"{value}\n".encode()
        with self._lock:
            file = self._open(attribute, os.O_WRONLY)
            if file is None:
                raise PortUnavailable(
                    f"{self._folder} has no attribute {attribute}", errno=errno.ENOENT
                )
            try:
                os.pwrite(file, text, 0)
                # sysfs ignores a file's length, but a plain folder that stands in for it does not.
                if len(text) < self._lengths.get(attribute, PAGE):
                    os.ftruncate(file, len(text))
            except OSError as error:
                what = f"cannot write {value} to {self._folder}/{attribute}"
                raise self._failed(what, error) from error
            self._lengths[attribute] = len(text)

    def close(self) -> None:
        with self._lock:
            self._close()

    def _open(self, attribute: str, mode: int) -> int | None:
        if (attribute, mode) not in self._files:
            if not self._files:
                self._folder = self._locate()
            path = f"{self._folder}/{attribute}"
            try:
                self._files[attribute, mode] = os.open(path, mode)
            except FileNotFoundError as error:
                if os.path.isdir(self._folder):
                    return None
                self._close()
                raise PortUnavailable(
                    f"{self._folder} does not exist; check the name"
                    f" ({present(os.path.dirname(self._folder), '*')}), or load its kernel driver"
                ) from error
            except OSError as error:
                raise unavailable(path, error) from error
        return self._files[attribute, mode]

    def _close(self) -> None:
        while self._files:
            os.close(self._files.popitem()[1])
        self._lengths.clear()

    def _failed(self, what: str, error: OSError) -> HardwareError:
        self._close()  # A device that was unbound and bound again has new files.
        return HardwareError(f"{what}: {error.strerror}", errno=error.errno)


class LinuxLed(LinuxSysfs):
    def __init__(self, locate: Callable[[], str], dev: str, sys: str) -> None:
        super().__init__(locate)
        self._roots = dev, sys

    def write(self, attribute: str, value: int | str) -> None:
        if attribute != "v4l2_led_mode":
            return super().write(attribute, value)
        from bld.hardware.linux.v4l2 import put_out

        return put_out(*self._roots, self._locate())
