"""Marks a series' positions to market and pays the variation margin.

See rules.md#variation-margin.
"""

import datetime as dt
from decimal import Decimal

from bursa_protocol.reports import Variation
from bursa_protocol.units import money_from_units
from bursa_server.market.accounts.account import Account
from bursa_server.market.output.outbox import clamp_to_int64
from bursa_server.market.products.records import PositionMark
from bursa_server.market.products.series import Series
from bursa_server.market.products.underlying import EXACT
from bursa_server.market.state import Market


def mark_positions(
    market: Market, series: Series, date: dt.date, price: int, earlier: tuple[PositionMark, ...]
) -> tuple[PositionMark, ...]:
    """Marks the series' positions to `price`, and returns each account's result for the day.

    When a price is corrected, `earlier` holds the results already recorded for that date. The new
    payments are added to them.
    """
    recorded = {mark.account: mark for mark in earlier}
    marks: list[PositionMark] = []
    for name in sorted(series.positions):
        position = series.positions[name]
        if not (position.net or position.bought or position.sold or name in recorded):
            continue
        old = recorded.get(name) or PositionMark(
            name, 0, position.bought, position.sold, Decimal(0)
        )
        amount = position.mark_to_market(series.contract_value(price))
        marks.append(
            _report_variation(
                market, series, position.account, date, price, old, position.net, amount
            )
        )
    return tuple(marks)


def pay_difference(
    market: Market, series: Series, old_price: int, price: int, earlier: tuple[PositionMark, ...]
) -> tuple[PositionMark, ...]:
    """Pays those who held positions at expiry the difference between two final prices.

    The positions were closed at `old_price`, so their sizes come from the results in `earlier`. See
    rules.md#correcting-a-final-price.
    """
    difference = series.contract_value(price) - series.contract_value(old_price)
    marks: list[PositionMark] = []
    for old in earlier:
        account = market.accounts[old.account]
        amount = old.net * difference
        account.pay_variation_margin(amount)
        marks.append(
            _report_variation(market, series, account, series.last_day, price, old, old.net, amount)
        )
    return tuple(marks)


def _report_variation(
    market: Market,
    series: Series,
    account: Account,
    date: dt.date,
    price: int,
    old: PositionMark,
    net: int,
    amount: int,
) -> PositionMark:
    """Reports a payment to the account's users, and returns `old` with the payment added."""
    report = Variation(
        market.now, account.name, series.symbol, date, net, price, clamp_to_int64(amount)
    )
    market.outbox.send_to_account(account, report)
    total = EXACT.add(old.variation, money_from_units(amount))
    return PositionMark(account.name, net, old.bought, old.sold, total)
