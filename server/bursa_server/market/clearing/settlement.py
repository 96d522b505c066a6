"""Applies a settlement price: publishes it, marks positions to market and closes them at expiry."""

import datetime as dt
from typing import Final

from bursa_protocol.enums import Method
from bursa_protocol.marketdata import Settlement
from bursa_server.market.accounts.account import Account
from bursa_server.market.clearing import fees, final, prices
from bursa_server.market.clearing.account_job import AccountJob
from bursa_server.market.clearing.mark_to_market import MarkJob, accounts_to_mark
from bursa_server.market.clearing.prices import SettlementPrice
from bursa_server.market.clearing.statements import StatementJob
from bursa_server.market.matching import spread_books
from bursa_server.market.output import instrument_updates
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
    series.has_traded = series.has_traded or series.tape.last_between_accounts is not None
    series.revalue()
    market.outbox.mark_price(series)
    _reissue_statements(market, _publish_and_mark(market, series, date, found))


def apply_late_close(market: Market, series: Series) -> None:
    """Recalculates a new series' settlement price after the underlying's close for today arrives.

    This applies only if the series has already been settled from a theoretical price today. See
    rules.md#theoretical-price.
    """
    quotes = series.closing_quotes
    if quotes is None or series.stage is Stage.EXPIRED:
        return
    found = prices.held_near_index(series, prices.new_series_price(market, series, quotes))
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
    market.outbox.publish(instrument_updates.phase(market.now, series))
    marked = _publish_and_mark(market, series, series.last_day, found, closed_at=old_price)
    market.outbox.publish(instrument_updates.delisted(market.now, series))
    fees.reclassify(market, series, found.price)
    _reissue_statements(market, marked)


def _settle_at_expiry(market: Market, series: Series, found: SettlementPrice) -> None:
    """Closes every position in cash and delists the series. See rules.md#final-settlement."""
    marked = _publish_and_mark(market, series, series.last_day, found)
    series.revalue()
    market.outbox.mark_price(series)
    fees.reclassify(market, series, found.price)
    holders = [position.account for position in series.positions.values() if position.net]
    market.jobs.start(CloseOutJob(market, holders, series, market.day))
    _reissue_statements(market, marked)


class CloseOutJob(AccountJob):
    """Closes the positions in a series that was finally settled on `day`, and then delists it."""

    def __init__(
        self, market: Market, accounts: list[Account], series: Series, day: dt.date
    ) -> None:
        super().__init__(market, accounts)
        self.series = series
        self.day = day

    def apply_to(self, name: str) -> None:
        series = self.series
        position = series.positions[name]
        # The feed gets the open interest only once, when it has reached 0.
        series.open_interest -= max(position.net, 0)
        series.published_interest = series.open_interest
        position.close_out()
        self.market.note_change(position.account)
        self.market.outbox.position_changed(position.account.users, series, position)

    def finish(self) -> None:
        market, series = self.market, self.series
        spread_books.delist_spreads_of(market, series)
        market.retire(series)
        if market.revision.corrects_final_price:
            _keep_for_correction(market, series, self.day)
        market.outbox.open_interest(series)
        market.outbox.publish(instrument_updates.delisted(market.now, series))


def _keep_for_correction(market: Market, series: Series, day: dt.date) -> None:
    """Keeps a settled series' terms and prices, so that its final price can be corrected.

    Its positions can be dropped, because the day's `SettlementResult` records who held what.
    """
    series.settled_on = day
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
) -> list[Account]:
    """Publishes a price for `date`, starts to pay the variation margin, and returns who is paid.

    When a final price is corrected, `closed_at` is the price at which the positions were closed.
    """
    price = found.price
    form = Settlement.in_scale(series.scale)
    update = form(market.now, series.symbol, date, price, found.method, found.source_date)
    market.outbox.publish(update)
    history = [past for past in series.history if past.date != date]
    series.history = [*history, update][-HISTORY_DAYS:]
    earlier = market.results.get(date, {}).get(series.symbol)
    marks = () if earlier is None else earlier.marks
    result = SettlementResult(
        series.symbol,
        date,
        series.scale.from_units(price),
        found.method,
        found.basis,
        series.tape.volume if earlier is None else earlier.volume,
        0 if found.method is Method.FINAL else series.open_interest,
        marks,
        series.size.is_small,
    )
    if closed_at is None:
        accounts = accounts_to_mark(series, marks)
    else:
        accounts = [market.accounts[mark.account] for mark in marks]
    market.jobs.start(MarkJob(market, accounts, series, result, market.day, closed_at))
    return accounts


def _reissue_statements(market: Market, accounts: list[Account]) -> None:
    """Sends new statements to these accounts if today's have already been sent.

    See rules.md#statements.
    """
    if market.last_statement_day == market.day:
        market.jobs.start(StatementJob(market, accounts, market.day))
