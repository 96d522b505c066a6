"""The JSON encoding of outgoing messages.

Kinds and fields have the protocol's names. Prices, money and very large integers become strings,
so that JavaScript cannot round them.
"""

from decimal import Decimal
from enum import Enum
from functools import cache, lru_cache
from typing import Any, Final

import msgspec

from bursa_protocol.message import Message, format_utc_time
from bursa_protocol.names import name_of

_MAX_SAFE_INTEGER: Final = 2**53 - 1
# Many messages in a row have the same time.
_format_time: Final = lru_cache(maxsize=16)(format_utc_time)


def to_json_object(message: Message) -> dict[str, Any]:
    """Returns a protocol message's `kind` and fields as values that JSON can hold."""
    kind, names = _kind_and_fields(message.kind)
    fields = {"kind": kind} | {name: _to_json_value(getattr(message, name)) for name in names}
    fields["time"] = _format_time(int(fields["time"])) if fields["time"] else None
    if kind == "FundingRate":
        fields["next_funding"] = format_utc_time(int(fields["next_funding"]))
    return fields


@cache
def _kind_and_fields(kind: type[Message]) -> tuple[str, list[str]]:
    return name_of(kind), [name.removesuffix("_units") for name in kind.__struct_fields__]


def encode_message(message: Message, **extra_fields: object) -> bytes:
    """Encodes a report or an update of the protocol, with extra fields such as `echo`."""
    return _encode(to_json_object(message) | extra_fields)


def encode_web_message(kind: str, **fields: object) -> bytes:
    """Encodes a message that the bridge itself creates, such as `Status` or `Error`."""
    return _encode({"kind": kind} | {name: _to_json_value(value) for name, value in fields.items()})


def _encode(fields: dict[str, Any]) -> bytes:
    if fields.get("echo") is None:
        fields.pop("echo", None)
    return msgspec.json.encode(fields)


def _to_json_value(value: Any) -> Any:
    if value is None or type(value) is str:
        return value
    if isinstance(value, Enum):
        return str(value)
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, int):
        return str(value) if abs(value) > _MAX_SAFE_INTEGER else value
    if isinstance(value, tuple | list):
        return list(map(_to_json_value, value))
    if isinstance(value, dict):
        return {name: _to_json_value(item) for name, item in value.items()}
    return value
