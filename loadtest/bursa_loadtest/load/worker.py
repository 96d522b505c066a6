"""The connections of one process of the load generator."""

import time
from collections.abc import Callable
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
    LoadTarget,
    ProtocolName,
)
from bursa_loadtest.load.tracker import AnswerCounts
from bursa_loadtest.load.trader import LoadTrader
from bursa_protocol import Address, Topic
from bursa_protocol.message import SECOND

_CODECS: Final[dict[ProtocolName, Callable[[str], LoadCodec]]] = {
    "binary": BinaryCodec,
    "fix": FixCodec,
    "websocket": WebSocketCodec,
}
# The most requests that are encoded and sent at once.
BURST: Final = 1024
_CANCEL_TIMEOUT_S: Final = 120
_MIN_RESTING: Final = 10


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
    """Holds some of a plan's connections, prepares them for a timed run, and cleans up after it."""

    def __init__(self, target: LoadTarget, plan: LoadPlan) -> None:
        self.traders: dict[LoadConnection, LoadTrader] = {}
        self.connections: list[LoadConnection] = []
        # The time that `poll` has spent waiting.
        self.waited_ns = 0
        self.last_received_ns = time.monotonic_ns()
        self._target = target
        self._plan = plan
        self._feeds: dict[FeedListener, Callable[[FeedListener], None]] = {}

    def prepare(self, users: list[str], instruments: list[LoadInstrument]) -> None:
        """Logs in, queries each user's last request id and positions, and fills the books."""
        for user in users:
            trader = trader_for(user, self._plan, instruments, self._target.protocol)
            connection = LoadConnection(self._target, user, trader.codec)
            self.traders[connection] = trader
            self.connections.append(connection)
            for topic in trader.codec.first_queries:
                self.query(connection, topic)
        for connection, trader in self.traders.items():
            trader.tracker.counts = AnswerCounts()
            connection.send(trader.initial_orders())
        self.wait_for_answers()
        for connection, trader in self.traders.items():
            if rejections := trader.tracker.counts.rejections:
                causes = ", ".join(f"{count:,} {reason}" for reason, count in rejections.items())
                self.cancel_orders()
                raise LoadError(
                    f"cannot fill the books: {connection.user} had rejections ({causes})"
                )

    def follow_feed(self, on_readable: Callable[[FeedListener], None]) -> FeedListener:
        """Joins the feed. Until `leave_feed`, `poll` calls `on_readable` when data has arrived."""
        times_orders = self._plan.measures_feed_latency
        feed = FeedListener(Address.parse(self._target.feed), times_orders)
        self._feeds[feed] = on_readable
        for trader in self.traders.values():
            trader.tracker.expect_on_feed = feed.expect_order if times_orders else None
        return feed

    def leave_feed(self) -> None:
        while self._feeds:
            self._feeds.popitem()[0].close()

    def reconcile(self) -> tuple[int, list[str]]:
        """Compares the orders and positions with the exchange's.

        Returns the number of orders that were compared, and a sentence for each difference.
        """
        compared, mismatches = 0, []
        for connection, trader in self.traders.items():
            found = self._differences(connection, Topic.POSITIONS)
            found += self._differences(connection, Topic.ORDERS)
            compared += len(trader.tracker.held_orders)
            mismatches += [f"{connection.user}: {t}" for t in trader.tracker.mismatches + found]
        return compared, mismatches

    def cancel_orders(self) -> None:
        """Cancels the run's orders, retrying those that a user's rate limit rejects."""
        for connection, trader in self.traders.items():
            self.query(connection, Topic.ORDERS)
            orders, live = list(trader.tracker.held_orders), trader.tracker.orders
            deadline = time.monotonic() + _CANCEL_TIMEOUT_S
            while orders := [order for order in orders if order in live]:
                if time.monotonic() > deadline:
                    raise LoadError(
                        f"{len(orders):,} orders of {connection.user} are still in the book"
                    )
                connection.send(trader.cancels(orders[:BURST]))
                self.wait_for_answers()
                if orders[0] in live:
                    self.poll(SECOND // 10)

    def keep_alive(self) -> None:
        for connection in self.connections:
            connection.keep_alive()

    def close(self) -> None:
        self.leave_feed()
        for connection in self.connections:
            connection.close()

    def poll(self, timeout_ns: int) -> None:
        """Waits briefly for data, and handles whatever has arrived."""
        before = time.monotonic_ns()
        timeout_s = min(max(timeout_ns, 0) / SECOND, 0.25)
        ready = wait_readable(self.connections, timeout_s, list(self._feeds))
        now = time.monotonic_ns()
        self.waited_ns += now - before
        for source in ready:
            if isinstance(source, FeedListener):
                self._feeds[source](source)
                continue
            self.last_received_ns = now
            source.send(self.traders[source].receive(source.receive(), time.monotonic_ns()))
            if source.ended:
                raise LoadError(f"the server closed the connection of {source.user}")
        if now - self.last_received_ns > TIMEOUT_S * SECOND:
            raise LoadError(f"the server has been silent for {TIMEOUT_S} seconds")

    def unanswered(self) -> int:
        return sum(len(trader.tracker.unanswered) for trader in self.traders.values())

    def wait_for_answers(self) -> None:
        pending, since = self.unanswered(), time.monotonic()
        while pending:
            self.poll(SECOND)
            self.keep_alive()
            if self.unanswered() < pending:
                pending, since = self.unanswered(), time.monotonic()
            elif time.monotonic() - since > TIMEOUT_S:
                raise LoadError(f"{pending} requests were never answered")

    def query(self, connection: LoadConnection, topic: Topic) -> None:
        """Sends a query and waits for the answer, retrying after a duplicate id or a rate limit."""
        trader = self.traders[connection]
        for _ in range(100):
            trader.tracker.counts = counts = AnswerCounts()
            connection.send(trader.query(topic))
            self.wait_for_answers()
            if not counts.rejections:
                return
            self.poll(SECOND // 20)
        raise LoadError(f"the server keeps refusing the queries of {connection.user}")

    def _differences(self, connection: LoadConnection, topic: Topic) -> list[str]:
        """Returns how the exchange's orders or positions differ from the tracked ones.

        In a bridge, a fill against another user can overtake the answer to a query. A difference
        therefore counts only if it is still there after asking again.
        """
        tracker = self.traders[connection].tracker
        for _ in range(3):
            self.query(connection, topic)
            if not tracker.differences:
                break
        return list(tracker.differences)
