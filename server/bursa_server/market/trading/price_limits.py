"""The daily price limits of a series. See rules.md#price-limits."""

from fractions import Fraction
from math import floor

from bursa_server.market.matching import continuous, lifecycle, spread_books
from bursa_server.market.output import instrument_updates
from bursa_server.market.output.events import ReferenceSet
from bursa_server.market.products.instrument import LOWEST_PRICE
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import Stage
from bursa_server.market.state import Market
from bursa_server.market.trading import reference_price


def compute(series: Series) -> None:
    """Sets the limits from the series' reference price, without publishing them."""
    manual = series.manual_limits
    points = series.product.limit_points if manual is None else manual.points
    percent = series.product.limit_percent if manual is None else manual.percent
    if series.reference is None or (points is None and percent is None):
        series.low_limit = LOWEST_PRICE
        series.high_limit = series.max_price
        return
    if points is not None:
        width = series.scale.to_units(points)
    else:
        width = floor(series.reference * Fraction(percent or 0) / 100)
    series.low_limit = series.grid.at_or_above(max(series.reference - width, LOWEST_PRICE))
    series.high_limit = series.grid.at_or_below(min(series.reference + width, series.max_price))


def refresh(market: Market, series: Series, announce: bool = False) -> None:
    """Works the reference price and the limits out again, and publishes any change.

    Orders outside the new limits are suspended. With `announce`, the limits are published even if
    they have not changed.
    """
    old_reference, old_low, old_high = series.reference, series.low_limit, series.high_limit
    if series.stage is not Stage.EXPIRED:
        series.reference = reference_price.for_next_close(market, series)
    compute(series)
    # Spread trades can open positions in a series whose only price is its reference price.
    series.revalue()
    market.outbox.mark_price(series)
    has_new_reference = announce or series.reference != old_reference
    if not has_new_reference and series.low_limit == old_low and series.high_limit == old_high:
        return
    market.outbox.publish(instrument_updates.limits(market.now, series))
    if series.is_in_session():
        if has_new_reference:
            record_reference(market, series)
        suspend_orders_outside(market, series)
    if series.is_in_session() or series.linked_instruments:
        spread_books.sync_with_leg(market, series)
        continuous.after_book_change(market, series)


def record_reference(market: Market, series: Series) -> None:
    """Tells the operator today's reference price, if the series has one."""
    if series.reference is not None:
        price = series.scale.from_units(series.reference)
        market.outbox.add_event(ReferenceSet(market.now, series.symbol, market.day, price))


def suspend_orders_outside(market: Market, series: Series) -> None:
    """Suspends the resting orders whose prices the limits no longer allow."""
    for order in series.book.resting_orders():
        if not series.allows_price(order.limit_price()):
            lifecycle.suspend(market, series, order, lifecycle.price_cause(market, series, order))
