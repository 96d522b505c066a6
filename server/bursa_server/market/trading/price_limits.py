"""The day's lowest and highest price: rules.md#price-limits."""

from fractions import Fraction
from math import floor
from typing import Final

from bursa_protocol.enums import Cause
from bursa_protocol.units import price_from_units, price_to_units
from bursa_server.market.inputs.values import MAX_PRICE
from bursa_server.market.matching import continuous, lifecycle, spread_books
from bursa_server.market.output import instrument_updates
from bursa_server.market.output.events import ReferenceSet
from bursa_server.market.products.instrument import LOWEST_PRICE
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import Stage
from bursa_server.market.state import Market
from bursa_server.market.trading import reference_price

# Looked up once, since new limits can need it for every order.
_OUTSIDE: Final = Cause.PRICE_LIMIT


def compute(series: Series) -> None:
    """Sets the limits from the reference. It tells nobody."""
    manual = series.manual_limits
    points = series.product.limit_points if manual is None else manual.points
    percent = series.product.limit_percent if manual is None else manual.percent
    if series.reference is None or (points is None and percent is None):
        series.low_limit = LOWEST_PRICE
        series.high_limit = MAX_PRICE
        return
    if points is not None:
        width = price_to_units(points)
    else:
        width = floor(series.reference * Fraction(percent or 0) / 100)
    series.low_limit = series.grid.at_or_above(max(series.reference - width, LOWEST_PRICE))
    series.high_limit = series.grid.at_or_below(min(series.reference + width, MAX_PRICE))


def refresh(market: Market, series: Series, announce: bool = False) -> None:
    """Works the reference and limits out again. `announce` publishes them even if unchanged."""
    was_reference, was_low, was_high = series.reference, series.low_limit, series.high_limit
    if series.stage is not Stage.EXPIRED:
        series.reference = reference_price.for_next_close(market, series)
    compute(series)
    # Spreads can open positions in a series that has no other price.
    series.revalue()
    is_news = announce or series.reference != was_reference
    if not is_news and series.low_limit == was_low and series.high_limit == was_high:
        return
    market.outbox.publish(instrument_updates.limits(market.now, series))
    if series.is_in_session():
        if is_news:
            record_reference(market, series)
        suspend_orders_outside(market, series)
    if series.is_in_session() or series.linked:
        spread_books.sync_with_leg(market, series)
        continuous.after_book_change(market, series)


def record_reference(market: Market, series: Series) -> None:
    if series.reference is not None:
        price = price_from_units(series.reference)
        market.outbox.add_event(ReferenceSet(market.now, series.symbol, market.day, price))


def suspend_orders_outside(market: Market, series: Series) -> None:
    for order in series.book.resting_orders():
        if not series.allows_price(order.limit_price()):
            lifecycle.suspend(market, series, order, _OUTSIDE)
