"""The reference price, and the limits measured from it."""

import datetime as dt
from decimal import Decimal
from fractions import Fraction
from math import floor

from bursa_protocol.enums import Cause, Phase
from bursa_protocol.units import price_from_units, price_to_units
from bursa_server.market import book, publish
from bursa_server.market.events import ReferenceSet
from bursa_server.market.market import Market
from bursa_server.market.matching import finish
from bursa_server.market.series import Series
from bursa_server.market.underlying import carried_forward, latest
from bursa_server.market.values import MAX_PRICE


class Theoretical:
    def __init__(self, price: int, source_date: dt.date, basis: str) -> None:
        self.price = price
        self.source_date = source_date
        self.basis = basis


def theoretical(market: Market, series: Series, day: dt.date, as_of: dt.date) -> Theoretical | None:
    """From the latest close up to `as_of`, at the rate in force on `day`."""
    closes = market.underlyings[series.listing.root].closes
    source_date = latest(closes, as_of)
    if source_date is None:
        return None
    close = closes[source_date]
    since = latest(market.rates, day)
    percent = Decimal(0) if since is None else market.rates[since]
    days = max((series.listing.expiry - as_of).days, 0)
    value = carried_forward(close, percent, days) * 10_000
    price = series.grid.nearest(min(value, Fraction(MAX_PRICE)))
    basis = f"{close:f} (close of {source_date}) x (1 + {percent:f}%)^({days}/365)"
    return Theoretical(price, source_date, basis)


def standard_reference(market: Market, series: Series) -> int:
    """The reference for the series' next close, were the operator to set none."""
    listing = series.listing
    if not listing.new:
        return listing.settlement
    day = market.calendar.after(market.day) if listing.closed_on == market.day else market.day
    found = theoretical(market, series, day, market.calendar.before(day))
    return listing.settlement if found is None else found.price


def measure_limits(series: Series) -> None:
    series.reference = series.listing.reference
    manual = series.listing.manual_limits
    points = series.product.limit_points if manual is None else manual.points
    percent = series.product.limit_percent if manual is None else manual.percent
    if not series.reference or (points is None and percent is None):
        series.low = 1
        series.high = MAX_PRICE
        return
    if points is not None:
        width = price_to_units(points)
    else:
        width = floor(series.reference * Fraction(percent or 0) / 100)
    series.low = series.grid.at_or_above(series.reference - width)
    series.high = series.grid.at_or_below(min(series.reference + width, MAX_PRICE))


def refresh(market: Market, series: Series, announce: bool = False) -> None:
    """Works the reference and limits out again. `announce` publishes them even if unchanged."""
    listing = series.listing
    was = (series.reference, series.low, series.high)
    if listing.stage is not Phase.AWAITING_FINAL:
        listing.reference = listing.manual_reference or standard_reference(market, series)
    measure_limits(series)
    if not announce and was == (series.reference, series.low, series.high):
        return
    market.out.updates.append(publish.limits(market, series))
    if listing.stage in (Phase.CLOSED, Phase.AWAITING_FINAL):
        return
    if series.reference and (announce or series.reference != was[0]):
        price = price_from_units(series.reference)
        market.out.events.append(ReferenceSet(market.now, series.symbol, market.day, price))
    for order in series.bids.orders() + series.asks.orders():
        if not series.allows(order.price):
            book.suspend(market, series, order, Cause.PRICE_LIMIT)
    finish(market, series)
