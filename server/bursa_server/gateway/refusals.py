"""Answers for requests that never reach the market's rules."""

from typing import Final

import msgspec

from bursa_protocol import ProtocolError, Reason, Request, decode_request, soup
from bursa_protocol.codec import DECODE_ERRORS
from bursa_protocol.requests import Id, Name
from bursa_server.market.inputs.commands import RefusedRequest
from bursa_server.market.inputs.parsed_requests import ParsedRequest, parse_request

_MAX_TEXT: Final = 200


class _Head(msgspec.Struct, array_like=True):
    tag: int
    id: Id
    symbol: Name


def is_request(kind: int) -> bool:
    """False for a packet that needs no answer. Raises ProtocolError for an unknown one."""
    if kind not in (soup.REQUEST, soup.CLIENT_HEARTBEAT, soup.TEXT):
        raise ProtocolError(f"packet type {bytes([kind])!r} is none of U, R, O and +")
    return kind == soup.REQUEST


def request_or_refusal(payload: bytes) -> Request | RefusedRequest:
    """Raises ProtocolError if there is not even an id to answer."""
    try:
        return decode_request(payload)
    except ProtocolError as error:
        try:
            head = msgspec.msgpack.decode(payload, type=_Head)
        except DECODE_ERRORS:
            raise error from None
        return RefusedRequest(head.id, head.symbol, Reason.MALFORMED, str(error)[:_MAX_TEXT])


def over_rate(ticket: ParsedRequest, rate: int) -> ParsedRequest:
    text = f"over the limit of {rate} requests a second"
    return parse_request(RefusedRequest(ticket.id, ticket.symbol, Reason.RATE, text, ticket.label))
