"""Finds a series' daily or final settlement price. Nothing here changes the market."""

import datetime as dt
from fractions import Fraction

from bursa_protocol.enums import Method
from bursa_protocol.units import price_from_units
from bursa_server.market.auction import Uncrossing
from bursa_server.market.calendar import MINUTE
from bursa_server.market.ladder import Ladder
from bursa_server.market.market import Market
from bursa_server.market.order import Order
from bursa_server.market.reference import standard_reference, theoretical
from bursa_server.market.series import Series
from bursa_server.market.ticks import round_half_up
from bursa_server.market.underlying import Underlying


class Finding:
    def __init__(
        self, price: int, method: Method, basis: str, source_date: dt.date | None = None
    ) -> None:
        self.price = price
        self.method = method
        self.basis = basis
        self.source_date = source_date


def manual(price: int) -> Finding:
    return Finding(price, Method.MANUAL, "set by the operator")


def daily_price(market: Market, series: Series, auction: Uncrossing | None) -> Finding | None:
    """None if there is nothing to go on: the exchange never invents a price."""
    listing = series.listing
    if listing.manual_settlement:
        return manual(listing.manual_settlement)
    if auction is not None:
        basis = f"closing auction: {auction.volume} at {price_from_units(auction.price)}"
        return Finding(auction.price, Method.AUCTION, basis)
    if series.tape.volume:
        return _from_trades(series)
    by_hand = listing.manual_reference > 0 and not listing.settlement
    previous = listing.manual_reference if by_hand else standard_reference(market, series)
    if previous and (quote := _from_quote(market, series, previous, "previous price")):
        return quote
    if listing.new and not by_hand:
        return _from_theory(market, series)
    basis = "the operator's reference price" if by_hand else "the previous settlement price"
    return Finding(series.grid.nearest(Fraction(previous)), Method.PREVIOUS, basis)


def _from_trades(series: Series) -> Finding:
    trades = list(series.tape.recent)
    turnover = sum([qty * price for _, qty, price in trades])
    average = Fraction(turnover, sum([qty for _, qty, _ in trades]))
    parts = [f"trade {trade}: {qty} at {price_from_units(price)}" for trade, qty, price in trades]
    return Finding(series.grid.nearest(average), Method.TRADES, f"average of {'; '.join(parts)}")


def _from_quote(market: Market, series: Series, benchmark: int, name: str) -> Finding | None:
    quiet = market.calendar.instant(market.day, series.product.pre_close)
    quiet -= market.settings.rules.quiet_minutes * MINUTE
    bid = _best_standing(series.bids, benchmark, quiet)
    ask = _best_standing(series.asks, benchmark, quiet)
    order = bid or ask
    # Both sides qualify only in a book that a halt left crossed, and then neither is a guide.
    if order is None or (bid is not None and ask is not None):
        return None
    basis = (
        f"{'bid' if order.buys else 'offer'} of {order.shown} at {price_from_units(order.price)} "
        f"(ref {order.ref}), better than the {name} {price_from_units(benchmark)}"
    )
    return Finding(order.price, Method.QUOTE, basis)


def _best_standing(ladder: Ladder, benchmark: int, quiet: int) -> Order | None:
    for level in reversed(ladder.levels):
        if level.key <= ladder.sign * benchmark:
            break
        for order in level.orders():
            if order.touched < quiet:
                return order
    return None


def _from_theory(market: Market, series: Series) -> Finding | None:
    found = theoretical(market, series, market.day, market.day)
    if found is None:
        return None
    quote = _from_quote(market, series, found.price, "theoretical price")
    if quote is None:
        return Finding(found.price, Method.THEORETICAL, found.basis, found.source_date)
    return Finding(quote.price, Method.QUOTE, f"{quote.basis} = {found.basis}", found.source_date)


def final_price(market: Market, series: Series) -> Finding | None:
    """None while the input is awaited."""
    listing = series.listing
    underlying = market.underlyings[listing.root]
    if listing.final_price:
        return Finding(listing.final_price, Method.FINAL, "supplied by the operator")
    if series.product.final == "spot":
        return _from_spot(series, underlying)
    if series.product.final == "rate" and listing.expiry in underlying.closes:
        rate = underlying.closes[listing.expiry]
        basis = f"the central bank's rate of {listing.expiry}, {rate:f}"
        price = max(round_half_up(Fraction(rate) * 10_000), 1)
        return Finding(price, Method.FINAL, basis, listing.expiry)
    return None


def _from_spot(series: Series, underlying: Underlying) -> Finding | None:
    last_day = series.listing.last_day
    date = underlying.last_traded(last_day) if last_day in underlying.spot else None
    if date is None:
        return None
    spot = underlying.spot[date]
    price = series.grid.nearest(Fraction(spot.turnover) * 10_000 / spot.shares)
    basis = f"{spot.trades} spot trades of {date}: {spot.turnover:f} lei / {spot.shares} shares"
    return Finding(price, Method.FINAL, basis, date)
