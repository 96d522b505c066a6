"""Adjusts a share future for a corporate action, such as a stock split.

See rules.md#corporate-actions.
"""

import datetime as dt
from decimal import Decimal
from fractions import Fraction
from typing import Final

from bursa_protocol.enums import Cause
from bursa_protocol.marketdata import Delisted
from bursa_protocol.symbols import MAX_ADJUSTMENTS
from bursa_protocol.ticks import round_half_up
from bursa_protocol.units import AVERAGE_SCALE
from bursa_protocol.valuation import ContractSize
from bursa_server.market.clearing import fees
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.matching import spread_books
from bursa_server.market.products.records import ClosingQuote, ClosingQuotes, Split
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import Stage
from bursa_server.market.schedule import listing
from bursa_server.market.state import Market
from bursa_server.market.trading import changes

_MAX_MULTIPLIER: Final = 10**9


def adjust_product(market: Market, root: str, ratio: Decimal) -> None:
    """Adjusts every series of the product that has not expired.

    Prices are multiplied by `ratio`, and the multiplier is divided by it.
    """
    underlying = market.find_underlying(root)
    affected = [series for series in market.series_of(root) if series.stage is not Stage.EXPIRED]
    for series in affected:
        _check_adjustable(series, Fraction(ratio))
    if market.revision.adjusts_exactly:
        # If one series has expired and the next is not listed yet, there is none to adjust. The
        # ratio is still recorded, because the next series' reference price needs it.
        product = market.settings.products.get(root)
        if not affected and (product is None or product.final != "spot"):
            raise OperatorError(f"{root} has no share future to adjust")
        # After the close the ratio applies from tomorrow. Before the open it applies from today.
        is_after_close = all(series.has_closed_today() for series in affected)
        since = market.today() + dt.timedelta(days=1) if is_after_close else market.day
        underlying.splits.append(Split(since, ratio))
    # An index price from before the adjustment no longer applies.
    underlying.index = None
    for series in affected:
        series.splits = len(underlying.splits)
        _adjust_series(market, series, Fraction(ratio))
    if market.liquidates:
        market.watchlist.reset_bounds(list(market.accounts.values()))


def _check_adjustable(series: Series, ratio: Fraction) -> None:
    if series.product.final != "spot":
        raise OperatorError(f"{series.root} is not a share future, so it cannot be adjusted")
    if series.is_in_session():
        raise OperatorError(f"{series.symbol} is {series.phase}: adjust while the market is closed")
    if series.adjustments == MAX_ADJUSTMENTS:
        raise OperatorError(f"{series.symbol} has used up the adjustment codes")
    prices = [
        series.settlement,
        series.manual_reference,
        series.manual_settlement,
        series.final_price,
    ]
    too_high = any(price is not None and price * ratio > series.max_price for price in prices)
    if (
        too_high
        or not 0 < round_half_up(series.multiplier / ratio) <= _MAX_MULTIPLIER * series.scale.one
    ):
        raise OperatorError(f"that ratio puts {series.symbol}'s multiplier or price out of range")


def _adjust_series(market: Market, series: Series, ratio: Fraction) -> None:
    """Cancels the series' orders, scales its terms and lists it again under its next symbol."""
    changes.cancel_orders(market, [series], None, None, Cause.ADJUSTMENT)
    old_symbol = series.symbol
    spread_books.delist_spreads_of(market, series)
    market.remove(series)
    series.rename(series.adjustments + 1)
    size, multiplier = series.size, round_half_up(series.multiplier / ratio)
    series.set_size(ContractSize(multiplier, series.scale, size.is_small, size.per_cent))
    fees.set_fee(market, series)
    highest = series.max_price * AVERAGE_SCALE
    for position in series.positions.values():
        position.figures.average = min(round_half_up(position.figures.average * ratio), highest)
    series.settlement = _scale_price(series, series.settlement, ratio)
    series.manual_reference = _scale_price(series, series.manual_reference, ratio)
    series.manual_settlement = _scale_price(series, series.manual_settlement, ratio)
    series.final_price = _scale_price(series, series.final_price, ratio)
    quotes = series.closing_quotes
    if quotes is not None:
        bid, offer = (_scale_quote(series, quote, ratio) for quote in (quotes.bid, quotes.offer))
        series.closing_quotes = ClosingQuotes(bid, offer)
    series.history = []
    series.book.user_orders = {}
    series.tape = market.new_tape(series.product)
    series.revalue()
    if not market.revision.adjusts_exactly:
        for position in series.positions.values():
            position.cost = position.net * series.valuation.value
    market.outbox.publish(Delisted.in_scale(series.scale)(market.now, old_symbol, series.symbol))
    listing.add_series(market, series)
    for position in series.positions.values():
        if position.net:
            market.outbox.position_changed(
                position.account.users, series, position, formerly=old_symbol
            )


def _scale_price(series: Series, price: int | None, ratio: Fraction) -> int | None:
    return None if price is None else series.round(price * ratio)


def _scale_quote(
    series: Series, quote: ClosingQuote | None, ratio: Fraction
) -> ClosingQuote | None:
    if quote is None:
        return None
    price = series.round(min(quote.price * ratio, Fraction(series.max_price)))
    return ClosingQuote(price, quote.shown, quote.ref)
