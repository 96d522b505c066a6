"""When each scheduled step is due: rules.md#the-day."""

import datetime as dt
from typing import Final

from bursa_server.market.clearing import statements
from bursa_server.market.matching import spread_books
from bursa_server.market.products.calendar import SECOND
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import StageEvent
from bursa_server.market.schedule import day_change, steps
from bursa_server.market.state import NEVER, Market

# The clock stops on 2097-01-01, before symbols' two-digit years would repeat.
_END_OF_TIME: Final = 4_007_836_800 * SECOND


def advance(market: Market, time: int) -> None:
    """Takes every step due up to `time`, in order, each stamped with its own instant."""
    if time > _END_OF_TIME:
        time = _END_OF_TIME
    while market.next_step <= time:
        market.set_time(max(market.now, market.next_step))
        listings = market.listings_version
        _step(market)
        if market.listings_version != listings:
            spread_books.update_listings(market)
        reschedule(market)
    if time > market.now:
        market.set_time(time)


def reschedule(market: Market) -> None:
    times = [_next_day(market), _statements_due(market)]
    for series in market.series.values():
        times.extend([time for _, time in _cues(market, series)])
    market.next_step = min(times)


def end_of_day(market: Market) -> int:
    closes = {product.close for product in market.products()} or {dt.time(16, 30)}
    return max([market.calendar.ends(market.day, close) for close in closes])


def _step(market: Market) -> None:
    """Takes the steps due at `next_step`, which is behind `now` only on a late start."""
    due = market.next_step
    market.event_number += 1
    for series in list(market.series.values()):
        cues = _due(market, series, due)
        if cues:
            steps.take(market, series, cues[0])
    states, turns = _statements_due(market) <= due, _next_day(market) <= due
    # Where the clocks skip an hour, a series can have several steps at its day's last instant.
    if (states or turns) and any(_due(market, each, due) for each in market.series.values()):
        return
    if states:
        market.last_statement_day = market.day
        for account in market.accounts.values():
            statements.send_statement(market, account)
    if turns:
        day_change.begin_day(market, market.calendar.after(market.day))


def _due(market: Market, series: Series, time: int) -> list[StageEvent]:
    return [cue for cue, instant in _cues(market, series) if instant <= time]


def _cues(market: Market, series: Series) -> list[tuple[StageEvent, int]]:
    """What the series awaits today, and when. Of several that are due, the first counts."""
    product = series.product
    calendar = market.calendar
    day = market.day
    cues: list[tuple[StageEvent, int]] = []
    is_last_day = series.last_day <= day
    if is_last_day and series.can_transition(StageEvent.EXPIRE):
        cues.append((StageEvent.EXPIRE, calendar.ends(series.last_day, product.last_day_close)))
    if calendar.is_trading_day(day):
        for cue, hour in [(StageEvent.PRE_OPEN, product.pre_open), (StageEvent.OPEN, product.open)]:
            if hour is not None and series.can_transition(cue):
                cues.append((cue, calendar.begins(day, hour)))
        for cue, hour in [
            (StageEvent.PRE_CLOSE, product.pre_close),
            (StageEvent.CLOSE, product.close),
        ]:
            if hour is not None and series.can_transition(cue) and not is_last_day:
                cues.append((cue, calendar.ends(day, hour)))
    if series.can_transition(StageEvent.END_OF_CALL):
        cues.append((StageEvent.END_OF_CALL, series.reopens_at))
    return cues


def _next_day(market: Market) -> int:
    return market.calendar.start_of(market.calendar.after(market.day))


def _statements_due(market: Market) -> int:
    """rules.md#statements"""
    if market.last_statement_day == market.day or not market.calendar.is_trading_day(market.day):
        return NEVER
    return end_of_day(market)
