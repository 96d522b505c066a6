"""Takes the scheduled steps that are due, whole or in slices. See rules.md#long-steps.

`take_unit` decides the order of all the work at one instant. It looks only at the market's state,
so it continues in the same way after a snapshot has been restored.
"""

from typing import Final

from bursa_protocol.message import SECOND
from bursa_server.market.clearing.statements import StatementJob
from bursa_server.market.jobs.job_queue import NO_ALLOWANCE
from bursa_server.market.jobs.step_kind import StepKind
from bursa_server.market.liquidation.check import start_check
from bursa_server.market.matching import spread_books
from bursa_server.market.risk.work_limits import UNLIMITED
from bursa_server.market.schedule import day_change, timetable
from bursa_server.market.schedule.step_job import StepJob
from bursa_server.market.state import Market

# The clock stops on 2097-01-01, before the two-digit years in symbols would repeat.
END_OF_TIME: Final = 4_007_836_800 * SECOND


def advance(market: Market, time: int) -> None:
    """Moves the market's clock to `time`, taking each step on the way at its own scheduled time."""
    time = min(max(time, market.now), END_OF_TIME)
    while market.next_step <= time:
        market.set_time(market.next_step)
        market.jobs.allowance = UNLIMITED if market.jobs.is_empty() else NO_ALLOWANCE
        while take_unit(market):
            pass
        update_next_step(market)
    market.set_time(time)


def take_slice(market: Market, time: int, at_once: int, max_units: int, max_work: int) -> int:
    """Takes units of the work that is due first, if that is by `time`, and returns their number.

    It stops at `max_units`, at `max_work`, or when the work of that one instant is done. The first
    slice of an instant runs jobs on the spot until they have visited `at_once` accounts and orders,
    so that a small exchange's messages come in the same order as they do without slices.
    """
    if market.next_step > min(max(time, market.now), END_OF_TIME):
        return 0
    market.jobs.allowance = NO_ALLOWANCE if market.has_unfinished_step() else at_once
    market.set_time(market.next_step)
    work_limit = market.outbox.work() + max_work
    units = 0
    while units < max_units and market.outbox.work() < work_limit and take_unit(market):
        units += 1
    update_next_step(market)
    return units


def take_unit(market: Market) -> bool:
    """Does the next unit of the work that is due, and returns False if there was none.

    A slice can end after any unit, so each unit is an event on the feed.
    """
    was_taken = _take_next_unit(market)
    market.outbox.end_event()
    return was_taken


def _take_next_unit(market: Market) -> bool:
    job = market.jobs.next_for_products()
    if job is None:
        if _end_day(market) or _queue_steps(market):
            return True
        job = market.jobs.next_other()
        if job is None and market.watchlist.check_time <= market.now:
            start_check(market)
            return True
    if job is not None:
        job.take_unit()
    return job is not None


def update_next_step(market: Market) -> None:
    """Recalculates `market.next_step`, after anything that may have changed what is due."""
    time = min(market.timers.first_time, day_end_time(market), market.watchlist.check_time)
    is_busy = not market.jobs.is_empty() or len(spread_books.roots_to_update(market)) > 0
    market.next_step = market.now if is_busy else max(time, market.now)


def day_end_time(market: Market) -> int:
    """Returns the time of the day's statements if they are to come, or else of the next day."""
    return min(timetable.statements_time(market), timetable.next_day_start(market))


def _end_day(market: Market) -> bool:
    """Starts the statements or the next day if that is due, and returns whether it was."""
    time = day_end_time(market)
    # When daylight saving skips an hour, a series can have several steps at the last instant of its
    # day. All of them must come before the statements and the next day.
    if time > market.now or time >= market.timers.first_time:
        return False
    if time == timetable.statements_time(market):
        market.last_statement_day = market.day
        market.jobs.start(StatementJob(market, [*market.accounts.values()], market.day))
        return True
    day_change.begin_day(market, market.calendar.after(market.day))
    _queue(market, StepKind.BEGIN_SERIES, list(market.series))
    _queue(market, StepKind.BEGIN_SPREAD, list(market.spreads))
    _queue(market, StepKind.LIST_DUE, list(market.settings.products))
    _queue(market, StepKind.LIST_PLANNED, [""])
    return True


def _queue_steps(market: Market) -> bool:
    """Queues the steps that are due next, and returns whether there were any."""
    roots = spread_books.roots_to_update(market)
    if roots:
        _queue(market, StepKind.LIST_SPREADS, roots)
        return True
    if market.timers.first_time > market.now:
        return False
    market.match_event += 1
    # Each step moves or cancels its own timer.
    for kind, name in market.timers.earliest():
        _queue(market, kind, [name])
    return True


def _queue(market: Market, kind: StepKind, names: list[str]) -> None:
    market.outbox.orders_examined += len(names)
    for name in names:
        market.jobs.add(StepJob(market, kind, name))
