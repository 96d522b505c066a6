"""Encodes messages to bytes, and decodes them."""

from collections.abc import Callable
from typing import Any, Final, Generic, TypeVar, get_args

import msgspec

from bursa_protocol.marketdata import EventEnded, FeedMessage, SettlementRecord, Unavailable, Update
from bursa_protocol.message import Message, ProtocolError, with_fine_forms
from bursa_protocol.reports import Report
from bursa_protocol.requests import AnyRequest, Request

_M = TypeVar("_M")

# msgspec raises the last two for deep nesting and for text that is not UTF-8.
DECODE_ERRORS: Final = (msgspec.DecodeError, RecursionError, UnicodeDecodeError)

# Encodes a message as MessagePack, without framing. It does not validate the fields.
encode: Final[Callable[[Message], bytes]] = msgspec.msgpack.Encoder().encode

EVENT_ENDED: Final = encode(EventEnded())

_requests: Final = msgspec.msgpack.Decoder(AnyRequest)


class _TagOnly(msgspec.Struct, array_like=True):
    tag: int


class _TolerantDecoder(Generic[_M]):
    """Decodes reports or updates, and skips the kinds that a later release added."""

    def __init__(self, family: Any) -> None:
        self._decode: Callable[[bytes], _M] = msgspec.msgpack.Decoder(family).decode
        self._tags = {kind.__struct_config__.tag for kind in get_args(family)}

    def decode(self, payload: bytes) -> _M | None:
        """Returns the message, or None if its tag is unknown.

        Raises ProtocolError if the message is damaged.
        """
        try:
            return self._decode(payload)
        except DECODE_ERRORS as error:
            if self._is_from_later_release(payload):
                return None
            raise ProtocolError(f"malformed message: {error}") from None

    def decode_all(self, payloads: list[bytes]) -> list[_M]:
        """Returns the messages, without those whose tags are unknown."""
        try:
            return list(map(self._decode, payloads))
        except DECODE_ERRORS:
            return [message for message in map(self.decode, payloads) if message is not None]

    def _is_from_later_release(self, payload: bytes) -> bool:
        try:
            return msgspec.msgpack.decode(payload, type=_TagOnly).tag not in self._tags
        except DECODE_ERRORS:
            return False


def decode_request(payload: bytes) -> Request:
    """Returns the request. Raises ProtocolError if its kind or any of its fields is unknown."""
    try:
        request: Request = _requests.decode(payload)
    except DECODE_ERRORS as error:
        raise ProtocolError(f"malformed request: {error}") from None
    return request


decode_report: Final = _TolerantDecoder[Report](with_fine_forms(Report)).decode
_feed: Final = _TolerantDecoder[FeedMessage](with_fine_forms(FeedMessage))
decode_feed: Final = _feed.decode_all
decode_history: Final = _TolerantDecoder[SettlementRecord | Unavailable](
    SettlementRecord | Unavailable
).decode_all


def decode_update(payload: bytes) -> Update | None:
    """Returns the update, or None for `EventEnded` and for a message whose tag is unknown.

    Raises ProtocolError if the message is damaged.
    """
    message = _feed.decode(payload)
    return None if isinstance(message, EventEnded) else message
