"""What the clock sets off: phases, auctions, the close, statements and the change of day."""

import datetime as dt
from typing import Final

from bursa_protocol.enums import Cause, Phase
from bursa_protocol.marketdata import DayEnded, Delisted, PhaseChanged
from bursa_protocol.reports import SessionEnded
from bursa_server.market import book, clearing, publish, reference
from bursa_server.market.auction import Uncrossing
from bursa_server.market.calendar import SECOND, session_of
from bursa_server.market.dispatch import cancel_orders
from bursa_server.market.listing import list_due
from bursa_server.market.market import NEVER, Market
from bursa_server.market.matching import finish, hold_auction, publish_indicative
from bursa_server.market.pricing import daily_price
from bursa_server.market.records import Listing
from bursa_server.market.series import Series, Tape
from bursa_server.market.settlement import settle_day, settle_expired

# Each stage, the product's hour that ends it, and the stage that follows.
STAGES: Final = {
    Phase.CLOSED: ("pre_open", Phase.PRE_OPEN),
    Phase.PRE_OPEN: ("open", Phase.CONTINUOUS),
    Phase.CONTINUOUS: ("pre_close", Phase.PRE_CLOSE),
    Phase.PRE_CLOSE: ("close", Phase.CLOSED),
}
# The clock stops on 2097-01-01, before symbols' two-digit years would repeat.
_END_OF_TIME: Final = 4_007_836_800 * SECOND
_RETIRED_DAYS: Final = 200
_ABANDONED_DAYS: Final = 366


def advance(market: Market, time: int) -> None:
    """Takes every step due up to `time`, in order, each stamped with its own instant."""
    if time > _END_OF_TIME:
        time = _END_OF_TIME
    while market.next_step <= time:
        market.set_time(max(market.now, market.next_step))
        _step(market)
        reschedule(market)
    if time > market.now:
        market.set_time(time)


def reschedule(market: Market) -> None:
    times = [_next_midnight(market), _statements_due(market)]
    for series in market.series.values():
        times.append(_stage_ends(market, series))
        times.append(_expires(market, series))
        times.append(series.listing.reopens_at or NEVER)
    market.next_step = min(times)


def end_of_day(market: Market) -> int:
    close = max([product.close for product in market.products()], default=dt.time(16, 30))
    return market.calendar.instant(market.day, close)


def phase_of(listing: Listing) -> Phase:
    if listing.stage in (Phase.CLOSED, Phase.AWAITING_FINAL):
        return listing.stage
    if listing.halted:
        return Phase.HALTED
    if listing.reopens_at and listing.stage is Phase.CONTINUOUS:
        return Phase.REOPENING
    return listing.stage


def show_phase(market: Market, series: Series) -> None:
    """Moves a series to the phase that its listing now implies."""
    phase = phase_of(series.listing)
    if phase is series.phase:
        return
    if phase is Phase.CONTINUOUS:
        # However it got here, continuous trading never starts on a crossed book.
        hold_auction(market, series, triggers=True)
    series.phase = phase
    market.out.updates.append(PhaseChanged(market.now, series.symbol, phase))
    publish_indicative(market, series)
    finish(market, series)


def _next_midnight(market: Market) -> int:
    return market.calendar.instant(market.calendar.after(market.day), dt.time())


def _statements_due(market: Market) -> int:
    if market.stated_on == market.day or not market.calendar.is_trading_day(market.day):
        return NEVER
    return end_of_day(market)


def _stage_ends(market: Market, series: Series) -> int:
    listing = series.listing
    if listing.stage not in STAGES or listing.closed_on == market.day:
        return NEVER
    if not market.calendar.is_trading_day(market.day):
        return NEVER
    return market.calendar.instant(market.day, getattr(series.product, STAGES[listing.stage][0]))


def _expires(market: Market, series: Series) -> int:
    listing = series.listing
    if listing.stage is Phase.AWAITING_FINAL or listing.last_day > market.day:
        return NEVER
    return market.calendar.instant(listing.last_day, series.product.last_day_close)


def _step(market: Market) -> None:
    """Takes the steps due at `next_step`, which is behind `now` only on a late start."""
    due = market.next_step
    for series in list(market.series.values()):
        if _expires(market, series) <= due:
            _expire(market, series)
        elif _stage_ends(market, series) <= due:
            _next_stage(market, series)
        elif 0 < series.listing.reopens_at <= due:
            series.listing.reopens_at = 0
            show_phase(market, series)
    if _statements_due(market) <= due:
        market.stated_on = market.day
        for account in market.accounts.values():
            clearing.send_statement(market, account)
    if _next_midnight(market) <= due:
        _begin_day(market, market.calendar.after(market.day))


def _next_stage(market: Market, series: Series) -> None:
    listing = series.listing
    listing.stage = STAGES[listing.stage][1]
    if listing.stage is Phase.CLOSED:
        _close(market, series)
        return
    if listing.stage is Phase.PRE_OPEN:
        reference.refresh(market, series, announce=True)
    show_phase(market, series)


def _close(market: Market, series: Series) -> None:
    listing = series.listing
    auction: Uncrossing | None = None
    if not listing.halted:
        auction = hold_auction(market, series, triggers=False)
    listing.reopens_at = 0
    show_phase(market, series)
    finding = daily_price(market, series, auction)
    if finding is not None:
        settle_day(market, series, finding)
    listing.closed_on = market.day
    listing.manual_reference = 0
    listing.manual_settlement = 0
    listing.manual_limits = None
    _expire_orders(market, series, market.calendar.after(market.day))
    reference.refresh(market, series)


def _expire_orders(market: Market, series: Series, next_day: dt.date) -> None:
    ordinal = next_day.toordinal()
    for order in series.orders():
        if order.until < ordinal:
            book.cancel(market, series, order, Cause.EXPIRED)


def _expire(market: Market, series: Series) -> None:
    series.listing.stage = Phase.AWAITING_FINAL
    series.listing.reopens_at = 0
    show_phase(market, series)
    cancel_orders(market, [series], None, None, Cause.LAST_TRADING_DAY)
    settle_expired(market)


def _begin_day(market: Market, day: dt.date) -> None:
    session = session_of(day)
    for user in market.users.values():
        market.out.tell(user, SessionEnded(market.now, session))
    market.out.updates.append(DayEnded(market.now, session))
    market.turn_session(session)
    previous = market.day
    market.day = day
    _delist_abandoned(market)
    _forget_old_days(market, previous)
    for series in market.series.values():
        if series.listing.stage is not Phase.AWAITING_FINAL:
            series.tape = Tape(market.settings.rules.settlement_trades)
        market.out.updates.extend(publish.introduction(market, series))
        # A closure declared after the last close can leave orders past their date.
        _expire_orders(market, series, day)
        reference.refresh(market, series)
    for root in market.settings.products:
        list_due(market, root)


def _delist_abandoned(market: Market) -> None:
    """An expired series with nothing to pay does not wait for its final price for ever."""
    for series in list(market.series.values()):
        listing = series.listing
        overdue = (market.day - listing.last_day).days > _ABANDONED_DAYS
        if overdue and not any(held.net or held.cost for held in series.positions.values()):
            del market.series[series.symbol]
            market.retired[listing.root, listing.expiry] = listing.last_day
            market.out.updates.append(Delisted(market.now, series.symbol))


def _forget_old_days(market: Market, previous: dt.date) -> None:
    """Keeps the results that a final price may still join, and what listing looks back on."""
    open_days = [previous] + [series.listing.last_day for series in market.series.values()]
    market.results = {date: day for date, day in market.results.items() if date in open_days}
    oldest = market.day - dt.timedelta(days=_RETIRED_DAYS)
    market.retired = {key: last for key, last in market.retired.items() if key[1] >= oldest}
