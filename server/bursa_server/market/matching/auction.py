"""The auction that ends a call phase. See rules.md#the-auction-price."""

from bursa_server.market.book.auction_price import AuctionResult, find_auction_price
from bursa_server.market.matching import lifecycle, trades
from bursa_server.market.output import instrument_updates
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import CALLS
from bursa_server.market.state import Market


def run_auction(market: Market, series: Series) -> AuctionResult | None:
    """Trades every order that can trade at the auction price, pairing them in priority order.

    It returns None if the book is not crossed. Triggering stop orders is left to the caller.
    """
    result = _auction_result(market, series)
    if result is None:
        return None
    volume = result.volume
    while volume:
        buy = series.book.bids.front()
        sell = series.book.asks.front()
        qty = min(buy.remaining, sell.remaining)
        trades.record_trade(market, series, buy, sell, qty, result.price, None)
        for order in (buy, sell):
            if order.remaining:
                lifecycle.set_displayed(market, series, order, order.slice_size())
            else:
                lifecycle.finish(market, series, order)
        volume -= qty
    return result


def publish_indicative(market: Market, series: Series) -> None:
    """Publishes the price, volume and surplus that an auction would give now, if they changed."""
    result = _auction_result(market, series) if series.stage in CALLS else None
    indicative = None if result is None else (result.price, result.volume, result.surplus)
    if indicative == series.indicative:
        return
    series.indicative = indicative
    market.outbox.publish(instrument_updates.indicative(market.now, series))


def _auction_result(market: Market, series: Series) -> AuctionResult | None:
    reference = series.reference if series.tape.last is None else series.tape.last
    hint = reference if series.indicative is None else series.indicative[0]
    series.book.bids.orders_examined = series.book.asks.orders_examined = 0
    result = find_auction_price(series.book.bids, series.book.asks, reference, hint)
    market.outbox.orders_examined += (
        series.book.bids.orders_examined + series.book.asks.orders_examined
    )
    return result
