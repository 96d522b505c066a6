"""Books one trade between two orders, however they met."""

from bursa_server.market.book.order import Order
from bursa_server.market.products.series import Series
from bursa_server.market.state import Market
from bursa_server.market.trading import moves


def trade(
    market: Market,
    series: Series,
    buy: Order,
    sell: Order,
    qty: int,
    price: int,
    resting: Order | None,
) -> None:
    """It leaves both orders where they are, even with nothing left."""
    market.last_trade += 1
    series.tape.record(market.last_trade, qty, price)
    value = series.value(price)
    _fill(market, series, buy, qty, price, value)
    _fill(market, series, sell, qty, price, value)
    market.out.traded(series, market.last_trade, qty, price, resting)


def _fill(market: Market, series: Series, order: Order, qty: int, price: int, value: int) -> None:
    """rules.md#variation and rules.md#fees"""
    moves.resize(series, order, -qty)
    fee = qty * series.fee
    series.open_interest += order.position.fill(order.buys, qty, value, fee)
    market.out.filled(series, order, qty, price, market.last_trade, fee)
