"""Times one connection's answers, and tracks its orders and positions, whatever the protocol."""

from collections.abc import Callable
from typing import Any, Final

from bursa_protocol.enums import Topic

UNKNOWN_ORDER: Final = "unknown_order"
_MAX_MISMATCHES: Final = 10
_MAX_REJECTED_IDS: Final = 1_000_000


def count_latency(latencies: dict[int, int], nanos: int, count: int = 1) -> None:
    """Adds to a table of counts by latency in microseconds, cut to 11 significant bits."""
    micros = max(nanos // 1000, 1)
    shift = 0
    while micros >= 2048:
        micros >>= 1
        shift += 1
    micros <<= shift
    latencies[micros] = latencies.get(micros, 0) + count


class AnswerCounts:
    """What became of the requests that were due in one stage. A worker's trackers share it."""

    def __init__(self, start_ns: int = 0, previous: "AnswerCounts | None" = None) -> None:
        self.start_ns = start_ns
        self.previous = previous
        self.last_answer_ns = 0
        self.answers = 0
        self.fills = 0
        self.rejections: dict[str, int] = {}
        # The rejected cancels and amendments whose order had been accepted, but had since ended.
        self.too_late = 0
        self.latencies: dict[int, int] = {}
        self.feed_latencies: dict[int, int] = {}

    def of_stage_at(self, due_ns: int) -> "AnswerCounts":
        """Returns the counts of this stage, or of the earlier one in which a request was due."""
        counts = self
        while due_ns < counts.start_ns and counts.previous is not None:
            counts = counts.previous
        return counts


class OrderTracker:
    """A codec calls the `on_` methods for each report that it decodes.

    Requests and orders are known by the generator's ids. An id of 0 means that a report answers no
    request, or that its order is not one of this run's.
    """

    def __init__(self) -> None:
        self.counts = AnswerCounts()
        # When the reports that are being decoded arrived.
        self.now_ns = 0
        self.last_id = 0
        # When each unanswered request was meant to leave, in nanoseconds.
        self.unanswered: dict[int, int] = {}
        # The order that each unanswered cancel or amendment is about.
        self.changed_orders: dict[int, int] = {}
        self.mismatches: list[str] = []
        # The remaining quantity of each order placed, and the net position in each symbol.
        self.orders: dict[int, int] = {}
        self.positions: dict[str, int] = {}
        # This is given each accepted order's symbol, its number on the feed, and when it was due.
        self.expect_on_feed: Callable[[str, int, int], None] | None = None
        # The symbol and remaining quantity of this run's orders in the answer to the last query,
        # and how that answer differed from what was tracked.
        self.held_orders: dict[int, tuple[str, int]] = {}
        self.differences: list[str] = []
        self._held_positions: dict[str, int] = {}
        self._topic = Topic.LAST_IDS
        self._rejected_ids: set[int] = set()
        # Orders up to this id, and the positions in the first answer, are from before the run.
        self._last_id_before_run = 0
        self._knows_positions = False

    def begin_query(self, topic: Topic) -> None:
        self._topic = topic
        self.held_orders = {}
        self._held_positions = {}

    def on_accepted(self, id: int, qty: int, symbol: str, ref: int) -> None:
        self.orders[id] = qty
        if self.expect_on_feed is not None:
            self.expect_on_feed(symbol, ref, self.unanswered.get(id, 0))
        self._record_answer(id)

    def on_amended(self, id: int, order: int, left: int) -> None:
        self.orders[order] = left
        if id:
            self._record_answer(id)

    def on_cancelled(self, id: int, order: int) -> None:
        self.orders.pop(order, 0)
        if id:
            self._record_answer(id)

    def on_filled(self, order: int, symbol: str, qty: int, is_buy: bool) -> None:
        self.counts.fills += 1
        self.positions[symbol] = self.positions.get(symbol, 0) + (qty if is_buy else -qty)
        # Calculate the remainder instead of copying the report's, so that reconciliation checks it.
        left = self.orders.pop(order, 0) - qty
        if left > 0:
            self.orders[order] = left

    def on_rejected(self, id: int, reason: str) -> None:
        order = self.changed_orders.get(id, 0)
        counts = self._record_answer(id)
        counts.rejections[reason] = counts.rejections.get(reason, 0) + 1
        if not order:
            if len(self._rejected_ids) >= _MAX_REJECTED_IDS:
                self._rejected_ids.clear()
            self._rejected_ids.add(id)
        elif reason == UNKNOWN_ORDER and order not in self._rejected_ids:
            counts.too_late += 1

    def on_last_id(self, last_id: int) -> None:
        self.last_id = self._last_id_before_run = max(self.last_id, last_id)

    def on_open_order(self, order: int, symbol: str, left: int) -> None:
        if order > self._last_id_before_run:
            self.held_orders[order] = (symbol, left)

    def on_position(self, symbol: str, net: int) -> None:
        self._held_positions[symbol] = self._held_positions.get(symbol, 0) + net

    def on_query_done(self, id: int) -> None:
        """Compares the tracked orders or positions with the answer to a query."""
        self.differences = []
        if self._topic is Topic.ORDERS:
            held = {order: item[1] for order, item in self.held_orders.items()}
            self._compare("order", self.orders, held)
        elif self._topic is Topic.POSITIONS and self._knows_positions:
            self._compare("position in", self.positions, self._held_positions)
        elif self._topic is Topic.POSITIONS:
            self.positions = self._held_positions
            self._knows_positions = True
        self._record_answer(id)

    def _compare(self, what: str, expected: dict[Any, int], actual: dict[Any, int]) -> None:
        for key in sorted(expected.keys() | actual.keys()):
            ours, theirs = expected.get(key, 0), actual.get(key, 0)
            if ours != theirs and len(self.differences) < _MAX_MISMATCHES:
                self.differences.append(
                    f"{what} {key}: expected {ours}, but the exchange holds {theirs}"
                )

    def _record_answer(self, id: int) -> AnswerCounts:
        """Returns the counts to which the answer was added."""
        self.changed_orders.pop(id, 0)
        due_ns = self.unanswered.pop(id, -1)
        if due_ns < 0:
            if len(self.mismatches) < _MAX_MISMATCHES:
                self.mismatches.append(f"request {id} was answered twice, or never sent")
            return self.counts
        counts = self.counts.of_stage_at(due_ns)
        counts.answers += 1
        counts.last_answer_ns = self.now_ns
        count_latency(counts.latencies, self.now_ns - due_ns)
        return counts
