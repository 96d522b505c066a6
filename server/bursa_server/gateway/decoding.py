"""The loops over single packets, which are compiled."""

from typing import Final

import msgspec
from librt.strings import BytesWriter

from bursa_protocol import soup
from bursa_protocol.codec import DECODE_ERRORS
from bursa_protocol.deframer import Deframer
from bursa_protocol.message import ProtocolError
from bursa_protocol.requests import Request
from bursa_server.gateway.fast_decoder import FastDecoder
from bursa_server.market.inputs.parsed_requests import ParsedRequest, parse_request

_FAULTS: Final = (ProtocolError, *DECODE_ERRORS)
_decode: Final = msgspec.msgpack.Decoder(Request).decode


def take_requests(packets: Deframer, limit: int, scanner: FastDecoder) -> list[ParsedRequest]:
    """Up to `limit` sound requests. Anything else, a fault included, is left for the caller to
    meet once those are on their way."""
    tickets: list[ParsedRequest] = []
    try:
        while len(tickets) < limit and packets.has_packet():
            kind, payload = packets.peek()
            if kind != soup.REQUEST:
                break
            tickets.append(scanner.scan(payload) or parse_request(_decode(payload)))
            packets.skip()
    except _FAULTS:
        pass
    return tickets


def as_asides(reports: bytes) -> bytes:
    """The same packets, marked as having no place in the stream."""
    packets = BytesWriter()
    packets.write(reports)
    at = 0
    while at < len(reports):
        packets[at + 2] = soup.ASIDE
        at += 2 + (reports[at] << 8 | reports[at + 1])
    return packets.getvalue()
