"""Finds a series' daily or final settlement price. Nothing here changes the market."""

import datetime as dt
from fractions import Fraction

from bursa_protocol.enums import Method
from bursa_protocol.ticks import round_half_up
from bursa_protocol.units import price_from_units
from bursa_server.market.book.ladder import Ladder
from bursa_server.market.book.order import Order
from bursa_server.market.book.uncrossing import Uncrossing
from bursa_server.market.products.calendar import MINUTE
from bursa_server.market.products.series import LOWEST_PRICE, Series
from bursa_server.market.products.underlying import Underlying
from bursa_server.market.state import Market
from bursa_server.market.trading import reference


class SettlementPrice:
    """`basis` explains it to people. `source_date` dates the outside value behind it, if any."""

    def __init__(
        self, price: int, method: Method, basis: str, source_date: dt.date | None = None
    ) -> None:
        self.price = price
        self.method = method
        self.basis = basis
        self.source_date = source_date


def manual(price: int) -> SettlementPrice:
    return SettlementPrice(price, Method.MANUAL, "set by the operator")


def daily_price(
    market: Market, series: Series, auction: Uncrossing | None
) -> SettlementPrice | None:
    """The first step that applies: rules.md#daily-settlement-price.

    None if there is nothing to go on, since the exchange never invents a price.
    """
    if series.manual_settlement is not None:
        return manual(series.manual_settlement)
    if auction is not None:
        basis = f"closing auction: {auction.volume} at {price_from_units(auction.price)}"
        return SettlementPrice(auction.price, Method.AUCTION, basis)
    if series.tape.volume:
        return _from_trades(series)
    # Only in a series never settled does the operator's reference count as the previous price.
    by_hand = series.manual_reference is not None and series.settlement is None
    previous = (
        series.manual_reference if by_hand else reference.standard(market, series, market.day)
    )
    if previous is not None and (quote := _from_quote(market, series, previous, "previous price")):
        return quote
    if previous is None or (series.is_new and not by_hand):
        return _from_theory(market, series)
    basis = "the operator's reference price" if by_hand else "the previous settlement price"
    return SettlementPrice(series.round(Fraction(previous)), Method.PREVIOUS, basis)


def _from_trades(series: Series) -> SettlementPrice:
    trades = list(series.tape.recent)
    turnover = sum([qty * price for _, qty, price in trades])
    average = Fraction(turnover, sum([qty for _, qty, _ in trades]))
    parts = [f"trade {trade}: {qty} at {price_from_units(price)}" for trade, qty, price in trades]
    return SettlementPrice(series.round(average), Method.TRADES, f"average of {'; '.join(parts)}")


def _from_quote(
    market: Market, series: Series, benchmark: int, name: str
) -> SettlementPrice | None:
    quiet = market.calendar.instant(market.day, series.product.pre_close)
    quiet -= market.settings.rules.quiet_minutes * MINUTE
    bid = _best_standing(series.bids, benchmark, quiet)
    ask = _best_standing(series.asks, benchmark, quiet)
    order = bid or ask
    # Both sides qualify only in a book that a halt left crossed, and then neither is a guide.
    if order is None or (bid is not None and ask is not None):
        return None
    basis = (
        f"{'bid' if order.buys else 'offer'} of {order.shown} at {price_from_units(order.limit())} "
        f"(ref {order.ref}), better than the {name} {price_from_units(benchmark)}"
    )
    return SettlementPrice(order.limit(), Method.QUOTE, basis)


def _best_standing(ladder: Ladder, benchmark: int, quiet: int) -> Order | None:
    for level in reversed(ladder.levels):
        if level.key <= ladder.sign * benchmark:
            break
        for order in level.orders():
            if order.changed_at < quiet:
                return order
    return None


def _from_theory(market: Market, series: Series) -> SettlementPrice | None:
    """rules.md#a-new-series"""
    found = reference.theoretical(market, series, market.day, market.day)
    if found is None:
        return None
    quote = _from_quote(market, series, found.price, "theoretical price")
    if quote is None:
        return SettlementPrice(found.price, Method.THEORETICAL, found.basis, found.source_date)
    return SettlementPrice(
        quote.price, Method.QUOTE, f"{quote.basis} = {found.basis}", found.source_date
    )


def final_price(market: Market, series: Series) -> SettlementPrice | None:
    """None while the input is awaited: rules.md#final-settlement."""
    underlying = market.underlyings[series.root]
    if series.final_price is not None:
        return SettlementPrice(series.final_price, Method.FINAL, "supplied by the operator")
    if series.product.final == "spot":
        return _from_spot(series, underlying)
    if series.product.final == "rate" and series.expiry in underlying.closes:
        rate = underlying.closes[series.expiry]
        basis = f"the central bank's rate of {series.expiry}, {rate:f}"
        price = max(round_half_up(Fraction(rate) * 10_000), LOWEST_PRICE)
        return SettlementPrice(price, Method.FINAL, basis, series.expiry)
    return None


def _from_spot(series: Series, underlying: Underlying) -> SettlementPrice | None:
    last_day = series.last_day
    date = underlying.last_traded(last_day) if last_day in underlying.spot else None
    if date is None:
        return None
    spot = underlying.spot[date]
    price = series.round(Fraction(spot.turnover) * 10_000 / spot.shares)
    basis = f"{spot.trades} spot trades of {date}: {spot.turnover:f} lei / {spot.shares} shares"
    return SettlementPrice(price, Method.FINAL, basis, date)
