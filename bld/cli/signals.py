"""Signal handling that lets a command clean up when it is told to end."""

import contextlib
import signal
from collections.abc import Iterator

_ENDINGS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@contextlib.contextmanager
def unwind_on_signals() -> Iterator[None]:
    """The first SIGINT, SIGTERM or SIGHUP exits through every `finally`; later ones are ignored.

    The status is 128 plus the signal's number. A signal that is ignored, as under nohup, stays so.
    """
    before = {n: old for n in _ENDINGS if (old := signal.getsignal(n)) != signal.SIG_IGN}

    def unwind(number: int, _: object) -> None:
        for ending in before:
            signal.signal(ending, signal.SIG_IGN)
        raise SystemExit(128 + number)

    for number in before:
        signal.signal(number, unwind)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
