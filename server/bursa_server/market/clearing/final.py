"""Finds a series' final settlement price, without changing the market.

See rules.md#final-settlement.
"""

import datetime as dt
from fractions import Fraction
from typing import Final

from bursa_protocol.enums import Method
from bursa_protocol.ticks import round_half_up
from bursa_server.market.clearing import price_guard
from bursa_server.market.clearing.prices import SettlementPrice
from bursa_server.market.products.instrument import LOWEST_PRICE
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import Stage
from bursa_server.market.products.underlying import apply_ratios, describe_ratios
from bursa_server.market.state import Market

CORRECTION_DAYS: Final = 5


def final_price(market: Market, series: Series) -> SettlementPrice | None:
    """Returns the final settlement price, or None if the input that it needs has not arrived."""
    closes = market.underlyings[series.root].closes
    if series.final_price is not None:
        return SettlementPrice(series.final_price, Method.FINAL, "supplied by the operator")
    if series.product.final == "spot":
        return _from_spot(market, series)
    if series.product.final == "rate" and series.expiry in closes:
        rate = closes[series.expiry]
        basis = f"the central bank's rate of {series.expiry}, {rate:f}"
        price = max(round_half_up(series.scale.exact_units(rate)), LOWEST_PRICE)
        return SettlementPrice(price, Method.FINAL, basis, series.expiry)
    return None


def hold_reason(market: Market, series: Series, found: SettlementPrice) -> str:
    """Returns why a final price is held back as too far off, or an empty string if it is not."""
    return "" if series.final_forced else price_guard.far_off_reason(market, series, found.price)


def held_price(market: Market, series: Series) -> SettlementPrice | None:
    """Returns the final price that is held back as too far off, if the series has one."""
    found = final_price(market, series) if series.stage is Stage.EXPIRED else None
    return found if found is not None and hold_reason(market, series, found) else None


def missing_spot_day(market: Market, series: Series) -> dt.date | None:
    """Returns the latest day whose spot trades a share's final price still needs, if any."""
    underlying = market.underlyings[series.root]
    day = series.last_day
    last_traded_day = underlying.last_traded(day)
    while last_traded_day is None or day > last_traded_day:
        if day not in underlying.spot:
            return day
        if last_traded_day is not None and not market.revision.waits_for_spot_days:
            break
        day = market.calendar.before(day)
    return None


def _last_day_to_correct(market: Market, series: Series) -> dt.date:
    """Returns the last day on which a settled series' final price can be corrected.

    See rules.md#correcting-a-final-price.
    """
    assert series.settled_on is not None
    day = series.settled_on
    for _ in range(CORRECTION_DAYS):
        day = market.calendar.after(day)
    return day


def correctable_series(market: Market) -> list[Series]:
    """Returns the settled series whose final price can still be corrected today.

    `market.correctable` is pruned only when a session begins. A session also covers the weekend or
    holiday that follows it, so that dictionary can hold series whose deadline has passed.
    """
    return [series for series in market.correctable.values() if is_correctable(market, series)]


def is_correctable(market: Market, series: Series) -> bool:
    """Returns whether the deadline for correcting a series in `market.correctable` is ahead."""
    return market.today() <= _last_day_to_correct(market, series)


def _from_spot(market: Market, series: Series) -> SettlementPrice | None:
    """Returns the volume-weighted average price of the share's last day with spot trades."""
    underlying = market.underlyings[series.root]
    date = underlying.last_traded(series.last_day)
    if date is None or missing_spot_day(market, series) is not None:
        return None
    spot = underlying.spot[date]
    ratios = underlying.ratios_after(date, series.splits)
    average = apply_ratios(series.scale.exact_units(spot.turnover) / spot.shares, ratios)
    price = series.round(min(average, Fraction(series.max_price)))
    turnover = f"{spot.turnover:f} {market.currency_label()}"
    basis = f"{spot.trades} spot trades of {date}: {turnover} / {spot.shares} shares"
    return SettlementPrice(price, Method.FINAL, basis + describe_ratios(ratios), date)
