"""Structured logs: one line an event, as logfmt or JSON."""

import datetime as dt
import json
import logging
import re
from typing import Final

# Lines a second with the same message. A flood of bad clients must not fill the disk.
MAX_REPEATS: Final = 100

_BUILT_IN: Final = {*logging.makeLogRecord({}).__dict__, "message", "asctime"}


class _Formatter(logging.Formatter):
    """Escapes every value, so that no name can start a line or forge a field."""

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
            if key not in _BUILT_IN:
                fields.setdefault(key, value)
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        if self._as_json:
            return json.dumps(fields, default=str)
        return " ".join(f"{key}={_quoted(value)}" for key, value in fields.items())


def _quoted(value: object) -> str:
    text = json.dumps(value, default=str) if isinstance(value, bool | tuple | list) else str(value)
    return text if re.fullmatch(r"[A-Za-z0-9_.:/+-]+", text) else json.dumps(text)


class _Throttle(logging.Filter):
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
        # Operator actions are an audit trail, and only the token's holder can cause them.
        return count <= MAX_REPEATS or record.name == "bursa.admin"


def configure(as_json: bool) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(as_json))
    handler.addFilter(_Throttle())
    logging.basicConfig(level=logging.INFO, handlers=[handler], force=True)
