"""One process of the load generator."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Final

from bursa_loadtest.load.connection import TIMEOUT_S, LoadConnection, wait_readable
from bursa_loadtest.load.flow import OrderFlow
from bursa_loadtest.load.plan import LoadError, LoadInstrument, LoadPlan, LoadTarget
from bursa_loadtest.load.trader import LoadTrader
from bursa_protocol import Topic
from bursa_protocol.message import SECOND

# Without a fixed rate, each worker keeps this many requests in flight.
WINDOW: Final = 8192
# At a fixed rate, a worker stops sending while this many requests are unanswered. The latency of
# the delayed requests still counts from when they were due.
MAX_UNANSWERED: Final = 1_000_000
_BURST: Final = 1024
# Requests that become due within this time are sent together. One write for each request would fill
# TCP's congestion window, which counts segments, and the run would measure that instead.
_STEP_NS: Final = 250_000
_CANCEL_TIMEOUT_S: Final = 120
_MIN_RESTING: Final = 10


@dataclass
class WorkerStats:
    """What one worker counted during a run."""

    sent: int = 0
    answered: int = 0
    fills: int = 0
    seconds: float = 0.0
    # The fraction of the run in which the worker was not waiting.
    busy: float = 0.0
    orders_compared: int = 0
    rejections: Counter[str] = field(default_factory=Counter)
    latencies: Counter[int] = field(default_factory=Counter)
    mismatches: list[str] = field(default_factory=list)


def trader_for(user: str, plan: LoadPlan, instruments: list[LoadInstrument]) -> LoadTrader:
    """Returns a trader for one user, with that user's part of the resting orders."""
    resting = max(plan.mix.resting // plan.connections, _MIN_RESTING)
    return LoadTrader(
        [
            OrderFlow(instrument, plan.mix, resting, f"{plan.seed} {user} {instrument.symbol}")
            for instrument in instruments
        ]
    )


class LoadWorker:
    """Drives some of a plan's connections through set-up, the timed run and reconciliation."""

    def __init__(self, plan: LoadPlan) -> None:
        self._plan = plan
        self._traders: dict[LoadConnection, LoadTrader] = {}
        self._connections: list[LoadConnection] = []
        self._waited_ns = 0
        self._last_received_ns = time.monotonic_ns()

    def prepare(
        self, target: LoadTarget, users: list[str], instruments: list[LoadInstrument]
    ) -> None:
        """Logs in, queries each user's last request id and positions, and fills the books."""
        for user in users:
            connection = LoadConnection(target, user)
            self._traders[connection] = trader_for(user, self._plan, instruments)
            self._connections.append(connection)
            self._query(connection, Topic.LAST_IDS)
            self._query(connection, Topic.POSITIONS)
        for connection, trader in self._traders.items():
            trader.reset_counts()
            connection.send(trader.initial_orders())
        self._wait_for_answers()
        for connection, trader in self._traders.items():
            if trader.rejections:
                causes = ", ".join(
                    f"{count:,} {reason}" for reason, count in trader.rejections.items()
                )
                self.cancel_orders()
                raise LoadError(
                    f"cannot fill the books: {connection.user} had rejections ({causes})"
                )

    def run(self, progress: Callable[[float], None]) -> WorkerStats:
        """Sends requests for the plan's duration, and then waits for the remaining answers."""
        for trader in self._traders.values():
            trader.reset_counts()
        self._waited_ns = 0
        started = self._last_received_ns = reported = send_at = time.monotonic_ns()
        deadline = started + int(self._plan.seconds * SECOND)
        rate = self._plan.rate * len(self._connections) / self._plan.connections
        sent = 0
        while (now := time.monotonic_ns()) < deadline:
            if rate:
                if now >= send_at:
                    sent = self._send_due(started, now, sent, rate)
                    send_at = started + int(sent * SECOND / rate)
                    if send_at > now or self._unanswered() >= MAX_UNANSWERED:
                        send_at = max(send_at, now + _STEP_NS)
                self._poll(send_at - time.monotonic_ns())
            else:
                more = self._fill_windows()
                sent += more
                self._poll(0 if more else deadline - now)
            if now - reported > SECOND // 4:
                reported = now
                progress((now - started) / SECOND)
                self.keep_alive()
        busy = 1 - self._waited_ns / max(now - started, 1)
        self._wait_for_answers()
        return self._collect_stats(sent, (time.monotonic_ns() - started) / SECOND, busy)

    def reconcile(self, stats: WorkerStats) -> None:
        """Compares the traders' orders and positions with the exchange's, and updates `stats`."""
        for connection, trader in self._traders.items():
            self._query(connection, Topic.POSITIONS)
            self._query(connection, Topic.ORDERS)
            stats.orders_compared += len(trader.placed_orders())
            stats.mismatches += [f"{connection.user}: {text}" for text in trader.mismatches]

    def cancel_orders(self) -> None:
        """Cancels the run's orders, retrying those that a user's rate limit rejects."""
        for connection, trader in self._traders.items():
            self._query(connection, Topic.ORDERS)
            orders = trader.placed_orders()
            deadline = time.monotonic() + _CANCEL_TIMEOUT_S
            while orders := [order for order in orders if order.order in trader.orders]:
                if time.monotonic() > deadline:
                    raise LoadError(
                        f"{len(orders):,} orders of {connection.user} are still in the book"
                    )
                connection.send(trader.cancels(orders[:_BURST]))
                self._wait_for_answers()
                if orders[0].order in trader.orders:
                    self._poll(SECOND // 10)

    def keep_alive(self) -> None:
        for connection in self._connections:
            connection.keep_alive()

    def close(self) -> None:
        for connection in self._connections:
            connection.close()

    def _send_due(self, started: int, now: int, sent: int, rate: float) -> int:
        """Sends the requests that are due, and returns the total number sent so far.

        Request n is due n / rate seconds after the start. The connections send in rotation.
        """
        due = min(int((now - started) * rate / SECOND) + 1, sent + _BURST)
        if self._unanswered() >= MAX_UNANSWERED:
            return sent
        count = len(self._connections)
        for first in range(sent, min(due, sent + count)):
            connection = self._connections[first % count]
            first_ns = started + int(first * SECOND / rate)
            requests = len(range(first, due, count))
            connection.send(
                self._traders[connection].requests(requests, first_ns, int(count * SECOND / rate))
            )
        return max(due, sent)

    def _fill_windows(self) -> int:
        window = max(WINDOW // len(self._connections), 16)
        sent = 0
        for connection, trader in self._traders.items():
            room = min(window - len(trader.unanswered), _BURST)
            if room > 0:
                connection.send(trader.requests(room, time.monotonic_ns(), 0))
                sent += room
        return sent

    def _poll(self, timeout_ns: int) -> None:
        before = time.monotonic_ns()
        ready = wait_readable(self._connections, min(max(timeout_ns, 0) / SECOND, 0.25))
        now = time.monotonic_ns()
        self._waited_ns += now - before
        for connection in ready:
            self._last_received_ns = now
            self._traders[connection].receive(connection.receive(), time.monotonic_ns())
            if connection.ended:
                raise LoadError(f"the server closed the connection of {connection.user}")
        if now - self._last_received_ns > TIMEOUT_S * SECOND:
            raise LoadError(f"the server has been silent for {TIMEOUT_S} seconds")

    def _unanswered(self) -> int:
        return sum(len(trader.unanswered) for trader in self._traders.values())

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
            refused = sum(trader.rejections.values())
            connection.send(trader.query(topic))
            self._wait_for_answers()
            if sum(trader.rejections.values()) == refused:
                return
            self._poll(SECOND // 20)
        raise LoadError(f"the server keeps refusing the queries of {connection.user}")

    def _collect_stats(self, sent: int, seconds: float, busy: float) -> WorkerStats:
        stats = WorkerStats(sent=sent, seconds=seconds, busy=busy)
        for trader in self._traders.values():
            stats.answered += trader.answers
            stats.fills += trader.fills
            stats.rejections.update(trader.rejections)
            stats.latencies.update(trader.latencies)
        return stats
