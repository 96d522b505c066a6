"""Accounts that always take a large risk, so that they are liquidated again and again."""

import asyncio
import datetime as dt
from collections import Counter
from contextlib import suppress
from itertools import cycle

from bursa_client import RejectedError
from bursa_protocol import Filled, FundingPayment, InsurancePayment, Liquidation, Liquidity, Side

_LEVERAGE = 16
_MIN_EQUITY = 1000
_INTERVAL = dt.timedelta(hours=1)
_KINDS = {
    FundingPayment: "funding payments",
    Liquidation: "liquidations",
    InsurancePayment: "bankruptcies",
    Liquidity.LIQUIDATION: "liquidation fills",
    Liquidity.BANKRUPTCY: "deleveraging matches",
}


class LeveragedAccounts:
    """Each of a sandbox's users only buys or only sells one series, and adds to it as it gains."""

    def __init__(self, sandbox, feed):
        self.counts = Counter()
        self._sandbox, self._feed = sandbox, feed
        self._traders = []
        self._due = feed.now

    async def connect(self, stack):
        bets = cycle((book, side) for book in self._feed.books.values() for side in Side)
        for user, bet in zip(self._sandbox.passwords, bets, strict=False):
            session = self._sandbox.connect(user, on_report=self._count)
            self._traders.append((await stack.enter_async_context(session), *bet))

    def explains(self, attention):
        """Returns whether an item of the server's status is about one of these accounts' margin."""
        return bool(self._traders) and attention["subject"] in self._sandbox.passwords

    async def trade(self):
        if self._feed.now >= self._due:
            self._due = self._feed.now + _INTERVAL
            await asyncio.gather(*(self._add_to_position(*each) for each in self._traders))

    def check(self, days):
        assert self.counts["liquidation fills"], self.counts
        assert self.counts["funding payments"] > 2 * days * len(self._traders), self.counts
        assert self.counts["liquidations"] >= self.counts["bankruptcies"], self.counts

    async def _add_to_position(self, session, book, side):
        [balance] = await session.balances()
        if balance.equity < _MIN_EQUITY:
            deposit = {"do": "deposit", "account": balance.account, "amount": "10000"}
            await asyncio.to_thread(self._sandbox.send, deposit)
            return
        wanted = _LEVERAGE * balance.equity / (book.mark * book.definition.multiplier)
        qty = int(wanted) - abs(session.portfolio.position(book.symbol))
        if qty > wanted / 10:
            with suppress(RejectedError):
                await session.order(book.symbol, side, qty, type="market", tif="ioc")

    def _count(self, report):
        if kind := _KINDS.get(report.liquidity if isinstance(report, Filled) else report.kind):
            self.counts[kind] += 1
