"""A client's bytes, as requests."""

from typing import Final

import msgspec

from bursa_protocol import soup
from bursa_protocol.codec import DECODE_ERRORS
from bursa_protocol.message import ProtocolError
from bursa_protocol.requests import CancelAll, Query, Request
from bursa_server.market.commands import Refusal

_MAX_SIZE: Final = soup.MAX_CLIENT_PACKET_BYTES
_REQUEST: Final = soup.REQUEST
_decode: Final = msgspec.msgpack.Decoder(Request).decode


class Frames:
    """Holds at most one read and part of a packet: the caller stops reading while it has more."""

    def __init__(self) -> None:
        self._data = b""
        self._start = 0

    def feed(self, data: bytes) -> None:
        self._data = self._data[self._start :] + data if self._start < len(self._data) else data
        self._start = 0

    def has_packet(self) -> bool:
        """Raises ProtocolError as soon as a length is out of bounds."""
        start = self._start
        if start + 2 > len(self._data):
            return False
        size = self._data[start] << 8 | self._data[start + 1]
        if not 0 < size <= _MAX_SIZE:
            raise ProtocolError(f"a packet holds 1 to {_MAX_SIZE} bytes, not {size}")
        return start + 2 + size <= len(self._data)

    def take_packet(self) -> tuple[int, bytes]:
        """The next packet's type and payload. Follows `has_packet`."""
        start = self._start
        self._start = start + 2 + (self._data[start] << 8 | self._data[start + 1])
        return self._data[start + 2], self._data[start + 3 : self._start]

    def take_requests(self, limit: int) -> list[Request | Refusal]:
        """Up to `limit` sound requests about single orders. It stops before anything else."""
        requests: list[Request | Refusal] = []
        data = self._data
        start = self._start
        while len(requests) < limit and start + 3 <= len(data):
            size = data[start] << 8 | data[start + 1]
            end = start + 2 + size
            if end > len(data) or not 0 < size <= _MAX_SIZE or data[start + 2] != _REQUEST:
                break
            try:
                request = _decode(data[start + 3 : end])
            except DECODE_ERRORS:
                break
            if type(request) is Query or type(request) is CancelAll:
                break
            requests.append(request)
            start = end
        self._start = start
        return requests
