"""Logs: one line an entry on standard error, with its priority where that is the journal."""

import atexit
import contextlib
import functools
import logging
import os
import sys
import time

import structlog
from structlog.typing import EventDict

from bld.protocol import limits
from bld.server.spool import Spool, write_all

PRIORITIES = {"critical": 2, "error": 3, "warning": 4, "info": 6, "debug": 7}


def configure(level: str) -> None:
    def render(_: object, __: str, entry: EventDict) -> str:
        prefix = _prefix(entry.pop("level"))
        trace = entry.pop("exception", "").splitlines()
        # repr keeps a user's text on its line, and control characters off the terminal.
        words = [entry.pop("event"), *(f"{key}={value!r}" for key, value in entry.items())]
        return "\n".join(prefix + line for line in (" ".join(words), *trace))

    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.format_exc_info,
            render,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(logging.getLevelName(level.upper())),
        logger_factory=lambda *_: standard_error(),
    )
    logging.basicConfig(handlers=[_FromLibraries()])
    logging.captureWarnings(True)


class _StandardError:
    """A reader that stalls, such as the journal or a pager, costs lines and never time."""

    def __init__(self) -> None:
        self.spool = Spool("the log", limits.LOG_QUEUE_BYTES, self._write)
        self._dropped = 0
        atexit.register(self.spool.finish)

    def msg(self, line: str) -> None:
        self.spool.put(line, len(line))

    debug = info = warning = error = critical = msg

    def _write(self, lines: list[str], dropped: int) -> None:
        self._dropped += dropped
        text = "".join(line + "\n" for line in lines)
        if self._dropped:
            text += f"{_prefix('warning')}the log could not keep up lines_dropped={self._dropped}\n"
        try:
            write_all(2, text.encode(errors="backslashreplace"))
            self._dropped = 0
        except OSError:
            self._dropped += len(lines)


class _FromLibraries(logging.Handler):
    """asyncio and Python's warnings would otherwise write to standard error themselves."""

    def emit(self, record: logging.LogRecord) -> None:
        log = structlog.get_logger()
        say = log.error if record.levelno >= logging.ERROR else log.warning
        say(record.name, message=record.getMessage(), exc_info=record.exc_info)


@functools.cache
def standard_error() -> _StandardError:
    return _StandardError()


def _prefix(level: str) -> str:
    return f"<{PRIORITIES[level]}>" if _is_journal() else f"{time.strftime('%H:%M:%S')} {level}: "


@functools.cache
def _is_journal() -> bool:
    try:
        stream = os.fstat(2)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


def last_words(text: str) -> None:
    """Why the daemon does not start: as it is for a person, and as errors in the journal."""
    prefix = f"<{PRIORITIES['error']}>" if _is_journal() else ""
    standard_error().spool.finish()
    with contextlib.suppress(OSError, ValueError):
        print("\n".join(prefix + line for line in text.splitlines()), file=sys.stderr, flush=True)
