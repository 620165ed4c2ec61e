"""Input devices, as they come and go: when there was input, brightness keys and the lid.

Which key or place was touched is neither kept nor logged.
"""

import asyncio
import contextlib
import ctypes
import errno
import fcntl
import os
import stat
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import structlog

from bld import paths

log = structlog.get_logger()

# From linux/input.h, linux/input-event-codes.h and sys/inotify.h.
EVENT = struct.Struct("llHHi")
EV_SYN, EV_KEY, EV_REL, EV_ABS, EV_SW = 0, 1, 2, 3, 5
SYN_DROPPED, SW_LID, INPUT_PROP_ACCELEROMETER = 3, 0, 6
BRIGHTNESS_KEYS = {224: -1, 225: +1}
EVIOCGPROP, EVIOCGBIT, EVIOCGSW = 0x80204509, 0x80204520, 0x8020451B
EVIOCGRAB = 0x40044590
IN_ATTRIB, IN_MOVED, IN_CREATE, IN_DELETE = 0x4, 0xC0, 0x100, 0x200


def input_folders() -> list[str]:
    """Under `$BLD_SYS_ROOT`, named pipes in `input` stand in for more devices."""
    root = paths.sys_root()
    return ["/dev/input"] + ([] if root == "/sys" else [os.path.join(root, "input")])


def nodes(folders: Sequence[str]) -> Iterator[str]:
    for folder in folders:
        with contextlib.suppress(OSError):
            names = sorted(os.listdir(folder))
            yield from (os.path.join(folder, name) for name in names if name.startswith("event"))


def open_node(path: str) -> int:
    """A pipe is opened for writing too, or it would end with its first writer."""
    access = os.O_RDWR if stat.S_ISFIFO(os.stat(path).st_mode) else os.O_RDONLY
    return os.open(path, access | os.O_NONBLOCK)


class Abilities(NamedTuple):
    wakes: bool
    """A person can wake the screen with it: it is no accelerometer, and no mere switch."""
    brightness_keys: bool
    lid: bool


def abilities(descriptor: int) -> Abilities:
    if stat.S_ISFIFO(os.fstat(descriptor).st_mode):
        return Abilities(True, True, True)
    kinds, keys = _bits(descriptor, EVIOCGBIT), _bits(descriptor, EVIOCGBIT + EV_KEY)
    moves_by_itself = _bits(descriptor, EVIOCGPROP) >> INPUT_PROP_ACCELEROMETER & 1
    return Abilities(
        any(kinds >> kind & 1 for kind in (EV_KEY, EV_REL, EV_ABS)) and not moves_by_itself,
        any(keys >> key & 1 for key in BRIGHTNESS_KEYS),
        bool(_bits(descriptor, EVIOCGBIT + EV_SW) >> SW_LID & 1),
    )


def is_grabbed(descriptor: int) -> bool:
    """Whether another program keeps its events to itself. Only trying to do so tells."""
    try:
        fcntl.ioctl(descriptor, EVIOCGRAB, 1)
        fcntl.ioctl(descriptor, EVIOCGRAB, 0)
    except OSError as error:
        return error.errno == errno.EBUSY
    return False


def _bits(descriptor: int, request: int) -> int:
    """The first 256 bits of the bitmap that the kernel gives, in words of a C long."""
    try:
        words = memoryview(fcntl.ioctl(descriptor, request, bytes(32))).cast("L")
    except OSError:
        return 0
    return sum(word << index * 8 * words.itemsize for index, word in enumerate(words))


class Inputs:
    """`changed` is called after input, with +1 or -1 for a brightness key and otherwise 0."""

    def __init__(self, folders: Sequence[str], changed: Callable[[int], None]) -> None:
        self._folders, self._changed = folders, changed
        self._loop = asyncio.get_running_loop()
        self.last = self._loop.time()
        """When there last was input, or something that counts as it."""
        self._open: dict[str, int] = {}
        self._wakers: set[str] = set()
        self._unwanted: set[str] = set()
        self._closed_lids: set[str] = set()
        self._warned: set[str] = set()
        self._libc = ctypes.CDLL(None)
        self._inotify: int = self._libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)
        if self._inotify >= 0:
            self._loop.add_reader(self._inotify, self._folder_changed)
        self.scan()

    def can_wake(self) -> bool:
        """Whether there is an input device, and the input of each would be seen."""
        grabbed = [path for path in self._wakers if is_grabbed(self._open[path])]
        if grabbed:
            self._warn("another program has grabbed an input device", grabbed[0])
        return bool(self._wakers) and not grabbed

    @property
    def lid_closed(self) -> bool:
        return bool(self._closed_lids)

    def close(self) -> None:
        for descriptor in (*self._open.values(), self._inotify):
            if descriptor >= 0:
                self._loop.remove_reader(descriptor)
                os.close(descriptor)
        self._wakers.clear()

    def touch(self, key: int = 0) -> None:
        self.last = self._loop.time()
        self._changed(key)

    def scan(self) -> None:
        """Also for now and then, as a folder that does not exist cannot be watched."""
        changes = IN_ATTRIB | IN_MOVED | IN_CREATE | IN_DELETE
        for folder in self._folders:
            self._libc.inotify_add_watch(self._inotify, os.fsencode(folder), changes)
        for path, descriptor in list(self._open.items()):
            if not _is_at(descriptor, path):
                self._drop(path)
        why = f"{self._folders[0]} has no keyboard, touchscreen or mouse"
        for path in nodes(self._folders):
            try:
                if path not in self._open and path not in self._unwanted:
                    self._add(path)
            except OSError as error:  # A new node is closed to all until udev has seen it.
                why = f"cannot read {path}: {error.strerror}"
        if not self._wakers:
            self._warn("there is no input device to wake the screen", why)

    def _warn(self, trouble: str, detail: str) -> None:
        if trouble not in self._warned:
            self._warned.add(trouble)
            log.warning(f"{trouble}, so the screen will not go dark", detail=detail)

    def _add(self, path: str) -> None:
        descriptor = open_node(path)
        able = abilities(descriptor)
        if not (able.wakes or able.lid):
            os.close(descriptor)  # An open accelerometer would run, and draw current.
            self._unwanted.add(path)
            return
        self._open[path] = descriptor
        self._loop.add_reader(descriptor, self._read, path)
        if able.wakes:
            self._wakers.add(path)
        self._set_lid(path, _bits(descriptor, EVIOCGSW) >> SW_LID & 1)
        self._changed(0)

    def _drop(self, path: str) -> None:
        descriptor = self._open.pop(path)
        self._loop.remove_reader(descriptor)
        os.close(descriptor)
        self._wakers.discard(path)
        self._set_lid(path, False)
        self._changed(0)

    def _folder_changed(self) -> None:
        with contextlib.suppress(BlockingIOError):
            os.read(self._inotify, 65536)
        self._unwanted.clear()
        self.scan()

    def _read(self, path: str) -> None:
        try:
            data = os.read(self._open[path], EVENT.size * 256)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self._drop(path)
        elif len(data) % EVENT.size:  # Only a pipe gives this.
            self.touch()
        else:
            for _, _, kind, code, value in EVENT.iter_unpack(data):
                self._take(path, kind, code, value)

    def _take(self, path: str, kind: int, code: int, value: int) -> None:
        if kind in (EV_KEY, EV_REL, EV_ABS):
            self.touch(BRIGHTNESS_KEYS.get(code, 0) if kind == EV_KEY and value else 0)
        elif (kind, code) == (EV_SW, SW_LID):
            self._set_lid(path, value)
        elif (kind, code) == (EV_SYN, SYN_DROPPED):
            self._set_lid(path, _bits(self._open[path], EVIOCGSW) >> SW_LID & 1)

    def _set_lid(self, path: str, closed: int) -> None:
        if closed:
            self._closed_lids.add(path)
            self._changed(0)
        elif path in self._closed_lids:
            self._closed_lids.remove(path)
            self.touch()


def _is_at(descriptor: int, path: str) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), os.stat(path))
    except OSError:
        return False
