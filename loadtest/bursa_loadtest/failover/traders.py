"""Traders that record every report, and check those reports against an exchange."""

import asyncio
import random
import time
from collections import Counter
from typing import Final

from bursa_client import BursaClientError, Session, connect
from bursa_protocol import (
    Accepted,
    Allowance,
    Balance,
    Cancelled,
    Done,
    Duplicate,
    Filled,
    LastId,
    OpenOrder,
    Position,
    Rejected,
    Report,
    Side,
)

SYMBOLS: Final = ("TEL08JUN", "TEL08SEP")
_PRICES: Final = ("39.8", "39.9", "40", "40.1", "40.2")
_BURST: Final = 5
_PAUSE_S: Final = 0.02
_MAX_UNANSWERED: Final = 500
_MAX_REQUESTS: Final = 100_000


class DrillCheckError(BursaClientError):
    """The exchange broke one of its guarantees."""


def require(condition: object, problem: str) -> None:
    """Raises DrillCheckError with the message `problem` unless `condition` is true."""
    if not condition:
        raise DrillCheckError(problem)


class RecordingTrader:
    """A user that sends random orders and cancels, and records every report that it receives."""

    def __init__(self, user: str, password: str) -> None:
        self.user = user
        self.reports: list[Report] = []
        # When each request was made, by id.
        self.sent_s: dict[int, float] = {}
        # The ids of requests that the client library withdrew before it sent them.
        self.withdrawn: set[int] = set()
        # The time at which the newest answered request was made.
        self.last_answered_sent_s = 0.0
        self.session: Session
        self._password = password
        self._first_bookmark = ""
        self._random = random.Random(user)

    async def log_in(self, gateways: str) -> None:
        self.session = await connect(gateways, self.user, self._password, on_report=self._on_report)
        self._first_bookmark = self.session.bookmark

    async def trade(self) -> None:
        """Sends crossing orders and cancels earlier ones, without waiting for answers."""
        choose = self._random.choice
        placed: list[tuple[str, int]] = []
        while len(self.sent_s) < _MAX_REQUESTS:
            # Keep sending slowly to a stalled exchange, so that its recovery can be timed.
            stalled = self.session.unanswered > _MAX_UNANSWERED
            for _ in range(1 if stalled else _BURST):
                if len(placed) > 50:
                    order = placed.pop(self._random.randrange(len(placed)))
                    id = self.session.cancel(*order).id
                else:
                    symbol, side = choose(SYMBOLS), choose((Side.BUY, Side.SELL))
                    id = self.session.order(symbol, side, choose((1, 2, 5)), choose(_PRICES)).id
                    placed.append((symbol, id))
                self.sent_s[id] = time.monotonic()
            await asyncio.sleep(_PAUSE_S)

    def check_answers(self) -> None:
        """Checks that each request was answered once, and that none reached the market twice."""
        require(
            not any(isinstance(report, Duplicate) for report in self.reports),
            f"{self.user} resent a request that the exchange had already executed",
        )
        answers = Counter(id for id in map(_answered_id, self.reports) if id)
        require(
            answers == Counter(self.sent_s.keys() - self.withdrawn),
            f"{self.user}'s requests were not answered once each",
        )

    async def check_against(self, gateway: str) -> None:
        """Checks that a server replays the recorded reports.

        The user's orders and positions on that server must also follow from those reports.
        """
        replayed: list[Report] = []
        async with connect(
            gateway,
            self.user,
            self._password,
            bookmark=self._first_bookmark,
            on_report=replayed.append,
        ) as check:
            orders = {order.order: order.left for order in await check.open_orders()}
            positions = {p.symbol: p.net for p in await check.positions() if p.net}
        same = [report for report in replayed if not _answers_query(report)] == self.reports
        require(same, f"{self.user}'s stream differs from what was received")
        require(
            (orders, positions) == self._holdings(),
            f"{self.user}'s orders or positions do not match its reports",
        )

    def _holdings(self) -> tuple[dict[int, int], dict[str, int]]:
        """Returns the open quantity of each order and the net positions, from the reports."""
        remaining: dict[int, int] = {}
        net = dict.fromkeys(SYMBOLS, 0)
        for report in self.reports:
            if isinstance(report, Accepted):
                remaining[report.id] = report.qty
            elif isinstance(report, Filled):
                remaining[report.order] -= report.qty
                net[report.symbol] += report.qty if report.side is Side.BUY else -report.qty
            elif isinstance(report, Cancelled):
                remaining[report.order] -= report.qty
        return {k: v for k, v in remaining.items() if v}, {k: v for k, v in net.items() if v}

    def _on_report(self, report: Report) -> None:
        if not report.time:
            # The library withdrew an order that it had not sent, and the exchange never saw it.
            self.withdrawn.add(_answered_id(report))
            return
        self.reports.append(report)
        self.last_answered_sent_s = max(
            self.last_answered_sent_s, self.sent_s.get(_answered_id(report), 0.0)
        )


def _answered_id(report: Report) -> int:
    """Returns the id of the request that a report answers, or 0 if it answers none."""
    return report.id if isinstance(report, Accepted | Rejected | Cancelled) else 0


def _answers_query(report: Report) -> bool:
    """Returns whether a report answers a query, or rejects one as an older server may.

    The client library sends queries at each login and does not pass their answers on, so those
    answers appear only in a replay.
    """
    is_item = isinstance(report, LastId | Allowance | OpenOrder | Position | Balance | Done)
    return is_item or (isinstance(report, Rejected | Duplicate) and not report.symbol)
