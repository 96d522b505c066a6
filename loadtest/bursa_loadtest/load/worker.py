"""One generator process: its connections, through set-up, the run and reconciliation."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Final

from bursa_loadtest.load.connection import SILENCE_S, LoadConnection, wait
from bursa_loadtest.load.flow import OrderFlow
from bursa_loadtest.load.plan import LoadError, LoadInstrument, Plan, Target
from bursa_loadtest.load.trader import LoadTrader
from bursa_protocol import Topic

# Flat out, each worker keeps this many requests in flight.
WINDOW: Final = 8192
# At a fixed rate it stops sending here, and latency goes on counting from the intended time.
MAX_UNANSWERED: Final = 1_000_000
_BURST: Final = 1024
_SECOND: Final = 1_000_000_000
# What falls due within this time leaves together. A write for each request would fill TCP's
# congestion window, which counts segments, and measure that instead.
_STEP_NS: Final = 250_000
_CLEARING_S: Final = 120
_LEAST_RESTING: Final = 10


@dataclass
class Tally:
    sent: int = 0
    answered: int = 0
    fills: int = 0
    seconds: float = 0.0
    # The share of the run in which the worker was not waiting.
    busy: float = 0.0
    orders_compared: int = 0
    rejections: Counter[str] = field(default_factory=Counter)
    latencies: Counter[int] = field(default_factory=Counter)
    mismatches: list[str] = field(default_factory=list)


def trader_for(user: str, plan: Plan, instruments: list[LoadInstrument]) -> LoadTrader:
    resting = max(plan.mix.resting // plan.connections, _LEAST_RESTING)
    return LoadTrader(
        [
            OrderFlow(each, plan.mix, resting, f"{plan.seed} {user} {each.symbol}")
            for each in instruments
        ]
    )


class Worker:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._traders: dict[LoadConnection, LoadTrader] = {}
        self._lines: list[LoadConnection] = []
        self._waited_ns = 0
        self._heard_ns = time.monotonic_ns()

    def prepare(self, target: Target, users: list[str], instruments: list[LoadInstrument]) -> None:
        """Logs in, learns where each user stands, and fills the books."""
        for user in users:
            line = LoadConnection(target, user)
            self._traders[line] = trader_for(user, self._plan, instruments)
            self._lines.append(line)
            self._ask(line, Topic.LAST_IDS)
            self._ask(line, Topic.POSITIONS)
        for line, trader in self._traders.items():
            trader.reset_counts()
            line.send(trader.opening_orders())
        self._finish_answers()
        for line, trader in self._traders.items():
            if trader.rejections:
                causes = ", ".join(f"{count:,} {why}" for why, count in trader.rejections.items())
                self.clear_orders()
                raise LoadError(f"cannot fill the books: {line.user} had rejections ({causes})")

    def run(self, progress: Callable[[float], None]) -> Tally:
        for trader in self._traders.values():
            trader.reset_counts()
        self._waited_ns = 0
        started = self._heard_ns = reported = send_at = time.monotonic_ns()
        deadline = started + int(self._plan.seconds * _SECOND)
        rate = self._plan.rate * len(self._lines) / self._plan.connections
        sent = 0
        while (now := time.monotonic_ns()) < deadline:
            if rate:
                if now >= send_at:
                    sent = self._send_due(started, now, sent, rate)
                    send_at = started + int(sent * _SECOND / rate)
                    if send_at > now or self._unanswered() >= MAX_UNANSWERED:
                        send_at = max(send_at, now + _STEP_NS)
                self._poll(send_at - time.monotonic_ns())
            else:
                more = self._fill_windows()
                sent += more
                self._poll(0 if more else deadline - now)
            if now - reported > _SECOND // 4:
                reported = now
                progress((now - started) / _SECOND)
                self.keep_alive()
        busy = 1 - self._waited_ns / max(now - started, 1)
        self._finish_answers()
        return self._tally(sent, (time.monotonic_ns() - started) / _SECOND, busy)

    def reconcile(self, tally: Tally) -> None:
        """Has each trader compare its beliefs with the exchange's."""
        for line, trader in self._traders.items():
            self._ask(line, Topic.POSITIONS)
            self._ask(line, Topic.ORDERS)
            tally.orders_compared += len(trader.placed_orders())
            tally.mismatches += [f"{line.user}: {fault}" for fault in trader.faults]

    def clear_orders(self) -> None:
        """Cancels the run's orders, in as many goes as a user's rate limit takes."""
        for line, trader in self._traders.items():
            self._ask(line, Topic.ORDERS)
            orders = trader.placed_orders()
            deadline = time.monotonic() + _CLEARING_S
            while orders := [order for order in orders if order.order in trader.orders]:
                if time.monotonic() > deadline:
                    raise LoadError(f"{len(orders):,} orders of {line.user} are still in the book")
                line.send(trader.cancels(orders[:_BURST]))
                self._finish_answers()
                if orders[0].order in trader.orders:
                    self._poll(_SECOND // 10)

    def keep_alive(self) -> None:
        for line in self._lines:
            line.keep_alive()

    def close(self) -> None:
        for line in self._lines:
            line.close()

    def _send_due(self, started: int, now: int, sent: int, rate: float) -> int:
        """Request n is due n / rate seconds in, on the connection whose turn it is."""
        due = min(int((now - started) * rate / _SECOND) + 1, sent + _BURST)
        if self._unanswered() >= MAX_UNANSWERED:
            return sent
        count = len(self._lines)
        for first in range(sent, min(due, sent + count)):
            line = self._lines[first % count]
            first_ns = started + int(first * _SECOND / rate)
            requests = len(range(first, due, count))
            line.send(self._traders[line].requests(requests, first_ns, int(count * _SECOND / rate)))
        return max(due, sent)

    def _fill_windows(self) -> int:
        window = max(WINDOW // len(self._lines), 16)
        sent = 0
        for line, trader in self._traders.items():
            room = min(window - len(trader.unanswered), _BURST)
            if room > 0:
                line.send(trader.requests(room, time.monotonic_ns(), 0))
                sent += room
        return sent

    def _poll(self, timeout_ns: int) -> None:
        before = time.monotonic_ns()
        ready = wait(self._lines, min(max(timeout_ns, 0) / _SECOND, 0.25))
        now = time.monotonic_ns()
        self._waited_ns += now - before
        for line in ready:
            self._heard_ns = now
            self._traders[line].absorb(line.receive(), time.monotonic_ns())
            if line.ended:
                raise LoadError(f"the server closed the connection of {line.user}")
        if now - self._heard_ns > SILENCE_S * _SECOND:
            raise LoadError(f"the server has been silent for {SILENCE_S} seconds")

    def _unanswered(self) -> int:
        return sum(len(trader.unanswered) for trader in self._traders.values())

    def _finish_answers(self) -> None:
        left, since = self._unanswered(), time.monotonic()
        while left:
            self._poll(_SECOND)
            self.keep_alive()
            if self._unanswered() < left:
                left, since = self._unanswered(), time.monotonic()
            elif time.monotonic() - since > SILENCE_S:
                raise LoadError(f"{left} requests were never answered")

    def _ask(self, line: LoadConnection, topic: Topic) -> None:
        """Asks again if the id was a duplicate, or the user is over its rate."""
        trader = self._traders[line]
        for _ in range(100):
            refused = sum(trader.rejections.values())
            line.send(trader.query(topic))
            self._finish_answers()
            if sum(trader.rejections.values()) == refused:
                return
            self._poll(_SECOND // 20)
        raise LoadError(f"the server keeps refusing the queries of {line.user}")

    def _tally(self, sent: int, seconds: float, busy: float) -> Tally:
        tally = Tally(sent=sent, seconds=seconds, busy=busy)
        for trader in self._traders.values():
            tally.answered += trader.answers
            tally.fills += trader.fills
            tally.rejections.update(trader.rejections)
            tally.latencies.update(trader.latencies)
        return tally
