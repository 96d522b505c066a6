"""The gateway's own protocol."""

import socket
from typing import Any, Final

import msgspec

from bursa_loadtest.load.codecs.interface import read_during_login
from bursa_loadtest.load.flow import FlowRequest
from bursa_loadtest.load.plan import LoadError
from bursa_loadtest.load.tracker import OrderTracker
from bursa_protocol import soup
from bursa_protocol.deframer import Deframer
from bursa_protocol.enums import Side, Topic
from bursa_protocol.login_options import login_packets
from bursa_protocol.message import with_fine_forms
from bursa_protocol.reports import (
    Accepted,
    Amended,
    Cancelled,
    Done,
    Duplicate,
    Filled,
    LastId,
    OpenOrder,
    Position,
    Rejected,
    Report,
)
from bursa_protocol.requests import Query

_encode: Final = msgspec.msgpack.Encoder().encode
_decode: Final = msgspec.msgpack.Decoder(with_fine_forms(Report)).decode
# The packet header for each payload size.
_PREFIXES: Final = [soup.packet(soup.REQUEST, bytes(size))[:3] for size in range(128)]
_REPORT: Final = soup.REPORT
_BUY: Final = Side.BUY


class BinaryCodec:
    """A `LoadCodec` whose ids are those of the exchange, so they continue from the user's last."""

    def __init__(self, user: str) -> None:
        self.window = 8192
        self.first_queries: tuple[Topic, ...] = (Topic.LAST_IDS, Topic.POSITIONS)
        self._user = user
        self._deframer = Deframer()

    def log_in(self, sock: socket.socket, host: str, password: str) -> None:
        sock.sendall(login_packets(soup.Login(self._user, password)))
        # Reading one byte at a time leaves the reports after the login's answer in the socket.
        answer = Deframer()
        while not answer.has_packet():
            answer.feed(read_during_login(sock, self._user, 1))
        if answer.take()[0] != soup.ACCEPTED:
            raise LoadError(f"the login of {self._user} was refused")

    def encode(self, requests: list[FlowRequest]) -> bytes:
        parts: list[bytes] = []
        for request in requests:
            payload = _encode(request)
            parts.append(_PREFIXES[len(payload)])
            parts.append(payload)
        return b"".join(parts)

    def query(self, id: int, topic: Topic) -> bytes:
        return soup.packet(soup.REQUEST, _encode(Query(id, "", topic)))

    def heartbeat(self) -> bytes:
        return soup.packet(soup.CLIENT_HEARTBEAT)

    def decode(self, data: bytes, tracker: OrderTracker) -> bytes:
        self._deframer.feed(data)
        while self._deframer.has_packet():
            kind, payload = self._deframer.take()
            if kind == _REPORT:
                _track(_decode(payload), tracker)
            elif kind == soup.END_OF_SESSION:
                raise LoadError("the trading day ended during the run")
            elif kind == soup.TEXT:
                raise LoadError(f"the server closed the connection: {payload.decode('latin-1')}")
        return b""


def _track(report: Any, tracker: OrderTracker) -> None:
    kind = report.kind
    if kind is Accepted:
        tracker.on_accepted(report.id, report.qty, report.symbol, report.ref)
    elif kind is Cancelled:
        tracker.on_cancelled(report.id, report.order)
    elif kind is Filled:
        tracker.on_filled(report.order, report.symbol, report.qty, report.side is _BUY)
    elif kind is Amended:
        tracker.on_amended(report.id, report.order, report.left)
    elif kind is Rejected:
        tracker.on_rejected(report.id, str(report.reason))
    elif kind is Duplicate:
        tracker.last_id = max(tracker.last_id, report.last_id)
        tracker.on_rejected(report.id, "duplicate")
    elif kind is OpenOrder:
        tracker.on_open_order(report.order, report.symbol, report.left)
    elif kind is Position:
        tracker.on_position(report.symbol, report.net)
    elif kind is LastId:
        tracker.on_last_id(report.last_id)
    elif kind is Done:
        tracker.on_query_done(report.id)
