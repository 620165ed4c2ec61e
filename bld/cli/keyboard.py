"""The key that leaves a command which fills the terminal."""

import contextlib
import os
import signal
import termios
import threading
import tty
from collections.abc import Iterator
from select import select

_STDIN = 0


class _Left(BaseException):
    """The key was pressed."""


@contextlib.contextmanager
def q_leaves() -> Iterator[None]:
    """`q` ends the block at once, even while it waits for a silent daemon."""
    try:
        modes = termios.tcgetattr(_STDIN)
    except termios.error:
        yield
        return

    def leave(*_: object) -> None:
        raise _Left

    closed, close = os.pipe()
    watcher = threading.Thread(target=_watch, args=(closed, threading.get_ident()))
    before = signal.signal(signal.SIGUSR1, leave)
    tty.setcbreak(_STDIN, termios.TCSANOW)
    try:
        watcher.start()
        yield
    except _Left:
        pass
    finally:
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)
        os.close(close)
        watcher.join()
        os.close(closed)
        signal.signal(signal.SIGUSR1, before)
        with contextlib.suppress(termios.error):  # The terminal may have hung up.
            termios.tcsetattr(_STDIN, termios.TCSAFLUSH, modes)


def _watch(closed: int, main_thread: int) -> None:
    with contextlib.suppress(OSError):
        while closed not in select([_STDIN, closed], [], [])[0] and (keys := os.read(_STDIN, 64)):
            if b"q" in keys.lower():
                signal.pthread_kill(main_thread, signal.SIGUSR1)
                return
