"""Decides when each scheduled step is due, and takes the steps in order.

See rules.md#trading-phases.
"""

import datetime as dt
from typing import Final

from bursa_protocol.message import SECOND
from bursa_server.market.clearing import statements
from bursa_server.market.matching import spread_books
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import StageEvent
from bursa_server.market.schedule import day_change, steps
from bursa_server.market.state import NEVER, Market

# The clock stops on 2097-01-01, before the two-digit years in symbols would repeat.
_END_OF_TIME: Final = 4_007_836_800 * SECOND


def advance(market: Market, time: int) -> None:
    """Moves the market's clock to `time`, taking each step on the way at its own scheduled time."""
    if time > _END_OF_TIME:
        time = _END_OF_TIME
    while market.next_step <= time:
        market.set_time(max(market.now, market.next_step))
        listings_version = market.listings_version
        _take_due_steps(market)
        if market.listings_version != listings_version:
            spread_books.update_listings(market)
        reschedule(market)
    if time > market.now:
        market.set_time(time)


def reschedule(market: Market) -> None:
    """Recalculates `market.next_step`. This visits every series."""
    times = [_next_day_start(market), _statements_time(market)]
    for series in market.series.values():
        times.extend([time for _, time in _scheduled_events(market, series)])
    market.next_step = min(times)


def end_of_day(market: Market) -> int:
    """Returns the time at which the last product closes in the current session."""
    closes = {product.close for product in market.products()} or {dt.time(16, 30)}
    return max([market.calendar.ends(market.day, close) for close in closes])


def _take_due_steps(market: Market) -> None:
    """Takes the steps that are due at `market.next_step`.

    That time is in the past only if the market is catching up, as it does after a late start.
    """
    due = market.next_step
    market.match_event += 1
    for series in list(market.series.values()):
        events = _due_events(market, series, due)
        if events:
            market.match_event += market.revision.separates_series_steps
            steps.transition(market, series, events[0])
    sends_statements = _statements_time(market) <= due
    changes_day = _next_day_start(market) <= due
    # When daylight saving skips an hour, a series can have several steps at the last instant of its
    # day. All of them must come before the statements and the next day.
    ends_day = sends_statements or changes_day
    if ends_day and any(_due_events(market, series, due) for series in market.series.values()):
        return
    if sends_statements:
        market.last_statement_day = market.day
        for account in market.accounts.values():
            statements.send_statement(market, account)
    if changes_day:
        day_change.begin_day(market, market.calendar.after(market.day))


def _due_events(market: Market, series: Series, time: int) -> list[StageEvent]:
    return [event for event, instant in _scheduled_events(market, series) if instant <= time]


def _scheduled_events(market: Market, series: Series) -> list[tuple[StageEvent, int]]:
    """Returns the events that the series can take next, each with its scheduled time.

    If several are due at once, the first in the list is taken.
    """
    product = series.product
    calendar = market.calendar
    day = market.day
    events: list[tuple[StageEvent, int]] = []
    is_last_day = series.last_day <= day
    if is_last_day and series.can_transition(StageEvent.EXPIRE):
        events.append((StageEvent.EXPIRE, calendar.ends(series.last_day, product.last_day_close)))
    if calendar.is_trading_day(day):
        for event, hour in [
            (StageEvent.PRE_OPEN, product.pre_open),
            (StageEvent.OPEN, product.open),
        ]:
            if hour is not None and series.can_transition(event):
                events.append((event, calendar.begins(day, hour)))
        for event, hour in [
            (StageEvent.PRE_CLOSE, product.pre_close),
            (StageEvent.CLOSE, product.close),
        ]:
            if hour is not None and series.can_transition(event) and not is_last_day:
                events.append((event, calendar.ends(day, hour)))
    if series.can_transition(StageEvent.END_OF_CALL):
        events.append((StageEvent.END_OF_CALL, series.reopens_at))
    return events


def _next_day_start(market: Market) -> int:
    return market.calendar.start_of(market.calendar.after(market.day))


def _statements_time(market: Market) -> int:
    """Returns when today's statements are due, or `NEVER` if none are. See rules.md#statements."""
    if market.last_statement_day == market.day or not market.calendar.is_trading_day(market.day):
        return NEVER
    return end_of_day(market)
