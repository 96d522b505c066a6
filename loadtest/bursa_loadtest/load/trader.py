"""One connection's requests, and what its reports lead it to believe. It has no I/O."""

from typing import Any, Final

import msgspec

from bursa_loadtest.load.flow import CANCEL, OrderFlow
from bursa_loadtest.load.plan import LoadError
from bursa_protocol import soup
from bursa_protocol.deframer import Deframer
from bursa_protocol.enums import Side, Topic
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
_decode: Final = msgspec.msgpack.Decoder(Report).decode
_PREFIXES: Final = [soup.packet(soup.REQUEST, bytes(size))[:3] for size in range(128)]
_REPORT: Final = soup.REPORT
_BUY: Final = Side.BUY
_MAX_FAULTS: Final = 10


class LoadTrader:
    def __init__(self, flows: list[OrderFlow]) -> None:
        self.flows = flows
        self.last_id = 0
        # When each unanswered request was meant to leave, in nanoseconds.
        self.unanswered: dict[int, int] = {}
        self.answers = 0
        self.fills = 0
        self.rejections: dict[str, int] = {}
        # Answers by latency in microseconds, cut to 11 significant bits.
        self.latencies: dict[int, int] = {}
        self.faults: list[str] = []
        # What is left of each order that it placed, and its net position in each symbol.
        self.orders: dict[int, int] = {}
        self.positions: dict[str, int] = {}
        # The reports that its last query brought.
        self.items: list[OpenOrder | Position | LastId] = []
        self._topic = Topic.LAST_IDS
        # Orders up to this id, and the first positions it is told of, are from before the run.
        self._earlier_id = 0
        self._knows_positions = False
        self._turn = 0
        self._deframer = Deframer()

    def requests(self, count: int, first_ns: int, step_ns: int) -> bytes:
        """The next requests of the mix, the symbols taking turns."""
        parts: list[bytes] = []
        for number in range(count):
            self._turn = (self._turn + 1) % len(self.flows)
            request = self.flows[self._turn].next(self.last_id + 1)
            self._frame(parts, request, first_ns + number * step_ns)
        return b"".join(parts)

    def opening_orders(self) -> bytes:
        parts: list[bytes] = []
        for flow in self.flows:
            for _ in range(flow.resting):
                self._frame(parts, flow.add(self.last_id + 1), 0)
        return b"".join(parts)

    def cancels(self, orders: list[OpenOrder]) -> bytes:
        parts: list[bytes] = []
        for order in orders:
            self._frame(parts, (CANCEL, self.last_id + 1, order.symbol, order.order), 0)
        return b"".join(parts)

    def query(self, topic: Topic) -> bytes:
        parts: list[bytes] = []
        self.items = []
        self._topic = topic
        self._frame(parts, Query(self.last_id + 1, "", topic), 0)
        return b"".join(parts)

    def placed_orders(self) -> list[OpenOrder]:
        """Those of its own making, among the answers to its last query."""
        return [i for i in self.items if isinstance(i, OpenOrder) and i.order > self._earlier_id]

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

    def absorb(self, received: bytes, now_ns: int) -> None:
        self._deframer.feed(received)
        while self._deframer.has_packet():
            kind, payload = self._deframer.take()
            if kind == _REPORT:
                self._hear(_decode(payload), now_ns)
            elif kind == soup.END_OF_SESSION:
                raise LoadError("the trading day ended during the run")
            elif kind == soup.TEXT:
                raise LoadError(f"the server hung up: {payload.decode('latin-1')}")

    def _hear(self, report: Report, now_ns: int) -> None:
        if type(report) is Accepted:
            self.orders[report.id] = report.qty
            self._answered(report.id, now_ns)
        elif type(report) is Cancelled:
            self.orders.pop(report.order, 0)
            if report.id:
                self._answered(report.id, now_ns)
        elif type(report) is Filled:
            self._filled(report)
        elif type(report) is Amended:
            self.orders[report.order] = report.left
            self._answered(report.id, now_ns)
        elif type(report) is Rejected:
            reason = str(report.reason)
            self.rejections[reason] = self.rejections.get(reason, 0) + 1
            self._answered(report.id, now_ns)
        elif type(report) is Done:
            self._compare()
            self._answered(report.id, now_ns)
        elif type(report) is Duplicate:
            self.rejections["duplicate"] = self.rejections.get("duplicate", 0) + 1
            self.last_id = max(self.last_id, report.last_id)
            self._answered(report.id, now_ns)
        elif isinstance(report, OpenOrder | Position | LastId):
            self.items.append(report)

    def _filled(self, fill: Filled) -> None:
        self.fills += 1
        signed = fill.qty if fill.side is _BUY else -fill.qty
        self.positions[fill.symbol] = self.positions.get(fill.symbol, 0) + signed
        # Its own arithmetic, not the report's `left`: that is what reconciliation checks.
        left = self.orders.pop(fill.order, 0) - fill.qty
        if left > 0:
            self.orders[fill.order] = left

    def _compare(self) -> None:
        """A query is answered in the same stream as the fills, so at this very report belief and
        answer must agree, whatever others are doing."""
        orders = {order.order: order.left for order in self.placed_orders()}
        positions: dict[str, int] = {}
        for item in self.items:
            if isinstance(item, LastId):
                self.last_id = max(self.last_id, item.last_id)
                self._earlier_id = self.last_id
            elif isinstance(item, Position):
                positions[item.symbol] = positions.get(item.symbol, 0) + item.net
        if self._topic is Topic.ORDERS:
            self._expect("order", self.orders, orders)
        elif self._topic is Topic.POSITIONS and self._knows_positions:
            self._expect("position in", self.positions, positions)
        elif self._topic is Topic.POSITIONS:
            self.positions = positions
            self._knows_positions = True

    def _expect(self, what: str, believed: dict[Any, int], held: dict[Any, int]) -> None:
        for key in sorted(believed.keys() | held.keys()):
            ours, theirs = believed.get(key, 0), held.get(key, 0)
            if ours != theirs:
                self._fault(f"{what} {key}: believed {ours}, but the exchange holds {theirs}")

    def _fault(self, text: str) -> None:
        if len(self.faults) < _MAX_FAULTS:
            self.faults.append(text)

    def _answered(self, id: int, now_ns: int) -> None:
        due_ns = self.unanswered.pop(id, -1)
        if due_ns < 0:
            self._fault(f"request {id} was answered twice, or never sent")
            return
        self.answers += 1
        micros = max((now_ns - due_ns) // 1000, 1)
        shift = 0
        while micros >= 2048:
            micros >>= 1
            shift += 1
        micros <<= shift
        self.latencies[micros] = self.latencies.get(micros, 0) + 1
