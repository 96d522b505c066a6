"""Which series exist, and their last trading days: rules.md#calendar-and-series."""

import datetime as dt
from typing import Final

from bursa_server.market.clearing import fees
from bursa_server.market.inputs.settings import ProductSpec
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.output import instrument_updates
from bursa_server.market.output.events import Listed
from bursa_server.market.products.calendar import last_friday, month_of, symbol_of, third_friday
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import Stage
from bursa_server.market.state import Market
from bursa_server.market.trading import price_limits, reference_price

MAX_DAYS_PAST_EXPIRY: Final = 30


def list_due(market: Market, root: str) -> None:
    """Lists whichever of the product's nearest series is missing."""
    product = market.settings.products[root]
    for month in _nearest(market, root):
        if _known_expiry(market, root, month) is None:
            _list(market, root, _expiry_in(product, month))


def list_extra(market: Market, symbol: str, first_day: dt.date | None) -> None:
    """At once, or when the session of `first_day` begins."""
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
        nearest = _nearest(market, root)
        for month in [nearest[-1] + ahead * _months_apart(product) for ahead in (1, 2) if nearest]:
            expiry = _expiry_in(product, month)
            is_new = _known_expiry(market, root, month) is None
            in_a_year = (start.year + 1, start.month, start.day)
            if (expiry.year, expiry.month, expiry.day) <= in_a_year and is_new:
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
            _unplan(market, root, month_of(expiry))
        market.planned[root, expiry] = start
    else:
        _list(market, root, expiry)


def list_planned(market: Market) -> None:
    for (root, expiry), first_day in list(market.planned.items()):
        if root not in market.settings.products or expiry < market.day:
            del market.planned[root, expiry]
        elif first_day <= market.day:
            _list(market, root, expiry)


def _unplan(market: Market, root: str, month: int) -> None:
    for expiry in _either_friday(month):
        market.planned.pop((root, expiry), None)


def _months_apart(product: ProductSpec) -> int:
    return 1 if product.months == "monthly" else 3


def _expiry_in(product: ProductSpec, month: int) -> dt.date:
    return last_friday(month) if product.expiry == "last_friday" else third_friday(month)


def _either_friday(month: int) -> list[dt.date]:
    """A month has one symbol, and a series keeps its expiry if the product's rule is edited."""
    return [third_friday(month), last_friday(month)]


def _known_expiry(market: Market, root: str, month: int) -> dt.date | None:
    """That of the month's series, if it is listed or lately was."""
    for series in market.series_of(root):
        if month_of(series.expiry) == month:
            return series.expiry
    return next((each for each in _either_friday(month) if (root, each) in market.retired), None)


def _nearest(market: Market, root: str) -> list[int]:
    """The months whose series should be listed now."""
    product = market.settings.products[root]
    today = market.today()
    if product.first_day is not None and today < product.first_day:
        return []
    months: list[int] = []
    apart = _months_apart(product)
    # The last month of this quarter, or simply this one.
    month = month_of(market.day) // apart * apart + apart - 1
    while len(months) < product.series:
        known = _known_expiry(market, root, month)
        if known is not None:
            # It holds its place until the session after its expiry, even if its last day moved.
            counts = known >= market.day
        else:
            counts = market.calendar.on_or_before(_expiry_in(product, month)) >= today
        if counts:
            months.append(month)
        month += apart
    return months


def _list(market: Market, root: str, expiry: dt.date) -> None:
    product = market.settings.products[root]
    tape = market.new_tape(product)
    series = Series(root, expiry, market.calendar.on_or_before(expiry), product, tape)
    series.splits = len(market.underlyings[root].splits)
    _unplan(market, root, month_of(expiry))
    if market.now >= market.calendar.ends(market.day, product.close):
        series.stage = Stage.AFTER_CLOSE
    fees.set_fee(market, series)
    introduce(market, series)


def introduce(market: Market, series: Series) -> None:
    """Puts a series on the market under its symbol."""
    market.add(series)
    series.reference = reference_price.for_next_close(market, series)
    price_limits.compute(series)
    market.outbox.add_event(Listed(market.now, series.symbol, market.today(), series.expiry))
    for update in instrument_updates.initial_updates(market.now, series, market.settings):
        market.outbox.publish(update)


def move_last_day(market: Market, series: Series, date: dt.date) -> None:
    if not market.calendar.is_trading_day(date):
        raise OperatorError(f"{date} is not a trading day")
    if market.calendar.ends(date, series.product.last_day_close) <= market.now:
        raise OperatorError(f"trading on {date} would have ended already: notice must come first")
    latest = series.expiry + dt.timedelta(days=MAX_DAYS_PAST_EXPIRY)
    if date > latest:
        raise OperatorError(f"the last trading day of {series.symbol} cannot be after {latest}")
    series.last_day = date
    series.moved_to = date
    market.outbox.publish(instrument_updates.definition(market.now, series, market.settings))


def follow_calendar(market: Market) -> None:
    """Brings forward each last trading day that has become a closure."""
    for series in market.series.values():
        last_day = market.calendar.on_or_before(series.last_day)
        if last_day != series.last_day and series.stage is not Stage.EXPIRED:
            series.last_day = last_day
            market.outbox.publish(
                instrument_updates.definition(market.now, series, market.settings)
            )


def open_days(market: Market, dates: set[dt.date]) -> None:
    """Makes them trading days, and puts back each last day that they had brought forward."""
    calendar = market.calendar
    live = [series for series in market.series.values() if series.stage is not Stage.EXPIRED]
    following = [s for s in live if s.last_day == calendar.on_or_before(s.moved_to or s.expiry)]
    calendar.closures -= dates
    calendar.open_days |= {date for date in dates if calendar.is_shut_weekend(date)}
    for series in following:
        last_day = calendar.on_or_before(series.moved_to or series.expiry)
        if last_day != series.last_day:
            series.last_day = last_day
            market.outbox.publish(
                instrument_updates.definition(market.now, series, market.settings)
            )
