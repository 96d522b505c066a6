"""Encodes one connection's requests, and tracks its orders and positions. It does no I/O."""

from typing import Any, Final

import msgspec

from bursa_loadtest.load.flow import CANCEL, OrderFlow
from bursa_loadtest.load.plan import LoadError
from bursa_protocol import soup
from bursa_protocol.deframer import Deframer
from bursa_protocol.enums import Side, Topic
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
_MAX_MISMATCHES: Final = 10


class LoadTrader:
    """Produces the bytes to send on one connection, and consumes the bytes that come back."""

    def __init__(self, flows: list[OrderFlow]) -> None:
        self.flows = flows
        self.last_id = 0
        # When each unanswered request was meant to leave, in nanoseconds.
        self.unanswered: dict[int, int] = {}
        self.answers = 0
        self.fills = 0
        self.rejections: dict[str, int] = {}
        # The number of answers for each latency in microseconds, cut to 11 significant bits.
        self.latencies: dict[int, int] = {}
        self.mismatches: list[str] = []
        # The remaining quantity of each order placed, and the net position in each symbol.
        self.orders: dict[int, int] = {}
        self.positions: dict[str, int] = {}
        # The reports that answered the last query.
        self.query_results: list[OpenOrder | Position | LastId] = []
        self._topic = Topic.LAST_IDS
        # Orders up to this id, and the positions in the first answer, are from before the run.
        self._last_id_before_run = 0
        self._knows_positions = False
        self._flow_index = 0
        self._deframer = Deframer()

    def requests(self, count: int, first_ns: int, step_ns: int) -> bytes:
        """Returns the next `count` requests of the mix, rotating through the symbols.

        The first request is due at `first_ns`, and each later one `step_ns` after the one before.
        """
        parts: list[bytes] = []
        for number in range(count):
            self._flow_index = (self._flow_index + 1) % len(self.flows)
            request = self.flows[self._flow_index].next(self.last_id + 1)
            self._frame(parts, request, first_ns + number * step_ns)
        return b"".join(parts)

    def initial_orders(self) -> bytes:
        """Returns the passive orders that fill the books before a run."""
        parts: list[bytes] = []
        for flow in self.flows:
            for _ in range(flow.resting):
                self._frame(parts, flow.add(self.last_id + 1), 0)
        return b"".join(parts)

    def cancels(self, orders: list[OpenOrder]) -> bytes:
        """Returns a cancel request for each of the orders."""
        parts: list[bytes] = []
        for order in orders:
            self._frame(parts, (CANCEL, self.last_id + 1, order.symbol, order.order), 0)
        return b"".join(parts)

    def query(self, topic: Topic) -> bytes:
        """Returns a query. When its answer arrives, the trader checks its own state against it."""
        parts: list[bytes] = []
        self.query_results = []
        self._topic = topic
        self._frame(parts, Query(self.last_id + 1, "", topic), 0)
        return b"".join(parts)

    def placed_orders(self) -> list[OpenOrder]:
        """Returns the orders in the answer to the last query that this trader placed itself."""
        return [
            item
            for item in self.query_results
            if isinstance(item, OpenOrder) and item.order > self._last_id_before_run
        ]

    def reset_counts(self) -> None:
        self.answers = 0
        self.fills = 0
        self.rejections = {}
        self.latencies = {}

    def _frame(self, parts: list[bytes], request: object, due_ns: int) -> None:
        payload = _encode(request)
        parts.append(_PREFIXES[len(payload)])
        parts.append(payload)
        self.last_id += 1
        self.unanswered[self.last_id] = due_ns

    def receive(self, data: bytes, now_ns: int) -> None:
        """Processes bytes that arrived from the server at `now_ns`."""
        self._deframer.feed(data)
        while self._deframer.has_packet():
            kind, payload = self._deframer.take()
            if kind == _REPORT:
                self._on_report(_decode(payload), now_ns)
            elif kind == soup.END_OF_SESSION:
                raise LoadError("the trading day ended during the run")
            elif kind == soup.TEXT:
                raise LoadError(f"the server closed the connection: {payload.decode('latin-1')}")

    def _on_report(self, report: Any, now_ns: int) -> None:
        kind = report.kind
        if kind is Accepted:
            self.orders[report.id] = report.qty
            self._record_answer(report.id, now_ns)
        elif kind is Cancelled:
            self.orders.pop(report.order, 0)
            if report.id:
                self._record_answer(report.id, now_ns)
        elif kind is Filled:
            self._on_fill(report)
        elif kind is Amended:
            self.orders[report.order] = report.left
            self._record_answer(report.id, now_ns)
        elif kind is Rejected:
            reason = str(report.reason)
            self.rejections[reason] = self.rejections.get(reason, 0) + 1
            self._record_answer(report.id, now_ns)
        elif kind is Done:
            self._on_query_done()
            self._record_answer(report.id, now_ns)
        elif kind is Duplicate:
            self.rejections["duplicate"] = self.rejections.get("duplicate", 0) + 1
            self.last_id = max(self.last_id, report.last_id)
            self._record_answer(report.id, now_ns)
        elif isinstance(report, OpenOrder | Position | LastId):
            self.query_results.append(report)

    def _on_fill(self, fill: Filled) -> None:
        self.fills += 1
        signed = fill.qty if fill.side is _BUY else -fill.qty
        self.positions[fill.symbol] = self.positions.get(fill.symbol, 0) + signed
        # Calculate the remainder instead of copying the report's, so that reconciliation checks it.
        left = self.orders.pop(fill.order, 0) - fill.qty
        if left > 0:
            self.orders[fill.order] = left

    def _on_query_done(self) -> None:
        """Compares the tracked orders or positions with the answer to a query.

        The answer comes in the same stream as the fills, so at this report the two must agree,
        whatever other users are doing.
        """
        orders = {order.order: order.left for order in self.placed_orders()}
        positions: dict[str, int] = {}
        for item in self.query_results:
            if isinstance(item, LastId):
                self.last_id = max(self.last_id, item.last_id)
                self._last_id_before_run = self.last_id
            elif isinstance(item, Position):
                positions[item.symbol] = positions.get(item.symbol, 0) + item.net
        if self._topic is Topic.ORDERS:
            self._compare("order", self.orders, orders)
        elif self._topic is Topic.POSITIONS and self._knows_positions:
            self._compare("position in", self.positions, positions)
        elif self._topic is Topic.POSITIONS:
            self.positions = positions
            self._knows_positions = True

    def _compare(self, what: str, expected: dict[Any, int], actual: dict[Any, int]) -> None:
        for key in sorted(expected.keys() | actual.keys()):
            ours, theirs = expected.get(key, 0), actual.get(key, 0)
            if ours != theirs:
                self._add_mismatch(
                    f"{what} {key}: expected {ours}, but the exchange holds {theirs}"
                )

    def _add_mismatch(self, text: str) -> None:
        if len(self.mismatches) < _MAX_MISMATCHES:
            self.mismatches.append(text)

    def _record_answer(self, id: int, now_ns: int) -> None:
        due_ns = self.unanswered.pop(id, -1)
        if due_ns < 0:
            self._add_mismatch(f"request {id} was answered twice, or never sent")
            return
        self.answers += 1
        micros = max((now_ns - due_ns) // 1000, 1)
        shift = 0
        while micros >= 2048:
            micros >>= 1
            shift += 1
        micros <<= shift
        self.latencies[micros] = self.latencies.get(micros, 0) + 1
