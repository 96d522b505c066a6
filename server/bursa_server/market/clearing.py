"""Money: variation, fees, statements and margin calls."""

import datetime as dt
from bisect import bisect_right
from decimal import Decimal
from fractions import Fraction
from typing import Final

from bursa_protocol.reports import MarginCall, Statement, Variation
from bursa_protocol.units import MAX_INT, money_from_units, money_to_units
from bursa_server.market.market import Market
from bursa_server.market.members import Account
from bursa_server.market.records import Mark
from bursa_server.market.series import Series
from bursa_server.market.settings import Product
from bursa_server.market.ticks import round_half_up
from bursa_server.market.underlying import EXACT

# Compiled code compares numbers below this without making objects of them.
_SMALL: Final = 2**61


def on_wire(amount: int) -> int:
    """Money is exact at any size here, but a message holds 64 bits."""
    if -_SMALL < amount < _SMALL:
        return amount
    return max(-MAX_INT, min(amount, MAX_INT))


def mark_positions(
    market: Market, series: Series, date: dt.date, price: int, earlier: tuple[Mark, ...]
) -> tuple[Mark, ...]:
    """Marks to `price`. A correction passes the `earlier` marks of that date, and adds to them."""
    before = {mark.account: mark for mark in earlier}
    marks: list[Mark] = []
    for name in sorted(series.positions):
        position = series.positions[name]
        if not (position.net or position.bought or position.sold or name in before):
            continue
        old = before.get(name) or Mark(name, 0, position.bought, position.sold, Decimal(0))
        amount = position.mark(series.value(price))
        total = EXACT.add(old.variation, money_from_units(amount))
        marks.append(Mark(name, position.net, old.bought, old.sold, total))
        report = Variation(
            market.now, name, series.symbol, date, position.net, price, on_wire(amount)
        )
        market.out.announce(position.account, report)
    return tuple(marks)


def shortfall(market: Market, account: Account) -> int:
    """How much more than its balance the account's positions need; orders do not count."""
    if not account.checked:
        return 0
    needed = 0
    for series in market.series.values():
        position = series.positions.get(account.name)
        if position is not None:
            needed += abs(position.net) * series.margin
    return max(needed - account.balance, 0)


def send_statement(market: Market, account: Account) -> None:
    statement = Statement(
        market.now,
        account.name,
        market.day,
        on_wire(account.collateral) if account.checked else None,
        on_wire(account.variation),
        on_wire(account.fees),
        on_wire(account.balance),
        on_wire(account.requirement),
    )
    market.out.announce(account, statement)
    account.variation = 0
    account.fees = 0
    missing = shortfall(market, account)
    account.called = missing > 0
    if missing:
        call = MarginCall(market.now, account.name, market.day, on_wire(missing))
        market.out.announce(account, call)


def notional_at(product: Product, underlying: Decimal) -> int:
    return round_half_up(Fraction(underlying) * Fraction(product.multiplier) * 100)


def notional(market: Market, root: str, product: Product) -> int:
    """The reference notional value: from the last June or December expiry, else from admission."""
    recalculated = market.underlyings[root].notional
    return recalculated or notional_at(product, product.admission_price or Decimal(0))


def fee_class(market: Market, value: int) -> int:
    """0 to 3, for BVB's classes 4.1 to 4.4."""
    bounds = [money_to_units(bound) for bound in market.settings.rules.fee_class_bounds]
    return bisect_right(bounds, value)


def set_fee(market: Market, series: Series) -> None:
    value = notional(market, series.listing.root, series.product)
    series.fee = money_to_units(market.settings.rules.fees[fee_class(market, value)])
