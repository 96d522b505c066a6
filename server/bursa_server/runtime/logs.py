"""Structured logging, with one line for each event in logfmt or JSON."""

import datetime as dt
import json
import logging
import re
from typing import Final

from bursa_protocol.units import plain_text

# The most lines per second with the same message, so that bad clients cannot fill the disk.
MAX_REPEATS: Final = 100

_STANDARD_FIELDS: Final = {*logging.makeLogRecord({}).__dict__, "message", "asctime"}


class _StructuredFormatter(logging.Formatter):
    """Formats a record on one line, and escapes values so that none can forge a line or field."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        moment = dt.datetime.fromtimestamp(record.created, dt.UTC)
        fields: dict[str, object] = {
            "time": moment.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
            "level": record.levelname.lower(),
            "event": record.getMessage(),
        }
        for key, value in vars(record).items():
            if key not in _STANDARD_FIELDS:
                fields.setdefault(key, value)
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        if self._as_json:
            return json.dumps(fields, default=plain_text)
        return " ".join(f"{key}={_quoted(value)}" for key, value in fields.items())


def _quoted(value: object) -> str:
    is_json = isinstance(value, bool | tuple | list)
    text = json.dumps(value, default=str) if is_json else plain_text(value)
    return text if re.fullmatch(r"[A-Za-z0-9_.:/+-]+", text) else json.dumps(text)


class _RepeatFilter(logging.Filter):
    """Drops a message once it has been logged `MAX_REPEATS` times in the current second."""

    def __init__(self) -> None:
        super().__init__()
        self._second = 0
        self._counts: dict[str, int] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if int(record.created) != self._second:
            self._second = int(record.created)
            self._counts.clear()
        event = str(record.msg)
        count = self._counts[event] = self._counts.get(event, 0) + 1
        if count == MAX_REPEATS:
            record.muted = "for the rest of this second"
        # Operator actions are never dropped. They are an audit trail, and only someone who has the
        # admin token can cause them.
        return count <= MAX_REPEATS or record.name == "bursa.admin"


def configure(as_json: bool) -> None:
    """Sends all logging at level INFO and above to standard error."""
    handler = logging.StreamHandler()
    handler.setFormatter(_StructuredFormatter(as_json))
    handler.addFilter(_RepeatFilter())
    logging.basicConfig(level=logging.INFO, handlers=[handler], force=True)
