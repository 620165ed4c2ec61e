"""The note: the file in the runtime folder that carries the wanted state to the next process.

It is mapped into memory, so a write is a copy that needs no system call, cannot find the folder
full, and survives SIGKILL. Each half holds a line with a length and a CRC-32, then that many bytes
of JSON. They are written one after the other, so one is always whole.
"""

import mmap
import zlib

import msgspec

from bld.control.wanted.state import VERSION, State
from bld.files import read_file, replace_file

MAX_BYTES = 64 * 1024 * 1024
HALF_BYTES = 64 * 1024

_encode = msgspec.json.Encoder().encode


def boot_id() -> str:
    """Tells boots apart where the runtime folder survives them. The unit's does not."""
    try:
        with open("/proc/sys/kernel/random/boot_id") as file:
            return file.read().strip()
    except OSError:
        return ""


def read_note(path: str) -> State:
    """Raises `OSError` or `ValueError` if the note cannot be used."""
    data = read_file(path, MAX_BYTES)
    for half in (data[: len(data) // 2], data[len(data) // 2 :]):
        head, _, rest = half.partition(b"\n")
        length = head[:8]
        body = rest[: int(length)] if length.isdigit() else b""
        if head + b"\n" == _head(body):
            state = msgspec.json.decode(body, type=State)
            if state.version != VERSION:
                raise ValueError(f"it has version {state.version}, and this bld reads {VERSION}")
            return state
    raise ValueError("neither of its halves is whole")


class Note:
    def __init__(self, path: str) -> None:
        self.path = path
        self._map: mmap.mmap | None = None
        self._lights: dict[str, bytes] = {}
        self._rest = b""

    def write(self, state: State, only_light: str | None = None) -> None:
        """Only the first write, and one that outgrows the file, can raise `OSError`."""
        if only_light in state.backlights:
            body = self._with_light(state, only_light)
        else:
            body, self._lights = _encode(state), {}
        data, mapped = _head(body) + body, self._map
        if mapped is not None and len(data) <= (half := len(mapped) // 2):
            mapped[: len(data)] = data
            mapped[half : half + len(data)] = data
            return
        # Padded with real bytes: a hole could not be filled on a full disk.
        replace_file(self.path, data.ljust(max(HALF_BYTES, 4 * len(data))) * 2, durable=False)
        self.close()
        with open(self.path, "r+b") as file:
            self._map = mmap.mmap(file.fileno(), 0)

    def close(self) -> None:
        if self._map is not None:
            self._map.close()
            self._map = None

    def _with_light(self, state: State, name: str) -> bytes:
        """The state's JSON. In a run of changes to backlights, all else is encoded only once."""
        names = [name]
        if name not in self._lights:
            rest = msgspec.structs.asdict(state)
            names, self._rest = list(rest.pop("backlights")), _encode(rest)[1:]
        for each in names:
            self._lights[each] = _encode({each: state.backlights[each]})[1:-1]
        return b'{"backlights":{%b},%b' % (b",".join(self._lights.values()), self._rest)


def _head(body: bytes) -> bytes:
    return b"%08d %08x\n" % (len(body), zlib.crc32(body))
