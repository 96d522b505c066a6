"""Decides which series are listed, and their last trading days. See rules.md#calendar-and-series.

A `month` in this module is a month number, as `calendar.month_of` returns it.
"""

import datetime as dt
from typing import Final

from bursa_protocol.symbols import Symbol
from bursa_server.market.clearing import fees, funding
from bursa_server.market.inputs.expiry import named_day
from bursa_server.market.inputs.settings import ProductSpec
from bursa_server.market.inputs.values import LAST_DATE, OperatorError
from bursa_server.market.output import instrument_updates
from bursa_server.market.output.events import Listed
from bursa_server.market.products.calendar import NO_EXPIRY, days_of, month_of, symbol_of
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import Stage
from bursa_server.market.schedule import timetable
from bursa_server.market.state import Market
from bursa_server.market.trading import price_limits, reference_price

MAX_DAYS_PAST_EXPIRY: Final = 30


def list_due(market: Market, root: str) -> None:
    """Lists any of the product's nearest series that are not listed yet."""
    product = market.settings.products[root]
    is_due = product.perpetual and _has_begun(market, product)
    if is_due and _known_expiry(market, root, month_of(NO_EXPIRY)) is None:
        _list_series(market, root, NO_EXPIRY)
    for month in _nearest_months(market, root):
        if _known_expiry(market, root, month) is None:
            _list_series(market, root, _expiry_in(market, product, month))


def list_extra(market: Market, symbol: str, first_day: dt.date | None) -> None:
    """Lists an extra series for the operator, at once or when the session of `first_day` begins."""
    if symbol in market.series:
        raise OperatorError(f"{symbol} is already listed")
    today = market.today()
    if first_day is not None and (
        first_day < today or not market.calendar.is_trading_day(first_day)
    ):
        raise OperatorError(f"the first day must be a trading day from {today} on, not {first_day}")
    start = first_day or today
    allowed: dict[str, tuple[str, dt.date]] = {}
    for root, product in market.settings.products.items():
        nearest = _nearest_months(market, root)
        for month in [nearest[-1] + ahead * _months_apart(product) for ahead in (1, 2) if nearest]:
            expiry = _expiry_in(market, product, month)
            is_new = _known_expiry(market, root, month) is None
            in_a_year = (start.year + 1, start.month, start.day)
            if (expiry.year, expiry.month, expiry.day) <= in_a_year and is_new:
                allowed[symbol_of(root, expiry)] = (root, expiry)
        is_manual = not product.series and not product.perpetual
        if is_manual and (month := _month_named(symbol, root, product)):
            expiry = _expiry_in(market, product, month)
            if _known_expiry(market, root, month) is None:
                allowed[symbol_of(root, expiry)] = (root, expiry)
    if symbol not in allowed:
        raise OperatorError(
            f"{symbol!r} is not one of a product's next two series within 12 months; "
            f"those are {', '.join(allowed) or 'all listed'}"
        )
    root, expiry = allowed[symbol]
    if start > expiry:
        raise OperatorError(f"{symbol} expires on {expiry}, before that first day")
    if start > today:
        if (root, expiry) not in market.planned:
            _drop_plan(market, root, month_of(expiry))
        market.planned[root, expiry] = start
    else:
        _list_series(market, root, expiry)


def list_planned(market: Market) -> None:
    """Lists the extra series whose first day has come, and drops plans that no longer apply."""
    for (root, expiry), first_day in list(market.planned.items()):
        if root not in market.settings.products or expiry < market.day:
            del market.planned[root, expiry]
        elif first_day <= market.day:
            _list_series(market, root, expiry)


def _month_named(symbol: str, root: str, product: ProductSpec) -> int:
    """Returns the month in a symbol, or 0 if the symbol cannot be one of the product's series."""
    try:
        parts = Symbol.parse(symbol)
        date = dt.date(parts.year, parts.month, 1)
    except ValueError:
        return 0
    is_valid = parts.root == root and date <= LAST_DATE and not date.month % _months_apart(product)
    return month_of(date) if is_valid else 0


def _drop_plan(market: Market, root: str, month: int) -> None:
    for expiry in days_of(month):
        market.planned.pop((root, expiry), None)


def _has_begun(market: Market, product: ProductSpec) -> bool:
    return product.first_day is None or market.today() >= product.first_day


def _months_apart(product: ProductSpec) -> int:
    return 1 if product.months == "monthly" else 3


def _expiry_in(market: Market, product: ProductSpec, month: int) -> dt.date:
    days = days_of(month)
    expiry = named_day(product.expiry, days)
    for _ in range(product.expiry_days_before):
        expiry = market.calendar.before(expiry)
    # The symbol names the month of the expiry, so that must not change.
    return max(expiry, days[0])


def _known_expiry(market: Market, root: str, month: int) -> dt.date | None:
    """Returns the expiry date of the month's series, if it is listed or was listed recently.

    A series keeps its expiry date if the rule or the calendar is edited, so it may be any day.
    """
    for series in market.series_of(root):
        if month_of(series.expiry) == month:
            return series.expiry
    return next((date for date in days_of(month) if (root, date) in market.retired), None)


def _nearest_months(market: Market, root: str) -> list[int]:
    """Returns the months whose series should be listed now."""
    product = market.settings.products[root]
    today = market.today()
    if product.perpetual or not _has_begun(market, product):
        return []
    months: list[int] = []
    apart = _months_apart(product)
    # Start at the last month of this quarter or, for a monthly product, at this month.
    month = month_of(market.day) // apart * apart + apart - 1
    while len(months) < product.series:
        known = _known_expiry(market, root, month)
        if known is not None:
            # A series counts until the session after its expiry, even if its last day was moved.
            counts = known >= market.day
        else:
            counts = market.calendar.on_or_before(_expiry_in(market, product, month)) >= today
        if counts:
            months.append(month)
        month += apart
    return months


def _list_series(market: Market, root: str, expiry: dt.date) -> None:
    product = market.settings.products[root]
    tape = market.new_tape(product)
    last_day = market.calendar.on_or_before(expiry)
    series = Series(root, expiry, last_day, product, tape, market.revision)
    series.splits = len(market.underlyings[root].splits)
    _drop_plan(market, root, month_of(expiry))
    if market.now >= market.calendar.ends(market.day, product.close):
        series.stage = Stage.AFTER_CLOSE
    fees.set_fee(market, series)
    add_series(market, series)


def add_series(market: Market, series: Series) -> None:
    """Adds a series to the market under its current symbol, and announces it on the feed."""
    market.add(series)
    funding.set_next_time(market, series)
    timetable.set_timer(market, series)
    series.set_index(market.underlyings[series.root].index)
    series.reference = reference_price.for_next_close(market, series)
    price_limits.compute(series)
    series.revalue()
    series.update_published_mark()
    market.outbox.add_event(Listed(market.now, series.symbol, market.today(), series.expiry))
    for update in instrument_updates.initial_updates(market.now, series, market.settings):
        market.outbox.publish(update)


def move_last_day(market: Market, series: Series, date: dt.date) -> None:
    """Moves a series' last trading day to a date that the operator chose."""
    if not market.calendar.is_trading_day(date):
        raise OperatorError(f"{date} is not a trading day")
    if market.calendar.ends(date, series.product.last_day_close) <= market.now:
        raise OperatorError(f"trading on {date} would have ended already: choose a later date")
    latest = series.expiry + dt.timedelta(days=MAX_DAYS_PAST_EXPIRY)
    if date > latest:
        raise OperatorError(f"the last trading day of {series.symbol} cannot be after {latest}")
    series.moved_to = date
    _set_last_day(market, series, date)


def move_last_days_off_closures(market: Market) -> None:
    """Moves each last trading day that has become a closure to the trading day before it."""
    for series in market.series.values():
        last_day = market.calendar.on_or_before(series.last_day)
        if last_day != series.last_day and series.stage is not Stage.EXPIRED:
            _set_last_day(market, series, last_day)


def reopen_days(market: Market, dates: set[dt.date]) -> None:
    """Makes `dates` trading days, and restores the last trading days that they had moved."""
    calendar = market.calendar
    live = [series for series in market.series.values() if series.stage is not Stage.EXPIRED]
    movable = [s for s in live if s.last_day == calendar.on_or_before(s.moved_to or s.expiry)]
    calendar.closures -= dates
    calendar.open_days |= {date for date in dates if calendar.is_closed_weekend(date)}
    for series in movable:
        last_day = calendar.on_or_before(series.moved_to or series.expiry)
        if last_day != series.last_day:
            _set_last_day(market, series, last_day)


def _set_last_day(market: Market, series: Series, last_day: dt.date) -> None:
    series.last_day = last_day
    timetable.set_timer(market, series)
    market.outbox.publish(instrument_updates.definition(market.now, series, market.settings))
