"""Applies a settlement price: publishes it, marks positions and, at expiry, closes them."""

import datetime as dt
from typing import Final

from bursa_protocol.enums import Method
from bursa_protocol.marketdata import Delisted, OpenInterest, PhaseChanged, Settlement
from bursa_protocol.units import price_from_units
from bursa_server.market.clearing import fees, final, prices, statements
from bursa_server.market.clearing.mark_to_market import mark_positions, pay_difference
from bursa_server.market.clearing.prices import SettlementPrice
from bursa_server.market.matching import spread_books
from bursa_server.market.output import instrument_updates
from bursa_server.market.output.events import Settled
from bursa_server.market.output.ledger import ResultSuperseded
from bursa_server.market.products.records import SettlementResult
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import Stage
from bursa_server.market.state import Market

HISTORY_DAYS: Final = 60


def settle_day(market: Market, series: Series, date: dt.date, found: SettlementPrice) -> None:
    """Called again for the same day, it corrects the price: rules.md#daily-settlement-price."""
    series.settlement = found.price
    series.is_new = found.method is Method.THEORETICAL
    series.revalue()
    _restate(market, _mark(market, series, date, found))


def take_late_close(market: Market, series: Series) -> None:
    """The day's own close has come, so the price is found again: rules.md#a-new-series."""
    quotes = series.closing_quotes
    if quotes is None or series.stage is Stage.EXPIRED:
        return
    found = prices.from_theory(market, series, quotes)
    if found is not None and found.price != series.settlement:
        settle_day(market, series, market.day, found)


def settle_expired(market: Market, scope: list[Series]) -> None:
    """Settles each of them that has expired and whose final price is known and not held."""
    for series in scope:
        if series.stage is Stage.EXPIRED:
            found = final.final_price(market, series)
            if found is not None and not final.objection(market, series, found):
                _settle_finally(market, series, found)


def correct_final(market: Market, series: Series) -> None:
    """If a settled series' price would now be another: rules.md#correcting-a-final-price."""
    found = final.final_price(market, series)
    old_price = series.history[-1].price_units
    if found is None or found.price == old_price or final.objection(market, series, found):
        return
    # Subscribers have dropped the symbol, so it is defined again for the length of the news.
    market.outbox.publish(instrument_updates.definition(market.now, series, market.settings))
    market.outbox.publish(PhaseChanged(market.now, series.symbol, series.phase))
    result = _mark(market, series, series.last_day, found, closed_at=old_price)
    market.outbox.publish(Delisted(market.now, series.symbol))
    fees.reclassify(market, series, found.price)
    _restate(market, result)


def _settle_finally(market: Market, series: Series, found: SettlementPrice) -> None:
    """Closes every position in cash: rules.md#final-settlement."""
    series.open_interest = 0
    result = _mark(market, series, series.last_day, found)
    for position in series.positions.values():
        if position.net:
            position.close_out()
            market.outbox.position_changed(position.account.users, series, position)
    spread_books.delist_spreads_of(market, series)
    market.retire(series)
    if market.revision.corrects_final_price:
        _keep_for_correction(market, series)
    market.outbox.publish(OpenInterest(market.now, series.symbol, 0))
    market.outbox.publish(Delisted(market.now, series.symbol))
    fees.reclassify(market, series, found.price)
    _restate(market, result)


def _keep_for_correction(market: Market, series: Series) -> None:
    """The day's result says who held what, so only its terms and prices are needed."""
    series.settled_on = market.day
    series.positions = {}
    series.book.user_orders = {}
    series.tape = market.new_tape(series.product)
    market.correctable[series.symbol] = series


def _mark(
    market: Market,
    series: Series,
    date: dt.date,
    found: SettlementPrice,
    closed_at: int | None = None,
) -> SettlementResult:
    price = found.price
    update = Settlement(market.now, series.symbol, date, price, found.method, found.source_date)
    market.outbox.publish(update)
    history = [past for past in series.history if past.date != date]
    series.history = [*history, update][-HISTORY_DAYS:]
    day = market.results.setdefault(date, {})
    earlier = day.get(series.symbol)
    if earlier is not None:
        market.outbox.add_posting(ResultSuperseded(earlier))
    marks = () if earlier is None else earlier.marks
    if closed_at is None:
        marks = mark_positions(market, series, date, price, marks)
    else:
        marks = pay_difference(market, series, closed_at, price, marks)
    result = SettlementResult(
        series.symbol,
        date,
        price_from_units(price),
        found.method,
        found.basis,
        series.tape.volume if earlier is None else earlier.volume,
        series.open_interest,
        marks,
    )
    day[series.symbol] = result
    market.outbox.add_event(Settled(market.now, result, tuple(day.values())))
    return result


def _restate(market: Market, result: SettlementResult) -> None:
    """After the day's statements, the accounts marked get new ones: rules.md#statements."""
    if market.last_statement_day == market.day:
        for mark in result.marks:
            statements.send_statement(market, market.accounts[mark.account])
