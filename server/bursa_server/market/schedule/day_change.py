"""The change from one trading day to the next, which also ends the session.

The change comes at midnight, unless the market's `day_starts` setting moves it to the evening
before. See rules.md#calendar-and-series.
"""

import datetime as dt
from typing import Final

from bursa_protocol.marketdata import DayEnded
from bursa_protocol.reports import SessionEnded
from bursa_server.market.clearing import final
from bursa_server.market.matching import spread_books
from bursa_server.market.output import instrument_updates
from bursa_server.market.products.calendar import session_of
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread
from bursa_server.market.products.stages import Stage, StageEvent
from bursa_server.market.products.tape import Tape
from bursa_server.market.schedule import steps, timetable
from bursa_server.market.schedule.order_expiry import expire_orders
from bursa_server.market.state import Market
from bursa_server.market.trading import price_limits

# How long an expired series is remembered, so that it is not listed a second time.
_RETIRED_DAYS: Final = 200
_ABANDONED_DAYS: Final = 366


def begin_day(market: Market, day: dt.date) -> None:
    """Ends the current session and starts that of `day`.

    The caller must then begin the day of each series and spread, and list the series that are due.
    """
    session = session_of(day)
    for user in market.users.values():
        market.outbox.send(user, SessionEnded(market.now, session))
    market.outbox.publish(DayEnded(market.now, session))
    market.outbox.start_session(session)
    previous = market.day
    market.day = day
    _delist_abandoned(market)
    _forget_old_days(market, previous)


def begin_series(market: Market, series: Series) -> None:
    """Starts a series' new day, and introduces the series to the new session's feed."""
    series.closing_quotes = None
    if series.can_transition(StageEvent.NEW_DAY):
        steps.transition(market, series, StageEvent.NEW_DAY)
    else:
        timetable.set_timer(market, series)
    if series.stage is not Stage.EXPIRED:
        series.tape = market.new_tape(series.product)
    for update in instrument_updates.initial_updates(market.now, series, market.settings):
        market.outbox.publish(update)
    # If a closure was declared after the last close, some orders may be past their last date.
    expire_orders(market, series, market.day)
    price_limits.refresh(market, series)


def begin_spread(market: Market, spread: Spread) -> None:
    spread.tape = Tape(1)
    market.outbox.publish(instrument_updates.spread_definition(market.now, spread))


def _delist_abandoned(market: Market) -> None:
    """Delists each series that has waited over a year for its final price and has nothing to pay.

    See rules.md#final-settlement.
    """
    for series in list(market.series.values()):
        overdue = (market.day - series.last_day).days > _ABANDONED_DAYS
        positions = series.positions.values()
        if overdue and not any(position.net or position.cost for position in positions):
            spread_books.delist_spreads_of(market, series)
            market.retire(series)
            market.outbox.publish(instrument_updates.delisted(market.now, series))


def _forget_old_days(market: Market, previous: dt.date) -> None:
    """Drops the results and the expired series that are no longer needed.

    A day's results are kept while a late or corrected price can still be added to them.
    """
    market.correctable = {series.symbol: series for series in final.correctable_series(market)}
    unfinished = [*market.series.values(), *market.correctable.values()]
    kept_days = {previous} | {series.last_day for series in unfinished}
    if market.revision.keeps_last_close:
        kept_days.add(market.calendar.before(market.day))
    market.results = {date: day for date, day in market.results.items() if date in kept_days}
    oldest = market.day - dt.timedelta(days=_RETIRED_DAYS)
    market.retired = {key: last for key, last in market.retired.items() if key[1] >= oldest}
