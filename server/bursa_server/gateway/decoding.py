"""The fast way from a client's packets to requests."""

from typing import Final

import msgspec

from bursa_protocol import soup
from bursa_protocol.codec import DECODE_ERRORS
from bursa_protocol.deframer import Deframer
from bursa_protocol.message import ProtocolError
from bursa_protocol.requests import CancelAll, Query, Request
from bursa_server.market.inputs.commands import Refusal

_FAULTS: Final = (ProtocolError, *DECODE_ERRORS)
_decode: Final = msgspec.msgpack.Decoder(Request).decode


def take_requests(packets: Deframer, limit: int) -> list[Request | Refusal]:
    """Up to `limit` sound requests about single orders. Anything else, a fault included, is left
    for the caller to meet once those are on their way."""
    requests: list[Request | Refusal] = []
    try:
        while len(requests) < limit and packets.has_packet():
            kind, payload = packets.peek()
            if kind != soup.REQUEST:
                break
            request = _decode(payload)
            if type(request) is Query or type(request) is CancelAll:
                break
            requests.append(request)
            packets.skip()
    except _FAULTS:
        pass
    return requests
