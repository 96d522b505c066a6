"""What happens when a series moves from one stage of its day to the next.

See rules.md#trading-phases.
"""

import datetime as dt

from bursa_protocol.enums import Cause
from bursa_server.market.clearing import prices, settlement
from bursa_server.market.matching import auction, continuous, reduce_only, spread_books
from bursa_server.market.output import instrument_updates
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import TRANSITIONS, Stage, StageEvent
from bursa_server.market.schedule import timetable
from bursa_server.market.schedule.order_expiry import expire_orders
from bursa_server.market.state import Market
from bursa_server.market.trading import price_limits


def transition(market: Market, series: Series, event: StageEvent) -> None:
    """Applies `event` to the series. The caller has checked `series.can_transition(event)`."""
    if event in (StageEvent.PRE_OPEN, StageEvent.OPEN) and not series.is_in_session():
        _begin_session(market, series, event)
    elif event is StageEvent.CLOSE:
        _close(market, series)
    elif event is StageEvent.EXPIRE:
        _expire(market, series)
    else:
        _change_stage(market, series, event)


def _change_stage(market: Market, series: Series, event: StageEvent) -> None:
    """Changes the series' stage. If its phase changes too, publishes the new phase."""
    old_phase = series.phase
    series.stage = TRANSITIONS[series.stage, event]
    timetable.set_timer(market, series)
    if series.phase is old_phase:
        return
    if series.stage is Stage.CONTINUOUS:
        # Continuous trading must not start with a crossed book, whichever stage came before.
        opening = auction.run_auction(market, series)
        if opening is not None:
            series.book.stop_orders.trigger(opening.price)
    market.outbox.publish(instrument_updates.phase(market.now, series))
    if series.book.reduce_only and not _trades_without_a_break(market, series):
        reduce_only.cancel_all(market, series, Cause.TRADING_STOPPED)
    auction.publish_indicative(market, series)
    spread_books.sync_with_leg(market, series)
    continuous.after_book_change(market, series)


def _trades_without_a_break(market: Market, series: Series) -> bool:
    """Returns whether the series trades continuously, or has closed and opens again at once."""
    calendar = market.calendar
    return series.stage is Stage.CONTINUOUS or (
        series.stage is Stage.AFTER_CLOSE
        and calendar.begins(calendar.after(market.day), series.product.open) == market.now
    )


def _begin_session(market: Market, series: Series, event: StageEvent) -> None:
    """Sets the day's price limits and suspends the orders outside them, then changes the stage.

    See rules.md#price-limits.
    """
    price_limits.refresh(market, series, announce=True)
    price_limits.record_reference(market, series)
    price_limits.suspend_orders_outside(market, series)
    _change_stage(market, series, event)


def _close(market: Market, series: Series) -> None:
    """Runs the closing auction, settles the series and expires its orders.

    Orders expire after the settlement, because one of them may set the price. See
    rules.md#daily-settlement-price.
    """
    closing = None if series.is_halted() else auction.run_auction(market, series)
    _change_stage(market, series, StageEvent.CLOSE)
    found = prices.daily_price(market, series, closing)
    if found is not None:
        settlement.settle_day(market, series, market.day, found)
        if found.source_date is not None and market.revision.takes_late_close:
            series.closing_quotes = prices.standing_quotes(market, series)
    series.pinned_reference = None
    series.manual_reference = None
    series.manual_settlement = None
    series.settlement_forced = False
    series.manual_limits = None
    expire_orders(market, series, market.calendar.after(market.day))
    price_limits.refresh(market, series)


def _expire(market: Market, series: Series) -> None:
    """Ends trading in the series, and settles it if its final price is known.

    See rules.md#final-settlement.
    """
    _change_stage(market, series, StageEvent.EXPIRE)
    expire_orders(market, series, dt.date.max)
    settlement.settle_expired(market, [series])
    if series.symbol in market.series:
        market.outbox.mark_price(series)
