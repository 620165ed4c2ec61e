"""Where twins, lines and PWM channels keep their state: on the heap, or in mapped files.

A mapping holds a descriptor, so each twin has one file and all lines and channels share another.
"""

import hashlib
import mmap
import os
import threading
from urllib.parse import quote

from bld.plugin.twin import MEMORY_BYTES
from bld.sim.errors import SimError

_KEY_BYTES = 8
_CELL_BYTES = 3 * 8
_SLOT_BYTES = _KEY_BYTES + _CELL_BYTES
_SLOTS = 8192


class Storage:
    """State that ends with the process."""

    def memory(self, name: str) -> bytearray | mmap.mmap:
        """A twin's memory."""
        return bytearray(MEMORY_BYTES)

    def cell(self, name: str) -> memoryview:
        """Three integers for a line or a PWM channel, zero at first."""
        return memoryview(bytearray(_CELL_BYTES)).cast("q")


class FolderStorage(Storage):
    """State that outlives the process, however it ends."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._cells = self._map("ports", _SLOTS * _SLOT_BYTES)
        self._offsets: dict[bytes, int] = {}
        for offset in range(0, len(self._cells), _SLOT_BYTES):
            key = self._cells[offset : offset + _KEY_BYTES]
            if not any(key) or key in self._offsets:
                break
            self._offsets[key] = offset

    def memory(self, name: str) -> mmap.mmap:
        return self._map(quote(name, safe="") + ".twin", MEMORY_BYTES)

    def cell(self, name: str) -> memoryview:
        key = hashlib.blake2b(name.encode(), digest_size=_KEY_BYTES).digest()
        with self._lock:
            if key not in self._offsets:
                if len(self._offsets) == _SLOTS:
                    raise SimError(f"{self._folder} holds {_SLOTS} lines already: use a new folder")
                offset = self._offsets[key] = len(self._offsets) * _SLOT_BYTES
                self._cells[offset : offset + _SLOT_BYTES] = key + bytes(_CELL_BYTES)
            start = self._offsets[key] + _KEY_BYTES
        return memoryview(self._cells)[start : start + _CELL_BYTES].cast("q")

    def _map(self, name: str, size: int) -> mmap.mmap:
        path = os.path.join(self._folder, name)
        try:
            os.makedirs(self._folder, exist_ok=True)
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
            try:
                # With a sparse file, a full disk would show later, as SIGBUS.
                os.posix_fallocate(descriptor, 0, size)
                return mmap.mmap(descriptor, size)
            finally:
                os.close(descriptor)
        except OSError as error:
            raise SimError(
                f"cannot keep the twins in {path}: {error.strerror}; name a writable folder"
            ) from error
