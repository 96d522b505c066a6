"""The protocol's messages as JSON: the same names, and no number that JavaScript would round."""

from decimal import Decimal
from enum import Enum
from typing import Any, Final

import msgspec

from bursa_protocol.message import Message, format_utc_time
from bursa_protocol.names import name_of

_MAX_SAFE_INTEGER: Final = 2**53 - 1


def fields(message: Message) -> dict[str, Any]:
    names = (name.removesuffix("_units") for name in message.__struct_fields__)
    form = {name: _plain(getattr(message, name)) for name in names}
    time = form["time"] and format_utc_time(int(form["time"]))
    return {"kind": name_of(type(message))} | form | {"time": time or None}


def encode(message: Message, **more: object) -> bytes:
    return _encode(fields(message) | more)


def own(kind: str, **values: object) -> bytes:
    """A message that only this interface has."""
    return _encode({"kind": kind} | {name: _plain(value) for name, value in values.items()})


def _encode(form: dict[str, Any]) -> bytes:
    if form.get("echo") is None:
        form.pop("echo", None)
    return msgspec.json.encode(form)


def _plain(value: Any) -> Any:
    if isinstance(value, Enum):
        return str(value)
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, int) and abs(value) > _MAX_SAFE_INTEGER:
        return str(value)
    if isinstance(value, tuple | list):
        return list(map(_plain, value))
    if isinstance(value, dict):
        return {name: _plain(each) for name, each in value.items()}
    return value
