"""Marks a series' positions to market and pays the variation margin.

See rules.md#variation-margin.
"""

import datetime as dt
from decimal import Decimal
from operator import attrgetter
from typing import Final

from msgspec import structs

from bursa_protocol.reports import Variation
from bursa_protocol.units import money_from_units
from bursa_server.market.accounts.account import Account
from bursa_server.market.clearing.account_job import AccountJob
from bursa_server.market.output.events import Settled
from bursa_server.market.output.ledger import ResultSuperseded
from bursa_server.market.output.outbox import clamp_to_int64
from bursa_server.market.products.records import PositionMark, SettlementResult
from bursa_server.market.products.series import Series
from bursa_server.market.products.underlying import EXACT
from bursa_server.market.state import Market

_NOTHING: Final = Decimal(0)


def accounts_to_mark(series: Series, earlier: tuple[PositionMark, ...]) -> list[Account]:
    """Returns the accounts that hold the series, have traded it or have a result in `earlier`.

    An account whose only trade was busted may still have funding, which the settlement resets.
    """
    recorded = {mark.account for mark in earlier}
    accounts = [
        position.account
        for name, position in series.positions.items()
        if position.net or position.is_unsettled() or position.figures.funding or name in recorded
    ]
    return sorted(accounts, key=attrgetter("name"))


class MarkJob(AccountJob):
    """Marks positions to the price of `result`, and then records that result.

    The marks in `result` are what has already been paid for its date, and the new payments are
    added to them. `day` is the trading day on which the price was found.

    When a final price is corrected, `closed_at` is the price at which the positions were closed.
    Their sizes then come from the marks. See rules.md#correcting-a-final-price.
    """

    def __init__(
        self,
        market: Market,
        accounts: list[Account],
        series: Series,
        result: SettlementResult,
        day: dt.date,
        closed_at: int | None,
    ) -> None:
        super().__init__(market, accounts)
        self.series = series
        self.day = day
        self.closed_at = closed_at
        self._result = result
        self._price = series.scale.to_units(result.price)
        self._value = series.size.value(self._price)
        self._marks = {mark.account: mark for mark in result.marks}

    def result_so_far(self) -> SettlementResult:
        marks = tuple(sorted(self._marks.values(), key=attrgetter("account")))
        return structs.replace(self._result, marks=marks)

    def apply_to(self, name: str) -> None:
        market, series = self.market, self.series
        account = market.accounts[name]
        if self.closed_at is None:
            position = series.positions[name]
            net = position.net
            old = self._marks.get(name) or PositionMark(
                name, 0, position.bought, position.sold, _NOTHING
            )
            # The payment leaves the equity as it is, unless it is rounded.
            if series.size.is_small and position.cost != net * self._value:
                market.note_change(account)
            amount = position.mark_to_market(self._value)
        else:
            old = self._marks[name]
            net = old.net
            amount = series.size.pnl(net, net * series.size.value(self.closed_at), self._value)
            account.pay_variation_margin(amount)
            market.note_change(account)
        # The fund is the other side of every payment, so it keeps what rounding leaves over.
        market.insurance_gain -= amount
        date = self._result.date
        report = Variation.in_scale(series.scale)(
            market.now, name, series.symbol, date, net, self._price, clamp_to_int64(amount)
        )
        market.outbox.send_to_account(account, report)
        total = EXACT.add(old.variation, money_from_units(amount))
        self._marks[name] = PositionMark(name, net, old.bought, old.sold, total)

    def finish(self) -> None:
        market, result = self.market, self.result_so_far()
        day_results = market.results.setdefault(result.date, {})
        if result.symbol in day_results:
            market.outbox.add_posting(ResultSuperseded(day_results[result.symbol]))
        day_results[result.symbol] = result
        market.outbox.add_event(Settled(market.now, result, self.day))
