"""Closes a bankrupt account's positions, and pays its deficit. See rules.md#bankruptcy."""

from bursa_protocol.enums import Liquidity
from bursa_protocol.reports import InsurancePayment
from bursa_server.market.accounts.account import Account
from bursa_server.market.accounts.position import AccountPosition
from bursa_server.market.liquidation.orders import exchange_order, held_series
from bursa_server.market.matching import continuous, reduce_only
from bursa_server.market.output.outbox import clamp_to_int64
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import Stage
from bursa_server.market.state import Market
from bursa_server.market.trading.changes import cancel_opening_orders


class Deleveraging:
    """The auto-deleveraging of one check, which can stop after any match."""

    def __init__(self) -> None:
        # The bankrupt account whose turn it is, and the series that is being closed for it.
        self.account: str | None = None
        self.symbol: str | None = None
        # The accounts that are still to be deleveraged in each series, with the next one last.
        self.longs: dict[str, list[str]] = {}
        self.shorts: dict[str, list[str]] = {}

    def take_unit(self, market: Market, account: Account) -> None:
        """Makes the next match or the payment, and sets `account` to None if nothing is left."""
        held = held_series(market, account)
        # A request between two slices may have moved a mark price in the account's favour.
        if account.equity() >= 0 or any(series.stage is not Stage.CONTINUOUS for series in held):
            self.account = self.symbol = None
            return
        market.request_check()
        if not held:
            _pay_deficit(market, account)
            self.account = self.symbol = None
            return
        series = next((each for each in held if each.symbol == self.symbol), held[0])
        self.symbol = series.symbol
        position = series.positions[account.name]
        _match(market, series, position, self._counterparty(market, series, position.net < 0))

    def _counterparty(self, market: Market, series: Series, is_long: bool) -> AccountPosition:
        ranking = (self.longs if is_long else self.shorts).setdefault(series.symbol, [])
        while True:
            if not ranking:
                ranking += _rank(market, series, is_long)
            position = series.positions[ranking[-1]]
            if position.reducible_qty(not is_long):
                return position
            ranking.pop()


def _rank(market: Market, series: Series, is_long: bool) -> list[str]:
    """Returns the accounts on one side of a series, with the first to be deleveraged last."""
    market.outbox.orders_examined += len(series.positions)
    ranked = [
        (-position.unrealized_pnl(), name)
        for name, position in series.positions.items()
        if position.reducible_qty(not is_long)
    ]
    return [name for _, name in sorted(ranked, reverse=True)]


def _match(
    market: Market, series: Series, bankrupt: AccountPosition, other: AccountPosition
) -> None:
    """Closes as much of two opposite positions as it can at the mark price."""
    qty = min(abs(bankrupt.net), abs(other.net))
    market.last_trade += 1
    # As in any other trade, the buyer's fill comes first.
    for position in (bankrupt, other) if bankrupt.net < 0 else (other, bankrupt):
        part = Liquidity.BANKRUPTCY if position is bankrupt else Liquidity.DELEVERAGING
        forced_fill(market, series, position, position.net < 0, qty, part)
    for position in (bankrupt, other):
        reduce_only.fit_to_position(market, series, position)
    cancel_opening_orders(market, other.account)
    continuous.after_book_change(market, series)


def forced_fill(
    market: Market,
    series: Series,
    position: AccountPosition,
    is_buy: bool,
    qty: int,
    part: Liquidity,
) -> None:
    """Applies and reports one side of the latest trade, at the mark price and outside the book."""
    price = series.valuation.price
    order = exchange_order(market, position, is_buy, qty, price)
    order.remaining, order.turnover = 0, qty * price
    series.open_interest += position.fill(is_buy, qty, price, series.valuation.value, 0)
    position.update_margin()
    market.note_change(position.account)
    market.outbox.forced_fill(series, order, qty, price, market.last_trade, 0, part)


def _pay_deficit(market: Market, account: Account) -> None:
    amount = -account.equity()
    account.balance += amount
    account.insurance += amount
    market.insurance_gain -= amount
    market.note_change(account)
    report = InsurancePayment(market.now, account.name, clamp_to_int64(amount))
    market.outbox.send_and_post(account, report)
