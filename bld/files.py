"""Writing a file so that a crash or a power cut leaves the old one or the new, whole."""

import contextlib
import os


def replace_file(path: str, data: bytes, *, durable: bool) -> None:
    """Only one process may write `path`. `durable` waits until the disk has it."""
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
