"""Refusals of requests that are malformed or over the rate limit.

A `RefusedRequest` takes the place of such a request. It goes through the engine and the journal
like any other, so its rejection has its proper place in the user's stream.
"""

from typing import Final

import msgspec

from bursa_protocol import ProtocolError, Reason, Request, decode_request, soup
from bursa_protocol.codec import DECODE_ERRORS
from bursa_protocol.requests import Id, Name
from bursa_server.market.inputs.commands import RefusedRequest
from bursa_server.market.inputs.parsed_requests import ParsedRequest, parse_request

_MAX_TEXT: Final = 200


class _RequestHeader(msgspec.Struct, array_like=True):
    """The fields with which every request starts. They are enough to address a rejection."""

    tag: int
    id: Id
    symbol: Name


def is_request(kind: int) -> bool:
    """Returns True for a request packet, and False for a heartbeat or a text packet.

    Raises ProtocolError for any other packet type.
    """
    if kind not in (soup.REQUEST, soup.CLIENT_HEARTBEAT, soup.TEXT):
        raise ProtocolError(f"packet type {bytes([kind])!r} is none of U, R, O and +")
    return kind == soup.REQUEST


def request_or_refusal(payload: bytes) -> Request | RefusedRequest:
    """Decodes a request, or returns a refusal if the request is malformed.

    Raises ProtocolError if even the id and the symbol cannot be read, since no answer is possible.
    """
    try:
        return decode_request(payload)
    except ProtocolError as error:
        try:
            header = msgspec.msgpack.decode(payload, type=_RequestHeader)
        except DECODE_ERRORS:
            raise error from None
        return RefusedRequest(header.id, header.symbol, Reason.MALFORMED, str(error)[:_MAX_TEXT])


def over_rate(request: ParsedRequest, rate: int) -> ParsedRequest:
    """Returns the refusal for a request that exceeds its user's limit of `rate` per second."""
    return refusal(request, Reason.RATE, f"over the limit of {rate} requests a second")


def refusal(request: ParsedRequest, reason: Reason, text: str) -> ParsedRequest:
    """Returns the refusal that takes a request's place."""
    return parse_request(RefusedRequest(request.id, request.symbol, reason, text, request.label))
