"""Finds a series' final price: rules.md#final-settlement. Nothing here changes the market."""

import datetime as dt
from fractions import Fraction
from typing import Final

from bursa_protocol.enums import Method
from bursa_protocol.ticks import round_half_up
from bursa_protocol.units import exact_price_units
from bursa_server.market.clearing import price_guard
from bursa_server.market.clearing.prices import SettlementPrice
from bursa_server.market.inputs.values import MAX_PRICE
from bursa_server.market.products.instrument import LOWEST_PRICE
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import Stage
from bursa_server.market.products.underlying import scaled, scaling_in_words
from bursa_server.market.state import Market

CORRECTION_DAYS: Final = 5


def final_price(market: Market, series: Series) -> SettlementPrice | None:
    """None while the input is awaited."""
    closes = market.underlyings[series.root].closes
    if series.final_price is not None:
        return SettlementPrice(series.final_price, Method.FINAL, "supplied by the operator")
    if series.product.final == "spot":
        return _from_spot(market, series)
    if series.product.final == "rate" and series.expiry in closes:
        rate = closes[series.expiry]
        basis = f"the central bank's rate of {series.expiry}, {rate:f}"
        price = max(round_half_up(exact_price_units(rate)), LOWEST_PRICE)
        return SettlementPrice(price, Method.FINAL, basis, series.expiry)
    return None


def objection(market: Market, series: Series, found: SettlementPrice) -> str:
    """Why that final price is held. Empty if it is not."""
    return "" if series.final_forced else price_guard.objection(market, series, found.price)


def held(market: Market, series: Series) -> SettlementPrice | None:
    """The price that would settle the series or correct it, were it not far off."""
    found = final_price(market, series) if series.stage is Stage.EXPIRED else None
    return found if found is not None and objection(market, series, found) else None


def missing_spot_day(market: Market, series: Series) -> dt.date | None:
    """The latest day that a share's final price needs and that is not on record."""
    underlying = market.underlyings[series.root]
    day = series.last_day
    traded = underlying.last_traded(day)
    while traded is None or day > traded:
        if day not in underlying.spot:
            return day
        if traded is not None and not market.revision.waits_for_spot_days:
            break
        day = market.calendar.before(day)
    return None


def last_day_to_correct(market: Market, series: Series) -> dt.date:
    """rules.md#correcting-a-final-price"""
    assert series.settled_on is not None
    day = series.settled_on
    for _ in range(CORRECTION_DAYS):
        day = market.calendar.after(day)
    return day


def correctable(market: Market) -> list[Series]:
    """A session outlasts its trading day, so some that the market still keeps are past it."""
    today = market.today()
    kept = market.correctable.values()
    return [series for series in kept if today <= last_day_to_correct(market, series)]


def _from_spot(market: Market, series: Series) -> SettlementPrice | None:
    underlying = market.underlyings[series.root]
    date = underlying.last_traded(series.last_day)
    if date is None or missing_spot_day(market, series) is not None:
        return None
    spot = underlying.spot[date]
    ratios = underlying.ratios_after(date, series.splits)
    average = scaled(exact_price_units(spot.turnover) / spot.shares, ratios)
    price = series.round(min(average, Fraction(MAX_PRICE)))
    turnover = f"{spot.turnover:f} {market.currency_label()}"
    basis = f"{spot.trades} spot trades of {date}: {turnover} / {spot.shares} shares"
    return SettlementPrice(price, Method.FINAL, basis + scaling_in_words(ratios), date)
