"""The gateway's loops over individual packets. They are kept here so that they can be compiled."""

from typing import Final

import msgspec
from librt.strings import BytesWriter

from bursa_protocol import soup
from bursa_protocol.codec import DECODE_ERRORS
from bursa_protocol.deframer import Deframer
from bursa_protocol.message import ProtocolError
from bursa_protocol.requests import AnyRequest
from bursa_server.gateway.fast_decoder import FastDecoder
from bursa_server.market.inputs.parsed_requests import ParsedRequest, parse_request

_MALFORMED_ERRORS: Final = (ProtocolError, *DECODE_ERRORS)
_decode: Final = msgspec.msgpack.Decoder(AnyRequest).decode


def take_requests(packets: Deframer, limit: int, decoder: FastDecoder) -> list[ParsedRequest]:
    """Removes and returns up to `limit` valid requests from the front of `packets`.

    It stops at the first packet that is malformed or is not a request, and leaves that packet in
    place. The caller can then submit the valid requests before it deals with that packet.
    """
    requests: list[ParsedRequest] = []
    try:
        while len(requests) < limit and packets.has_packet():
            kind, payload = packets.peek()
            if kind != soup.REQUEST:
                break
            requests.append(decoder.decode(payload) or parse_request(_decode(payload)))
            packets.skip()
    except _MALFORMED_ERRORS:
        pass
    return requests


def as_unsequenced(reports: bytes) -> bytes:
    """Returns the same report packets, marked as not being part of the numbered stream."""
    packets = BytesWriter()
    packets.write(reports)
    at = 0
    while at < len(reports):
        packets[at + 2] = soup.ASIDE
        at += 2 + (reports[at] << 8 | reports[at + 1])
    return packets.getvalue()
