"""One process of the load generator."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Final

from bursa_loadtest.load.codecs.binary import BinaryCodec
from bursa_loadtest.load.codecs.fix import FixCodec
from bursa_loadtest.load.codecs.interface import LoadCodec
from bursa_loadtest.load.codecs.websocket import WebSocketCodec
from bursa_loadtest.load.connection import TIMEOUT_S, LoadConnection, wait_readable
from bursa_loadtest.load.feed import FeedListener
from bursa_loadtest.load.flow import OrderFlow
from bursa_loadtest.load.plan import (
    LoadError,
    LoadInstrument,
    LoadPlan,
    LoadStage,
    LoadTarget,
    ProtocolName,
)
from bursa_loadtest.load.tracker import AnswerCounts, count_latency
from bursa_loadtest.load.trader import LoadTrader
from bursa_protocol import Address, Topic
from bursa_protocol.message import SECOND

_CODECS: Final[dict[ProtocolName, Callable[[str], LoadCodec]]] = {
    "binary": BinaryCodec,
    "fix": FixCodec,
    "websocket": WebSocketCodec,
}
# Without a fixed rate, each worker keeps this many requests in flight.
WINDOW: Final = 8192
# At a fixed rate, a worker stops sending while this many requests are unanswered. The latency of
# the delayed requests still counts from when they were due.
MAX_UNANSWERED: Final = 1_000_000
_BURST: Final = 1024
# Requests that become due within this time are sent together. One write for each request would fill
# TCP's congestion window, which counts segments, and the run would measure that instead.
_STEP_NS: Final = 250_000
# The lateness of one request stands for that of this many in a row.
_LATENESS_SAMPLE: Final = 16
# The feed's last messages follow the last answer, so the worker listens for this much longer.
_FEED_TAIL_NS: Final = SECOND // 10
_CANCEL_TIMEOUT_S: Final = 120
_MIN_RESTING: Final = 10


@dataclass
class WorkerStats:
    """What one worker counted about the requests that were due in one stage."""

    sent: int = 0
    # The requests that the worker had not managed to send when the stage ended.
    skipped: int = 0
    answered: int = 0
    fills: int = 0
    too_late: int = 0
    # The time from the start of the stage to its end, or to its last answer if that came later.
    seconds: float = 0.0
    # The fraction of the stage in which the worker was not waiting.
    busy: float = 0.0
    feed_messages: int = 0
    feed_lost: int = 0
    rejections: Counter[str] = field(default_factory=Counter)
    # These three are tables of `count_latency`. The last says how late the requests were sent.
    latencies: dict[int, int] = field(default_factory=dict)
    feed_latencies: dict[int, int] = field(default_factory=dict)
    lateness: dict[int, int] = field(default_factory=dict)
    # These two come from the reconciliation at the end of the run.
    orders_compared: int = 0
    mismatches: list[str] = field(default_factory=list)


def trader_for(
    user: str,
    plan: LoadPlan,
    instruments: list[LoadInstrument],
    protocol: ProtocolName = "binary",
) -> LoadTrader:
    """Returns a trader for one user, with that user's part of the resting orders."""
    resting = max(plan.mix.resting // plan.connections, _MIN_RESTING)
    flows = [
        OrderFlow(instrument, plan.mix, resting, f"{plan.seed} {user} {instrument.symbol}")
        for instrument in instruments
    ]
    return LoadTrader(flows, _CODECS[protocol](user))


class LoadWorker:
    """Drives some of a plan's connections through set-up, the timed run and reconciliation."""

    def __init__(self, target: LoadTarget, plan: LoadPlan) -> None:
        self._target = target
        self._plan = plan
        self._traders: dict[LoadConnection, LoadTrader] = {}
        self._connections: list[LoadConnection] = []
        # This holds one listener if the plan needs the feed.
        self._feeds: list[FeedListener] = []
        self._counts = AnswerCounts()
        # The stages that have begun, and the first of them that may still be waiting for answers.
        self._stages: list[tuple[WorkerStats, AnswerCounts]] = []
        self._answering_stage = 0
        # When the next request is due, counted from the start of the stage.
        self._next_due_ns = 0.0
        self._has_hit_limit = False
        self._waited_ns = 0
        self._last_received_ns = time.monotonic_ns()

    def prepare(self, users: list[str], instruments: list[LoadInstrument]) -> None:
        """Logs in, queries each user's last request id and positions, and fills the books."""
        for user in users:
            trader = trader_for(user, self._plan, instruments, self._target.protocol)
            connection = LoadConnection(self._target, user, trader.codec)
            self._traders[connection] = trader
            self._connections.append(connection)
            for topic in trader.codec.first_queries:
                self._query(connection, topic)
        for connection, trader in self._traders.items():
            trader.tracker.counts = AnswerCounts()
            connection.send(trader.initial_orders())
        self._wait_for_answers()
        for connection, trader in self._traders.items():
            if rejections := trader.tracker.counts.rejections:
                causes = ", ".join(f"{count:,} {reason}" for reason, count in rejections.items())
                self.cancel_orders()
                raise LoadError(
                    f"cannot fill the books: {connection.user} had rejections ({causes})"
                )

    def follow_feed(self) -> None:
        """Starts to follow the feed, if the plan needs it."""
        times_orders = self._plan.measures_feed_latency
        if times_orders or self._plan.rate_unit == "feed":
            self._feeds.append(feed := FeedListener(Address.parse(self._target.feed), times_orders))
            for trader in self._traders.values():
                trader.tracker.expect_on_feed = feed.expect_order if times_orders else None

    def run(self, stages: list[LoadStage], progress: Callable[[float], None]) -> list[WorkerStats]:
        """Sends each stage's requests without a pause, and then waits for the remaining answers."""
        started = start = self._last_received_ns = time.monotonic_ns()
        for stage in stages:
            self._count_in(AnswerCounts(start, self._counts))
            self._stages.append((WorkerStats(seconds=stage.seconds), self._counts))
            end = start + round(stage.seconds * SECOND)
            self._run_stage(stage.rate, start, end, lambda now: progress((now - started) / SECOND))
            start = end
        self._wait_for_answers()
        end = time.monotonic_ns() + _FEED_TAIL_NS
        while self._feeds and (left_ns := end - time.monotonic_ns()) > 0:
            self._poll(left_ns)
        self._leave_feed()
        self._count_in(AnswerCounts())
        for stats, counts in self._stages:
            stats.answered, stats.fills = counts.answers, counts.fills
            stats.rejections, stats.too_late = Counter(counts.rejections), counts.too_late
            stats.latencies, stats.feed_latencies = counts.latencies, counts.feed_latencies
            stats.seconds = max(stats.seconds, (counts.last_answer_ns - counts.start_ns) / SECOND)
        return [stats for stats, _ in self._stages]

    def reconcile(self) -> None:
        """Compares the orders and positions with the exchange's, and adds that to every stage."""
        compared, mismatches = 0, []
        for connection, trader in self._traders.items():
            found = self._differences(connection, Topic.POSITIONS)
            found += self._differences(connection, Topic.ORDERS)
            compared += len(trader.tracker.held_orders)
            mismatches += [f"{connection.user}: {t}" for t in trader.tracker.mismatches + found]
        for stats, _ in self._stages:
            stats.orders_compared, stats.mismatches = compared, mismatches

    def cancel_orders(self) -> None:
        """Cancels the run's orders, retrying those that a user's rate limit rejects."""
        for connection, trader in self._traders.items():
            self._query(connection, Topic.ORDERS)
            orders, live = list(trader.tracker.held_orders), trader.tracker.orders
            deadline = time.monotonic() + _CANCEL_TIMEOUT_S
            while orders := [order for order in orders if order in live]:
                if time.monotonic() > deadline:
                    raise LoadError(
                        f"{len(orders):,} orders of {connection.user} are still in the book"
                    )
                connection.send(trader.cancels(orders[:_BURST]))
                self._wait_for_answers()
                if orders[0] in live:
                    self._poll(SECOND // 10)

    def keep_alive(self) -> None:
        for connection in self._connections:
            connection.keep_alive()

    def close(self) -> None:
        self._leave_feed()
        for connection in self._connections:
            connection.close()

    def _leave_feed(self) -> None:
        while self._feeds:
            self._feeds.pop().close()

    def _count_in(self, counts: AnswerCounts) -> None:
        self._counts = counts
        for trader in self._traders.values():
            trader.tracker.counts = counts
        for feed in self._feeds:
            feed.counts = counts

    def _run_stage(self, rate: int, start: int, end: int, progress: Callable[[int], None]) -> None:
        stats = self._stages[-1][0]
        self._waited_ns = 0
        self._next_due_ns = 0.0
        began = reported = send_at = time.monotonic_ns()
        while (now := time.monotonic_ns()) < end:
            if rate:
                if now >= send_at:
                    is_behind = self._send_due(rate, now) and self._unanswered() < MAX_UNANSWERED
                    next_due = start + int(self._next_due_ns)
                    send_at = now if is_behind else max(next_due, now + _STEP_NS)
                self._poll(min(send_at, end) - time.monotonic_ns())
            else:
                more = self._fill_windows(end)
                stats.sent += more
                self._poll(0 if more else end - now)
            if now - reported > SECOND // 4:
                reported = now
                progress(now)
                self.keep_alive()
        stats.busy = 1 - self._waited_ns / (now - began) if now > began else 1
        # The worker may have been kept off its core until after the end.
        if rate:
            stats.skipped = self._send_due(rate, end - 1)
        elif not stats.sent:
            stats.sent = self._fill_windows(end)

    def _send_due(self, rate: int, until_ns: int) -> int:
        """Sends some of the requests that are due by a time, and returns how many are left.

        The requests are due at even intervals, and the connections send them in rotation.
        """
        stats, counts = self._stages[-1]
        step_ns = self._interval_ns(rate)
        first_ns = counts.start_ns + int(self._next_due_ns)
        due = max(int((until_ns - counts.start_ns - self._next_due_ns) // step_ns) + 1, 0)
        if self._unanswered() >= MAX_UNANSWERED:
            self._has_hit_limit = True
            return due
        total, turn = min(due, _BURST), len(self._connections)
        # Once the server has held the worker up, being late is no longer the worker's fault.
        for number in range(0, 0 if self._has_hit_limit else total, _LATENESS_SAMPLE):
            late_ns = time.monotonic_ns() - first_ns - int(number * step_ns)
            count_latency(stats.lateness, late_ns, min(total - number, _LATENESS_SAMPLE))
        for number in range(min(total, turn)):
            connection = self._connections[(stats.sent + number) % turn]
            count, due_ns = len(range(number, total, turn)), first_ns + int(number * step_ns)
            connection.send(self._traders[connection].requests(count, due_ns, int(turn * step_ns)))
        stats.sent += total
        self._next_due_ns += total * step_ns
        return due - total

    def _interval_ns(self, rate: int) -> float:
        """Returns the time between two of this worker's requests.

        For a rate in feed messages, it uses the messages for each request that the run has seen so
        far. That does not depend on how fast the server answers, so the loop stays open.
        """
        share = len(self._connections) / self._plan.connections
        per_request = 1.0
        if self._plan.rate_unit == "feed":
            answers = sum(counts.answers for _, counts in self._stages)
            # The lower bound keeps the rate finite if every request is rejected.
            per_request = max((self._feeds[0].messages * share + 1) / (answers + 1), 0.5)
        return SECOND * per_request / (rate * share)

    def _fill_windows(self, end_ns: int) -> int:
        shared = max(WINDOW // len(self._connections), 16)
        sent = 0
        for connection, trader in self._traders.items():
            room = min(min(shared, trader.codec.window) - len(trader.tracker.unanswered), _BURST)
            if room > 0:
                connection.send(trader.requests(room, min(time.monotonic_ns(), end_ns - 1), 0))
                sent += room
        return sent

    def _poll(self, timeout_ns: int) -> None:
        before = time.monotonic_ns()
        timeout_s = min(max(timeout_ns, 0) / SECOND, 0.25)
        ready = wait_readable(self._connections, timeout_s, self._feeds)
        now = time.monotonic_ns()
        self._waited_ns += now - before
        for source in ready:
            if isinstance(source, FeedListener):
                self._read_feed(source)
                continue
            self._last_received_ns = now
            source.send(self._traders[source].receive(source.receive(), time.monotonic_ns()))
            if source.ended:
                raise LoadError(f"the server closed the connection of {source.user}")
        if now - self._last_received_ns > TIMEOUT_S * SECOND:
            raise LoadError(f"the server has been silent for {TIMEOUT_S} seconds")

    def _read_feed(self, feed: FeedListener) -> None:
        """Adds the feed's new messages to the stage whose requests the server is working on."""
        stats, counts = self._stages[self._answering_stage]
        while counts.answers == stats.sent and counts is not self._counts:
            self._answering_stage += 1
            stats, counts = self._stages[self._answering_stage]
        messages, lost = feed.messages, feed.lost
        feed.receive()
        stats.feed_messages += feed.messages - messages
        stats.feed_lost += feed.lost - lost

    def _unanswered(self) -> int:
        return sum(len(trader.tracker.unanswered) for trader in self._traders.values())

    def _wait_for_answers(self) -> None:
        pending, since = self._unanswered(), time.monotonic()
        while pending:
            self._poll(SECOND)
            self.keep_alive()
            if self._unanswered() < pending:
                pending, since = self._unanswered(), time.monotonic()
            elif time.monotonic() - since > TIMEOUT_S:
                raise LoadError(f"{pending} requests were never answered")

    def _query(self, connection: LoadConnection, topic: Topic) -> None:
        """Sends a query and waits for the answer, retrying after a duplicate id or a rate limit."""
        trader = self._traders[connection]
        for _ in range(100):
            trader.tracker.counts = counts = AnswerCounts()
            connection.send(trader.query(topic))
            self._wait_for_answers()
            if not counts.rejections:
                return
            self._poll(SECOND // 20)
        raise LoadError(f"the server keeps refusing the queries of {connection.user}")

    def _differences(self, connection: LoadConnection, topic: Topic) -> list[str]:
        """Returns how the exchange's orders or positions differ from the tracked ones.

        In a bridge, a fill against another user can overtake the answer to a query. A difference
        therefore counts only if it is still there after asking again.
        """
        tracker = self._traders[connection].tracker
        for _ in range(3):
            self._query(connection, topic)
            if not tracker.differences:
                break
        return list(tracker.differences)
