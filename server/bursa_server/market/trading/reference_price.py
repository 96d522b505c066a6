"""The price that a series' limits are measured from. See rules.md#the-reference-price."""

import datetime as dt
from decimal import Decimal
from fractions import Fraction
from typing import Final

from bursa_server.market.output.outbox import EXAMINED_PER_WORK
from bursa_server.market.products.series import Series
from bursa_server.market.products.underlying import (
    apply_ratios,
    carry_forward,
    describe_ratios,
    latest_date,
)
from bursa_server.market.state import Market

# Calculating a theoretical price costs about as much as sending this many messages.
_WORK_PER_PRICE: Final = 16


class TheoreticalPrice:
    """A price worked out from the underlying's close of `source_date`. `basis` shows the sum."""

    def __init__(self, price: int, source_date: dt.date, basis: str) -> None:
        self.price = price
        self.source_date = source_date
        self.basis = basis


def for_next_close(market: Market, series: Series) -> int | None:
    """Returns the reference price that applies until the series' next close."""
    if series.manual_reference is not None:
        return series.manual_reference
    day = market.calendar.after(market.day) if series.has_closed_today() else market.day
    return default_for(market, series, day)


def default_for(market: Market, series: Series, day: dt.date) -> int | None:
    """Returns the reference price that applies on `day` if the operator sets none."""
    if series.perpetual is not None:
        return series.settlement or series.perpetual.first_index
    if not series.needs_theoretical_price:
        return series.settlement
    if series.pinned_reference is not None:
        return series.pinned_reference
    found = theoretical(market, series, day, market.calendar.before(day))
    return series.settlement if found is None else found.price


def fix_until_close(market: Market, series: Series) -> None:
    """Fixes a new series' reference price until the close. See rules.md#theoretical-price.

    Once orders have been priced against it, a later close or interest rate must not move it.
    """
    if series.pinned_reference is None and market.revision.pins_reference:
        found = default_for(market, series, market.day)
        series.pinned_reference = series.reference if found is None else found


def theoretical(
    market: Market, series: Series, day: dt.date, as_of: dt.date
) -> TheoreticalPrice | None:
    """Returns the cost-of-carry price, or None if the underlying has no close on record.

    It uses the latest close up to `as_of` and the interest rate in force on `day`. See
    rules.md#theoretical-price.
    """
    underlying = market.underlyings[series.root]
    closes = underlying.closes
    source_date = latest_date(closes, as_of)
    if source_date is None or series.perpetual is not None:
        return None
    close = closes[source_date]
    since = latest_date(market.rates, day)
    percent = Decimal(0) if since is None else market.rates[since]
    days = max((series.expiry - as_of).days, 0)
    ratios = underlying.ratios_after(source_date, series.splits)
    inputs = [close, percent, days, ratios, series.grid, series.max_price]
    if inputs != series.theoretical_inputs:
        market.outbox.orders_examined += _WORK_PER_PRICE * EXAMINED_PER_WORK
        value = series.scale.exact_units(apply_ratios(carry_forward(close, percent, days), ratios))
        series.theoretical_price = series.round(min(value, Fraction(series.max_price)))
        series.theoretical_inputs = inputs
    price = series.theoretical_price
    basis = f"{close:f} (close of {source_date}) x (1 + {percent:f}%)^({days}/365)"
    return TheoreticalPrice(price, source_date, basis + describe_ratios(ratios))
