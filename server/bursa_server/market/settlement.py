"""Applies a settlement price: publishes it, marks positions and, at expiry, closes them."""

import datetime as dt
from typing import Final

from bursa_protocol.enums import Method, Phase
from bursa_protocol.marketdata import Delisted, OpenInterest, Settlement
from bursa_protocol.units import money_from_units, price_from_units
from bursa_server.market import clearing
from bursa_server.market.events import NotionalSet, Settled
from bursa_server.market.market import Market
from bursa_server.market.pricing import Finding, final_price
from bursa_server.market.records import Result
from bursa_server.market.series import Series

HISTORY_DAYS: Final = 60


def settle_day(market: Market, series: Series, finding: Finding) -> None:
    """Called again for the same day, it corrects the price and pays the difference."""
    series.listing.settlement = finding.price
    series.listing.new = finding.method is Method.THEORETICAL
    _restate(market, _mark(market, series, market.day, finding))


def settle_expired(market: Market) -> None:
    """Settles every expired series whose final price is known."""
    for series in list(market.series.values()):
        if series.listing.stage is Phase.AWAITING_FINAL:
            finding = final_price(market, series)
            if finding is not None:
                _settle_finally(market, series, finding)


def _settle_finally(market: Market, series: Series, finding: Finding) -> None:
    listing = series.listing
    series.open_interest = 0
    result = _mark(market, series, listing.last_day, finding)
    for position in series.positions.values():
        position.net = 0
        position.remargin()
    del market.series[series.symbol]
    market.retired[listing.root, listing.expiry] = listing.last_day
    market.out.updates.append(OpenInterest(market.now, series.symbol, 0))
    market.out.updates.append(Delisted(market.now, series.symbol))
    if listing.expiry.month in (6, 12):
        _recalculate_notional(market, series, finding.price)
    _restate(market, result)


def _mark(market: Market, series: Series, date: dt.date, finding: Finding) -> Result:
    price = finding.price
    update = Settlement(market.now, series.symbol, date, price, finding.method, finding.source_date)
    market.out.updates.append(update)
    history = [past for past in series.listing.history if past.date != date]
    series.listing.history = [*history, update][-HISTORY_DAYS:]
    day = market.results.setdefault(date, {})
    earlier = day.get(series.symbol)
    result = Result(
        series.symbol,
        date,
        price_from_units(price),
        finding.method,
        finding.basis,
        series.tape.volume if earlier is None else earlier.volume,
        series.open_interest,
        clearing.mark_positions(market, series, date, price, earlier.marks if earlier else ()),
    )
    day[series.symbol] = result
    market.out.events.append(Settled(market.now, result, tuple(day.values())))
    return result


def _restate(market: Market, result: Result) -> None:
    """A price that comes after the day's statements earns those it touches another."""
    if market.stated_on == market.day:
        for mark in result.marks:
            clearing.send_statement(market, market.accounts[mark.account])


def _recalculate_notional(market: Market, expired: Series, price: int) -> None:
    root = expired.listing.root
    value = clearing.notional_at(expired.product, price_from_units(price))
    market.underlyings[root].notional = value
    name = f"4.{clearing.fee_class(market, value) + 1}"
    market.out.events.append(NotionalSet(market.now, root, money_from_units(value), name))
    for series in market.series.values():
        clearing.set_fee(market, series)
