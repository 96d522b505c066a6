"""The auction that ends a call: rules.md#the-auction-price."""

from bursa_protocol.marketdata import Indicative
from bursa_server.market.book.auction_price import AuctionResult, find_auction_price
from bursa_server.market.matching import lifecycle, trades
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import CALLS
from bursa_server.market.state import Market


def run_auction(market: Market, series: Series) -> AuctionResult | None:
    """Pairs both sides off in priority order. It triggers nothing by itself."""
    found = _uncrossing(market, series)
    if found is None:
        return None
    volume = found.volume
    while volume:
        buy = series.book.bids.front()
        sell = series.book.asks.front()
        qty = min(buy.remaining, sell.remaining)
        trades.record_trade(market, series, buy, sell, qty, found.price, None)
        for order in (buy, sell):
            if order.remaining:
                lifecycle.set_displayed(market, series, order, order.peak_size())
            else:
                lifecycle.finish(market, series, order)
        volume -= qty
    return found


def publish_indicative(market: Market, series: Series) -> None:
    """Tells the feed what an auction would do now, if that has changed."""
    found = _uncrossing(market, series) if series.stage in CALLS else None
    indicative = None if found is None else (found.price, found.volume, found.surplus)
    if indicative == series.indicative:
        return
    series.indicative = indicative
    if found is None:
        market.outbox.publish(Indicative(market.now, series.symbol, None, 0, 0))
    else:
        update = Indicative(market.now, series.symbol, found.price, found.volume, found.surplus)
        market.outbox.publish(update)


def _uncrossing(market: Market, series: Series) -> AuctionResult | None:
    anchor = series.reference if series.tape.last is None else series.tape.last
    hint = anchor if series.indicative is None else series.indicative[0]
    series.book.bids.orders_examined = series.book.asks.orders_examined = 0
    found = find_auction_price(series.book.bids, series.book.asks, anchor, hint)
    market.outbox.orders_examined += (
        series.book.bids.orders_examined + series.book.asks.orders_examined
    )
    return found
