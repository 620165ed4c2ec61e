"""The daemon's own files: reading one, replacing one whole, and setting a damaged one aside."""

import contextlib
import itertools
import os


def read_file(path: str, max_bytes: int) -> bytes:
    """Never waits, even if a pipe has taken the file's place."""
    with open(path, "rb", opener=lambda at, flags: os.open(at, flags | os.O_NONBLOCK)) as file:
        return file.read(min(max_bytes, os.fstat(file.fileno()).st_size)) or b""


def set_aside(path: str) -> str:
    """Rename a file to the first free of NAME.damaged, NAME.damaged.1 and so on."""
    names = (f"{path}.damaged{f'.{n}' if n else ''}" for n in itertools.count())
    aside = next(name for name in names if not os.path.lexists(name))
    os.rename(path, aside)
    return aside


def replace_file(path: str, data: bytes, *, durable: bool) -> None:
    """A crash leaves the old file or the new; with `durable`, so does a power cut.

    Only one process may write `path`.
    """
    folder, fresh = os.path.dirname(path) or ".", f"{path}.new"
    os.makedirs(folder, exist_ok=True)
    try:
        with open(fresh, "wb") as file:
            file.write(data)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        os.replace(fresh, path)
    except OSError:
        with contextlib.suppress(OSError):
            os.unlink(fresh)
        raise
    if durable:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
