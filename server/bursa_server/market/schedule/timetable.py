"""Decides when each scheduled step is due. See rules.md#trading-phases."""

from bursa_server.market.jobs.step_kind import StepKind
from bursa_server.market.jobs.timers import NEVER
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import Stage, StageEvent
from bursa_server.market.state import Market


def set_timer(market: Market, series: Series) -> None:
    """Sets the series' timer. It must be called whenever the series' stage or dates change."""
    time = next_transition(market, series)
    market.timers.set(StepKind.TRANSITION, series.symbol, time, series.listing_number)
    if series.perpetual is not None:
        # Funding comes before every other step of its instant, and those have positive ranks.
        time = NEVER if series.stage is Stage.EXPIRED else series.perpetual.next_funding
        market.timers.set(StepKind.FUNDING, series.symbol, time)


def set_all_timers(market: Market) -> None:
    """Sets every timer again, after the calendar or the products' hours have changed."""
    for series in market.series.values():
        set_timer(market, series)


def next_transition(market: Market, series: Series) -> int:
    """Returns the time of the series' next step in this session, or `NEVER`."""
    return min([time for _, time in _scheduled_events(market, series)], default=NEVER)


def next_event(market: Market, series: Series) -> StageEvent:
    """Returns what the series does at `next_transition`."""
    events = _scheduled_events(market, series)
    first = min([time for _, time in events])
    return next(event for event, time in events if time == first)


def end_of_day(market: Market) -> int:
    """Returns the time at which the last product closes in the current session."""
    return market.calendar.ends(market.day, market.last_close())


def statements_time(market: Market) -> int:
    """Returns when today's statements are due, or `NEVER` if none are. See rules.md#statements."""
    if market.last_statement_day == market.day or not market.calendar.is_trading_day(market.day):
        return NEVER
    return end_of_day(market)


def next_day_start(market: Market) -> int:
    return market.calendar.start_of(market.calendar.after(market.day))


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
