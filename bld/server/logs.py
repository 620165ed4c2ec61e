"""Logs: one line an entry on standard error, with its priority where that is the journal."""

import contextlib
import logging
import os
import sys
import time

import structlog
from structlog.typing import EventDict

PRIORITIES = {"critical": 2, "error": 3, "warning": 4, "info": 6, "debug": 7}


def configure(level: str) -> None:
    journal = _is_journal()

    def render(_: object, __: str, entry: EventDict) -> str:
        level = entry.pop("level")
        prefix = f"<{PRIORITIES[level]}>" if journal else f"{time.strftime('%H:%M:%S')} {level}: "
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
        logger_factory=lambda *_: _StandardError(),
    )


class _StandardError:
    def msg(self, line: str) -> None:
        # A closed pipe must not break a shut-off that logs on its way.
        with contextlib.suppress(OSError, ValueError):
            sys.stderr.write(line + "\n")
            sys.stderr.flush()

    debug = info = warning = error = critical = msg


def _is_journal() -> bool:
    try:
        stream = os.fstat(2)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


def last_words(text: str) -> None:
    """Why the daemon does not start: as it is for a person, and as errors in the journal."""
    prefix = f"<{PRIORITIES['error']}>" if _is_journal() else ""
    _StandardError().msg("\n".join(prefix + line for line in text.splitlines()))
