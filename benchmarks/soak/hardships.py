"""What makes a daemon's life hard: outputs that stall, leaked connections and endless batches."""

import contextlib
import json
import os
import select
import socket
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import zmq

from benchmarks.soak.rig import PATIENCE_S, Daemon, request
from bld.protocol import limits

WATCHDOG_S = 2


class Output:
    """The far end of something that the daemon writes to. A thread reads it unless it stalls."""

    def __init__(self, descriptor: int, fill: Callable[[], None], copy: Path) -> None:
        self._descriptor, self._fill, self._copy = descriptor, fill, copy
        self._reading = threading.Lock()
        self._mark = 0
        copy.touch()
        threading.Thread(target=self._read, daemon=True).start()

    @contextlib.contextmanager
    def stalled(self) -> Iterator[None]:
        """It is full from the start, so the daemon's first write already meets the stall."""
        with self._reading:
            self._fill()
            yield

    def mark(self) -> None:
        self._mark = self._copy.stat().st_size

    def since_mark(self) -> bytes:
        with self._copy.open("rb") as file:
            file.seek(self._mark)
            return file.read()

    def _read(self) -> None:
        with self._copy.open("ab", buffering=0) as copy:
            while select.select([self._descriptor], [], []):
                with self._reading:
                    copy.write(os.read(self._descriptor, 2**16).replace(b"\0", b""))


def pipe(path: Path, copy: Path) -> Output:
    os.mkfifo(path)
    descriptor = os.open(path, os.O_RDWR | os.O_NONBLOCK)

    def fill() -> None:
        for size in (4096, 1):
            with contextlib.suppress(BlockingIOError):
                while True:
                    os.write(descriptor, bytes(size))

    return Output(descriptor, fill, copy)


def systemd(daemon: Daemon) -> Output:
    """A stand-in for systemd's socket, which only listens."""
    path = str(daemon.folder / "notify.sock")
    daemon.env |= {"NOTIFY_SOCKET": path, "WATCHDOG_USEC": str(WATCHDOG_S * 10**6)}
    manager = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    manager.bind(path)

    def fill() -> None:
        # A new sender each time, or its own buffer would fill before the socket's queue.
        with contextlib.suppress(BlockingIOError):
            while True:
                with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                    sender.sendto(b"\0", socket.MSG_DONTWAIT, path)

    return Output(manager.detach(), fill, daemon.folder / "notices")


@contextlib.contextmanager
def stalled_disk(daemon: Daemon) -> Iterator[None]:
    """The next save blocks as it opens its file, which is a pipe without a reader."""
    fresh = daemon.levels.with_name(f"{daemon.levels.name}.new")
    fresh.parent.mkdir(exist_ok=True)
    while not fresh.is_fifo():
        with contextlib.suppress(FileExistsError):  # A save is under way.
            os.mkfifo(fresh)
    yield
    reader = os.open(fresh, os.O_RDONLY | os.O_NONBLOCK)
    fresh.unlink(missing_ok=True)
    time.sleep(0.1)
    os.close(reader)


@contextlib.contextmanager
def leaked_connections(daemon: Daemon) -> Iterator[None]:
    """Half never read their answers, and half never begin their handshake."""
    with contextlib.ExitStack() as leaked:
        for _ in range(limits.LOCAL_CONNECTIONS_PER_PROCESS // 3):
            leaked.enter_context(daemon.connect(queue=1)).send_json(request("status", {}))
            mute = leaked.enter_context(socket.socket(socket.AF_UNIX))
            mute.settimeout(PATIENCE_S)
            mute.connect(str(daemon.runtime / "command.sock"))
        yield


@contextlib.contextmanager
def batches(daemon: Daemon) -> Iterator[None]:
    """One client sends batches of the greatest size, without a pause."""
    calls = [
        request("backlight.set", {"device": "all", "level": 1 - n % 2 / 10}, n)
        for n in range(limits.BATCH_CALLS)
    ]
    batch, over = json.dumps(calls).encode(), threading.Event()

    def flood() -> None:
        with daemon.connect() as client:
            while not over.is_set():
                with contextlib.suppress(zmq.Again):
                    client.send(batch, zmq.NOBLOCK)
                # A restart loses the answer.
                for _ in range(30):
                    if over.is_set() or client.poll(100):
                        break
                while client.poll(0):
                    client.recv()

    thread = threading.Thread(target=flood)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
