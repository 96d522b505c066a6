"""Which series exist: automatic and extra listings, last trading days and adjustments."""

import datetime as dt
from decimal import Decimal
from fractions import Fraction
from typing import Final

from bursa_protocol.enums import Cause, Phase
from bursa_protocol.marketdata import Delisted
from bursa_protocol.units import price_to_units
from bursa_server.market import clearing, publish, reference
from bursa_server.market.calendar import expiry_of, quarter_of, symbol_of
from bursa_server.market.dispatch import cancel_orders
from bursa_server.market.events import Listed
from bursa_server.market.market import Market
from bursa_server.market.records import Listing
from bursa_server.market.series import Series, Tape
from bursa_server.market.ticks import round_half_up
from bursa_server.market.values import MAX_PRICE, OperatorError

MAX_DAYS_PAST_EXPIRY: Final = 30


def list_due(market: Market, root: str) -> None:
    """Lists whichever of the product's nearest series is missing."""
    known = _expiries(market, root)
    for quarter in _nearest(market, root):
        if expiry_of(quarter) not in known:
            _list(market, root, expiry_of(quarter))


def list_extra(market: Market, symbol: str) -> None:
    if symbol in market.series:
        raise OperatorError(f"{symbol} is already listed")
    today = market.today()
    allowed: dict[str, tuple[str, dt.date]] = {}
    for root in market.settings.products:
        nearest = _nearest(market, root)
        known = _expiries(market, root)
        for expiry in [expiry_of(nearest[-1] + ahead) for ahead in (1, 2) if nearest]:
            in_a_year = (today.year + 1, today.month, today.day)
            if (expiry.year, expiry.month, expiry.day) <= in_a_year and expiry not in known:
                allowed[symbol_of(root, expiry)] = (root, expiry)
    if symbol not in allowed:
        raise OperatorError(
            f"{symbol!r} is not one of a product's next two series within 12 months; "
            f"those are {', '.join(allowed) or 'all listed'}"
        )
    root, expiry = allowed[symbol]
    _list(market, root, expiry)


def _expiries(market: Market, root: str) -> set[dt.date]:
    """Of the product's series that are listed or lately were."""
    listings = [series.listing for series in market.series.values()]
    known = {listing.expiry for listing in listings if listing.root == root}
    return known | {key[1] for key in market.retired if key[0] == root}


def _nearest(market: Market, root: str) -> list[int]:
    product = market.settings.products[root]
    today = market.today()
    if product.first_day is not None and today < product.first_day:
        return []
    known = _expiries(market, root)
    quarters: list[int] = []
    quarter = quarter_of(market.day)
    while len(quarters) < product.series:
        expiry = expiry_of(quarter)
        if expiry in known:
            # It holds its place until the session after its expiry, even if its last day moved.
            counts = expiry >= market.day
        else:
            counts = market.calendar.on_or_before(expiry) >= today
        if counts:
            quarters.append(quarter)
        quarter += 1
    return quarters


def _list(market: Market, root: str, expiry: dt.date) -> None:
    product = market.settings.products[root]
    last_day = market.calendar.on_or_before(expiry)
    multiplier = price_to_units(product.multiplier)
    listing = Listing(symbol_of(root, expiry), root, expiry, last_day, multiplier)
    if market.now >= market.calendar.instant(market.day, product.close):
        listing.closed_on = market.day
    series = Series(listing, product, Tape(market.settings.rules.settlement_trades))
    market.series[series.symbol] = series
    clearing.set_fee(market, series)
    _introduce(market, series)


def _introduce(market: Market, series: Series) -> None:
    listing = series.listing
    listing.reference = listing.manual_reference or reference.standard_reference(market, series)
    reference.measure_limits(series)
    market.out.events.append(Listed(market.now, series.symbol, market.today(), listing.expiry))
    market.out.updates.extend(publish.introduction(market, series))


def move_last_day(market: Market, series: Series, date: dt.date) -> None:
    if not market.calendar.is_trading_day(date):
        raise OperatorError(f"{date} is not a trading day")
    if market.calendar.instant(date, series.product.last_day_close) <= market.now:
        raise OperatorError(f"trading on {date} would have ended already: notice must come first")
    latest = series.listing.expiry + dt.timedelta(days=MAX_DAYS_PAST_EXPIRY)
    if date > latest:
        raise OperatorError(f"the last trading day of {series.symbol} cannot be after {latest}")
    series.listing.last_day = date
    market.out.updates.append(publish.definition(market, series))


def follow_calendar(market: Market) -> None:
    """Brings forward each last trading day that has become a closure."""
    for series in market.series.values():
        listing = series.listing
        last_day = market.calendar.on_or_before(listing.last_day)
        if last_day != listing.last_day and listing.stage is not Phase.AWAITING_FINAL:
            listing.last_day = last_day
            market.out.updates.append(publish.definition(market, series))


def adjust(market: Market, root: str, ratio: Decimal) -> None:
    market.find_underlying(root)
    affected = [
        series
        for series in market.series.values()
        if series.listing.root == root and series.listing.stage is not Phase.AWAITING_FINAL
    ]
    for series in affected:
        _check_adjustable(series, Fraction(ratio))
    for series in affected:
        _adjust(market, series, Fraction(ratio))


def _check_adjustable(series: Series, ratio: Fraction) -> None:
    listing = series.listing
    if series.product.final != "spot":
        raise OperatorError(f"{listing.root} is not a share future, so it cannot be adjusted")
    if listing.stage is not Phase.CLOSED:
        raise OperatorError(f"{series.symbol} is {series.phase}: adjust while the market is closed")
    if listing.adjustments == 26:
        raise OperatorError(f"{series.symbol} has used up the adjustment codes")
    by_hand = (listing.manual_reference, listing.manual_settlement, listing.final_price)
    highest = max(listing.settlement, *by_hand) * ratio
    if not 0 < round_half_up(listing.multiplier / ratio) <= MAX_PRICE or highest > MAX_PRICE:
        raise OperatorError(f"that ratio puts {series.symbol}'s multiplier or price out of range")


def _adjust(market: Market, series: Series, ratio: Fraction) -> None:
    listing = series.listing
    cancel_orders(market, [series], None, None, Cause.ADJUSTMENT)
    old_symbol = series.symbol
    listing.adjustments += 1
    listing.symbol = symbol_of(listing.root, listing.expiry, listing.adjustments)
    listing.multiplier = round_half_up(listing.multiplier / ratio)
    listing.settlement = _scaled(series, listing.settlement, ratio)
    listing.manual_reference = _scaled(series, listing.manual_reference, ratio)
    listing.manual_settlement = _scaled(series, listing.manual_settlement, ratio)
    listing.final_price = _scaled(series, listing.final_price, ratio)
    listing.history = []
    series.symbol = listing.symbol
    series.multiplier = listing.multiplier
    series.desks = {}
    series.tape = Tape(market.settings.rules.settlement_trades)
    for position in series.positions.values():
        position.cost = position.net * series.value(listing.settlement)
    del market.series[old_symbol]
    market.series[series.symbol] = series
    market.out.updates.append(Delisted(market.now, old_symbol, series.symbol))
    _introduce(market, series)


def _scaled(series: Series, price: int, ratio: Fraction) -> int:
    return series.grid.nearest(price * ratio) if price else 0
