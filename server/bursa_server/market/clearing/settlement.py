"""Applies a settlement price: publishes it, marks positions to market and closes them at expiry."""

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
    """Applies a daily settlement price. A second call for the same date corrects the first.

    See rules.md#daily-settlement-price.
    """
    series.settlement = found.price
    series.needs_theoretical_price = found.method is Method.THEORETICAL
    series.revalue()
    _reissue_statements(market, _publish_and_mark(market, series, date, found))


def apply_late_close(market: Market, series: Series) -> None:
    """Recalculates a new series' settlement price after the underlying's close for today arrives.

    This applies only if the series has already been settled from a theoretical price today. See
    rules.md#theoretical-price.
    """
    quotes = series.closing_quotes
    if quotes is None or series.stage is Stage.EXPIRED:
        return
    found = prices.new_series_price(market, series, quotes)
    if found is not None and found.price != series.settlement:
        settle_day(market, series, market.day, found)


def settle_expired(market: Market, scope: list[Series]) -> None:
    """Settles each expired series in `scope` whose final price is known and is not held back."""
    for series in scope:
        if series.stage is Stage.EXPIRED:
            found = final.final_price(market, series)
            if found is not None and not final.hold_reason(market, series, found):
                _settle_at_expiry(market, series, found)


def correct_final_price(market: Market, series: Series) -> None:
    """Corrects a settled series' final price if the current inputs give a different one.

    See rules.md#correcting-a-final-price.
    """
    found = final.final_price(market, series)
    old_price = series.history[-1].price_units
    if found is None or found.price == old_price or final.hold_reason(market, series, found):
        return
    # Subscribers have already dropped the symbol, so it is defined again for this correction and
    # then delisted again.
    market.outbox.publish(instrument_updates.definition(market.now, series, market.settings))
    market.outbox.publish(PhaseChanged(market.now, series.symbol, series.phase))
    result = _publish_and_mark(market, series, series.last_day, found, closed_at=old_price)
    market.outbox.publish(Delisted(market.now, series.symbol))
    fees.reclassify(market, series, found.price)
    _reissue_statements(market, result)


def _settle_at_expiry(market: Market, series: Series, found: SettlementPrice) -> None:
    """Closes every position in cash and delists the series. See rules.md#final-settlement."""
    series.open_interest = 0
    result = _publish_and_mark(market, series, series.last_day, found)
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
    _reissue_statements(market, result)


def _keep_for_correction(market: Market, series: Series) -> None:
    """Keeps a settled series' terms and prices, so that its final price can be corrected.

    Its positions can be dropped, because the day's `SettlementResult` records who held what.
    """
    series.settled_on = market.day
    series.positions = {}
    series.book.user_orders = {}
    series.tape = market.new_tape(series.product)
    market.correctable[series.symbol] = series


def _publish_and_mark(
    market: Market,
    series: Series,
    date: dt.date,
    found: SettlementPrice,
    closed_at: int | None = None,
) -> SettlementResult:
    """Publishes a price, pays the variation margin and records the result for `date`.

    When a final price is corrected, `closed_at` is the price at which the positions were closed.
    """
    price = found.price
    update = Settlement(market.now, series.symbol, date, price, found.method, found.source_date)
    market.outbox.publish(update)
    history = [past for past in series.history if past.date != date]
    series.history = [*history, update][-HISTORY_DAYS:]
    day_results = market.results.setdefault(date, {})
    earlier = day_results.get(series.symbol)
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
    day_results[series.symbol] = result
    market.outbox.add_event(Settled(market.now, result, tuple(day_results.values())))
    return result


def _reissue_statements(market: Market, result: SettlementResult) -> None:
    """Sends new statements to the accounts in `result` if today's have already been sent.

    See rules.md#statements.
    """
    if market.last_statement_day == market.day:
        for mark in result.marks:
            statements.send_statement(market, market.accounts[mark.account])
