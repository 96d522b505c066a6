"""Finds a series' daily settlement price, without changing the market."""

import datetime as dt
from fractions import Fraction

from bursa_protocol.enums import Method
from bursa_server.market.book.auction_price import AuctionResult
from bursa_server.market.book.side import BookSide
from bursa_server.market.clearing import price_guard
from bursa_server.market.products.calendar import MINUTE
from bursa_server.market.products.records import ClosingQuote, ClosingQuotes
from bursa_server.market.products.series import Series
from bursa_server.market.state import Market
from bursa_server.market.trading import reference_price


class SettlementPrice:
    """A daily or final settlement price, with the method that produced it.

    `basis` explains the price to people. If the price was calculated from an outside value, such as
    the underlying's close, `source_date` is the date of that value.
    """

    def __init__(
        self, price: int, method: Method, basis: str, source_date: dt.date | None = None
    ) -> None:
        self.price = price
        self.method = method
        self.basis = basis
        self.source_date = source_date


def manual_price(price: int) -> SettlementPrice:
    """Returns a daily settlement price that the operator has set."""
    return SettlementPrice(price, Method.MANUAL, "set by the operator")


def manual_price_skip_reason(market: Market, series: Series) -> str:
    """Returns why the close would ignore the operator's price, or an empty string if it would not.

    The price was checked when the operator gave it, but positions may have been opened since then.
    """
    if series.manual_settlement is None or series.settlement_forced:
        return ""
    return price_guard.far_off_reason(market, series, series.manual_settlement)


def daily_price(
    market: Market, series: Series, auction: AuctionResult | None
) -> SettlementPrice | None:
    """Returns the price from the first method that applies. See rules.md#daily-settlement-price.

    `auction` is the closing auction's result, if it traded. Returns None if no method applies,
    because the exchange never invents a price.
    """
    if series.manual_settlement is not None and not manual_price_skip_reason(market, series):
        return manual_price(series.manual_settlement)
    return held_near_index(series, _from_market(market, series, auction))


def held_near_index(series: Series, found: SettlementPrice | None) -> SettlementPrice | None:
    """Moves a daily price into the band around the index. See rules.md#the-mark-price."""
    index = series.index
    if found is not None and index is not None and index.hold(found.price) != found.price:
        found.price = index.hold(found.price)
        found.basis += (
            f"; held within {series.product.mark_band_percent}% of the index {index.price:f}"
        )
    return found


def _from_market(
    market: Market, series: Series, auction: AuctionResult | None
) -> SettlementPrice | None:
    if series.tape.window_volume and series.product.settlement_window is not None:
        return _from_window(series, series.product.settlement_window)
    if auction is not None:
        basis = f"closing auction: {auction.volume} at {series.scale.from_units(auction.price):f}"
        return SettlementPrice(auction.price, Method.AUCTION, basis)
    if series.tape.last is not None:
        return _from_trades(series)
    # The operator's reference price counts as the previous price only in a series that has never
    # had a settlement price.
    uses_manual_reference = series.manual_reference is not None and series.settlement is None
    previous = (
        series.manual_reference
        if uses_manual_reference
        else reference_price.default_for(market, series, market.day)
    )
    quotes = standing_quotes(market, series)
    if previous is not None and (quote := _from_quote(series, quotes, previous, "previous price")):
        return quote
    if previous is None or (series.needs_theoretical_price and not uses_manual_reference):
        found = new_series_price(market, series, quotes)
        # Trades between two spread orders open positions without setting a price. Those positions
        # must be marked even if the underlying's close was removed, so they go on to the previous
        # price.
        if found is not None or previous is None or not series.tape.volume:
            return found
    basis = (
        "the operator's reference price"
        if uses_manual_reference
        else "the previous settlement price"
    )
    return SettlementPrice(series.round(Fraction(previous)), Method.PREVIOUS, basis)


def _from_window(series: Series, window: tuple[dt.time, dt.time]) -> SettlementPrice:
    """Returns the window's volume-weighted average price. See rules.md#the-settlement-window."""
    volume, turnover = series.tape.window_volume, series.tape.window_turnover
    basis = (
        f"average of the trades from {window[0]} to before {window[1]}: "
        f"{series.scale.from_units(turnover):f} / {volume} contracts"
    )
    return SettlementPrice(series.round(Fraction(turnover, volume)), Method.WINDOW, basis)


def _from_trades(series: Series) -> SettlementPrice:
    trades = list(series.tape.recent)
    turnover = sum([qty * price for _, qty, price in trades])
    average = Fraction(turnover, sum([qty for _, qty, _ in trades]))
    shown = series.scale.from_units
    parts = [f"trade {trade}: {qty} at {shown(price):f}" for trade, qty, price in trades]
    return SettlementPrice(series.round(average), Method.TRADES, f"average of {'; '.join(parts)}")


def standing_quotes(market: Market, series: Series) -> ClosingQuotes:
    """Returns the best bid and offer that have not changed since the quiet period began.

    The quiet period begins `quiet_minutes` before continuous trading ends.
    """
    quiet_from = market.calendar.ends(market.day, series.product.continuous_until())
    quiet_from -= market.settings.rules.quiet_minutes * MINUTE
    return ClosingQuotes(
        _best_standing_quote(series.book.bids, quiet_from),
        _best_standing_quote(series.book.asks, quiet_from),
    )


def _best_standing_quote(side: BookSide, quiet_from: int) -> ClosingQuote | None:
    for level in side.best_first():
        for order in level.orders():
            if order.changed_at < quiet_from:
                return ClosingQuote(order.limit_price(), order.displayed, order.ref)
    return None


def _from_quote(
    series: Series, quotes: ClosingQuotes, benchmark: int, name: str
) -> SettlementPrice | None:
    """Returns the price of a bid above `benchmark` or an offer below it, if there is only one."""
    bid = quotes.bid if quotes.bid is not None and quotes.bid.price > benchmark else None
    offer = quotes.offer if quotes.offer is not None and quotes.offer.price < benchmark else None
    quote = bid or offer
    # Both sides qualify only if a halt left the book crossed. In that case neither counts.
    if quote is None or (bid is not None and offer is not None):
        return None
    shown = series.scale.from_units
    basis = (
        f"{'offer' if bid is None else 'bid'} of {quote.shown} at {shown(quote.price):f} "
        f"(ref {quote.ref}), better than the {name} {shown(benchmark):f}"
    )
    return SettlementPrice(quote.price, Method.QUOTE, basis)


def new_series_price(
    market: Market, series: Series, quotes: ClosingQuotes
) -> SettlementPrice | None:
    """Returns a new series' theoretical price, or the price of a quote that is better than it.

    Returns None if no close of the underlying is on record. See rules.md#theoretical-price.
    """
    found = reference_price.theoretical(market, series, market.day, market.day)
    if found is None:
        return None
    quote = _from_quote(series, quotes, found.price, "theoretical price")
    if quote is None:
        return SettlementPrice(found.price, Method.THEORETICAL, found.basis, found.source_date)
    return SettlementPrice(
        quote.price, Method.QUOTE, f"{quote.basis} = {found.basis}", found.source_date
    )
