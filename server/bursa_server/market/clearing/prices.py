"""Finds a series' daily settlement price. Nothing here changes the market."""

import datetime as dt
from fractions import Fraction

from bursa_protocol.enums import Method
from bursa_protocol.units import price_from_units
from bursa_server.market.book.auction_price import AuctionResult
from bursa_server.market.book.side import BookSide
from bursa_server.market.clearing import price_guard
from bursa_server.market.products.calendar import MINUTE
from bursa_server.market.products.records import ClosingQuote, ClosingQuotes
from bursa_server.market.products.series import Series
from bursa_server.market.state import Market
from bursa_server.market.trading import reference_price


class SettlementPrice:
    """`basis` explains it to people. `source_date` dates the outside value behind it, if any."""

    def __init__(
        self, price: int, method: Method, basis: str, source_date: dt.date | None = None
    ) -> None:
        self.price = price
        self.method = method
        self.basis = basis
        self.source_date = source_date


def manual(price: int) -> SettlementPrice:
    return SettlementPrice(price, Method.MANUAL, "set by the operator")


def manual_objection(market: Market, series: Series) -> str:
    """Why the close would pass over the operator's price: positions may have opened since."""
    if series.manual_settlement is None or series.settlement_forced:
        return ""
    return price_guard.objection(market, series, series.manual_settlement)


def daily_price(
    market: Market, series: Series, auction: AuctionResult | None
) -> SettlementPrice | None:
    """The first step that applies: rules.md#daily-settlement-price.

    None if there is nothing to go on, since the exchange never invents a price.
    """
    if series.manual_settlement is not None and not manual_objection(market, series):
        return manual(series.manual_settlement)
    if series.tape.window_volume and series.product.settlement_window is not None:
        return _from_window(series, series.product.settlement_window)
    if auction is not None:
        basis = f"closing auction: {auction.volume} at {price_from_units(auction.price)}"
        return SettlementPrice(auction.price, Method.AUCTION, basis)
    if series.tape.last is not None:
        return _from_trades(series)
    # Only in a series never settled does the operator's reference count as the previous price.
    by_hand = series.manual_reference is not None and series.settlement is None
    previous = (
        series.manual_reference
        if by_hand
        else reference_price.default_for(market, series, market.day)
    )
    quotes = standing_quotes(market, series)
    if previous is not None and (quote := _from_quote(quotes, previous, "previous price")):
        return quote
    if previous is None or (series.is_new and not by_hand):
        found = from_theory(market, series, quotes)
        # Positions that spreads opened need a price, even if the close behind it was taken back.
        if found is not None or previous is None or not series.tape.volume:
            return found
    basis = "the operator's reference price" if by_hand else "the previous settlement price"
    return SettlementPrice(series.round(Fraction(previous)), Method.PREVIOUS, basis)


def _from_window(series: Series, window: tuple[dt.time, dt.time]) -> SettlementPrice:
    """rules.md#the-settlement-window"""
    volume, turnover = series.tape.window_volume, series.tape.window_turnover
    basis = (
        f"average of the trades from {window[0]} to before {window[1]}: "
        f"{price_from_units(turnover)} / {volume} contracts"
    )
    return SettlementPrice(series.round(Fraction(turnover, volume)), Method.WINDOW, basis)


def _from_trades(series: Series) -> SettlementPrice:
    trades = list(series.tape.recent)
    turnover = sum([qty * price for _, qty, price in trades])
    average = Fraction(turnover, sum([qty for _, qty, _ in trades]))
    parts = [f"trade {trade}: {qty} at {price_from_units(price)}" for trade, qty, price in trades]
    return SettlementPrice(series.round(average), Method.TRADES, f"average of {'; '.join(parts)}")


def standing_quotes(market: Market, series: Series) -> ClosingQuotes:
    quiet = market.calendar.ends(market.day, series.product.continuous_until())
    quiet -= market.settings.rules.quiet_minutes * MINUTE
    return ClosingQuotes(
        _best_standing(series.book.bids, quiet), _best_standing(series.book.asks, quiet)
    )


def _best_standing(ladder: BookSide, quiet: int) -> ClosingQuote | None:
    for level in reversed(ladder.levels):
        for order in level.orders():
            if order.changed_at < quiet:
                return ClosingQuote(order.limit_price(), order.displayed, order.ref)
    return None


def _from_quote(quotes: ClosingQuotes, benchmark: int, name: str) -> SettlementPrice | None:
    bid = quotes.bid if quotes.bid is not None and quotes.bid.price > benchmark else None
    offer = quotes.offer if quotes.offer is not None and quotes.offer.price < benchmark else None
    quote = bid or offer
    # Both sides qualify only in a book that a halt left crossed, and then neither is a guide.
    if quote is None or (bid is not None and offer is not None):
        return None
    basis = (
        f"{'offer' if bid is None else 'bid'} of {quote.shown} at {price_from_units(quote.price)} "
        f"(ref {quote.ref}), better than the {name} {price_from_units(benchmark)}"
    )
    return SettlementPrice(quote.price, Method.QUOTE, basis)


def from_theory(market: Market, series: Series, quotes: ClosingQuotes) -> SettlementPrice | None:
    """rules.md#a-new-series"""
    found = reference_price.theoretical(market, series, market.day, market.day)
    if found is None:
        return None
    quote = _from_quote(quotes, found.price, "theoretical price")
    if quote is None:
        return SettlementPrice(found.price, Method.THEORETICAL, found.basis, found.source_date)
    return SettlementPrice(
        quote.price, Method.QUOTE, f"{quote.basis} = {found.basis}", found.source_date
    )
