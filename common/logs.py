"""Logs on standard error: one line for each event, as text or JSON."""

import contextlib
import json
import logging
import sys
from datetime import UTC, datetime

from .text import printable


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        event = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "service": record.name.removeprefix("ringcast."),
            "message": record.getMessage(),
        }
        if record.exc_info:
            event["traceback"] = self.formatException(record.exc_info)
        return json.dumps(event) if self._as_json else printable(" ".join(event.values()))


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time: a progress bar swaps it, to keep lines clear of itself.
        with contextlib.suppress(OSError, ValueError):
            sys.stderr.write(self.format(record) + "\n")


def log_to_stderr(level: str, *, as_json: bool = False) -> None:
    handler = _Handler()
    handler.setFormatter(_Formatter(as_json))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("ringcast").setLevel(level.upper())


def logger(identity: str) -> logging.Logger:
    return logging.getLogger(f"ringcast.{identity}")


def quiet(name: str) -> logging.Logger:
    """A logger for a library whose failures we report in our own words."""
    log = logging.getLogger(f"ringcast-libraries.{name}")
    log.disabled = True
    return log


logging.getLogger("ringcast").addHandler(logging.NullHandler())
