"""What happens as a series goes from one stage to the next: rules.md#the-day."""

import datetime as dt
from typing import Final

from bursa_protocol.enums import Cause
from bursa_protocol.marketdata import PhaseChanged
from bursa_server.market.clearing import prices, settlement
from bursa_server.market.matching import auction, continuous, lifecycle, spread_books
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import TRANSITIONS, Stage, StageEvent
from bursa_server.market.state import Market
from bursa_server.market.trading import changes, price_limits

# Looked up once, since a close can need it for every order.
_EXPIRED: Final = Cause.EXPIRED


def take(market: Market, series: Series, cue: StageEvent) -> None:
    """The series must await `cue`."""
    if cue in (StageEvent.PRE_OPEN, StageEvent.OPEN) and not series.is_in_session():
        _begin_session(market, series, cue)
    elif cue is StageEvent.CLOSE:
        _close(market, series)
    elif cue is StageEvent.EXPIRE:
        _expire(market, series)
    else:
        _move(market, series, cue)


def _move(market: Market, series: Series, cue: StageEvent) -> None:
    was = series.phase
    series.stage = TRANSITIONS[series.stage, cue]
    if series.phase is was:
        return
    if series.stage is Stage.CONTINUOUS:
        # However it got here, continuous trading never starts on a crossed book.
        opening = auction.run_auction(market, series)
        if opening is not None:
            series.book.stop_orders.trigger(opening.price)
    market.outbox.publish(PhaseChanged(market.now, series.symbol, series.phase))
    auction.publish_indicative(market, series)
    spread_books.sync_with_leg(market, series)
    continuous.after_book_change(market, series)


def _begin_session(market: Market, series: Series, cue: StageEvent) -> None:
    """Orders outside the new day's limits leave the book first: rules.md#price-limits."""
    price_limits.refresh(market, series, announce=True)
    price_limits.record_reference(market, series)
    price_limits.suspend_orders_outside(market, series)
    _move(market, series, cue)


def _close(market: Market, series: Series) -> None:
    """Orders expire last, since one of them may give the price: rules.md#daily-settlement-price."""
    closing = None if series.is_halted() else auction.run_auction(market, series)
    _move(market, series, StageEvent.CLOSE)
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


def expire_orders(market: Market, series: Series, next_day: dt.date) -> None:
    """Cancels those that do not live to `next_day`: rules.md#validity."""
    for order in series.book.live_orders():
        if order.until is None or order.until < next_day:
            lifecycle.cancel(market, series, order, _EXPIRED)


def _expire(market: Market, series: Series) -> None:
    """rules.md#final-settlement"""
    _move(market, series, StageEvent.EXPIRE)
    changes.cancel_orders(market, [series], None, None, Cause.LAST_TRADING_DAY)
    settlement.settle_expired(market, [series])
