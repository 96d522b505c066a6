"""Records a trade between two orders of one series, in continuous trading or in an auction."""

from typing import Final

from bursa_protocol.enums import Liquidity
from bursa_server.market.book.order import BUY, SELL, Order
from bursa_server.market.matching import lifecycle
from bursa_server.market.output import instrument_updates
from bursa_server.market.products.series import Series
from bursa_server.market.products.tape import TradeRecord
from bursa_server.market.state import Market

_MAKER: Final = Liquidity.MAKER
_TAKER: Final = Liquidity.TAKER
_AUCTION: Final = Liquidity.AUCTION


def trade_with_resting(
    market: Market, series: Series, incoming: Order, resting: Order, max_qty: int
) -> None:
    """Trades an incoming order with a resting one, at the resting order's price.

    The quantity is at most what the resting order displays. See rules.md#price-time-priority.
    """
    qty = min(max_qty, resting.displayed)
    price = resting.limit_price()
    buy, sell = (incoming, resting) if incoming.is_buy else (resting, incoming)
    record_trade(market, series, buy, sell, qty, price, resting)
    if series.book.stop_orders.count:
        series.book.stop_orders.trigger(price)
    lifecycle.consume_displayed(market, series, resting, qty)
    if not incoming.remaining:
        lifecycle.finish(market, series, incoming)


def record_trade(
    market: Market,
    series: Series,
    buy: Order,
    sell: Order,
    qty: int,
    price: int,
    resting: Order | None,
) -> None:
    """Records one trade on the tape and in both positions, and reports it.

    `resting` is whichever of the two orders was in the book, or None in an auction. The caller must
    finish an order that has nothing left.
    """
    market.last_trade += 1
    tape = series.tape
    had_only_spread_volume = tape.last is None and tape.volume > 0
    tape.record(TradeRecord(market.last_trade, qty, price, series.fee, buy, sell), market.now)
    value = series.contract_value(price)
    series.valuation.value = value
    fill_order(market, series, buy, qty, price, value, resting)
    fill_order(market, series, sell, qty, price, value, resting)
    notify_other_traders(market, series, buy, qty)
    notify_other_traders(market, series, sell, qty)
    if resting is None:
        market.outbox.traded(series, market.last_trade, qty, price, None, 0)
    else:
        aggressor = SELL if resting.is_buy else BUY
        market.outbox.traded(series, market.last_trade, qty, price, aggressor, resting.ref)
    if had_only_spread_volume:
        # Subscribers that do not know spreads have missed the day's volume so far. See
        # protocol.md#spreads.
        market.outbox.publish(instrument_updates.summary(market.now, series))


def fill_order(
    market: Market,
    series: Series,
    order: Order,
    qty: int,
    price: int,
    value: int,
    resting: Order | None,
) -> None:
    """Applies the market's latest trade to one order and its position, and reports the fill.

    `value` is one contract's value at `price`. See rules.md#variation-margin and rules.md#fees.
    """
    lifecycle.change_remaining(series, order, -qty)
    order.turnover += qty * price
    fee = qty * series.fee
    series.open_interest += order.position.fill(order.is_buy, qty, value, fee)
    order.add_open_qty(-qty)
    liquidity = _AUCTION if resting is None else _MAKER if order is resting else _TAKER
    market.outbox.filled(series, order, qty, price, market.last_trade, fee, liquidity)


def notify_other_traders(market: Market, series: Series, order: Order, qty: int) -> None:
    """Reports the new position to the account's other traders, who get no `Filled` for it."""
    account = order.position.account
    if len(account.users) > 1 + len(account.drop_copies):
        owner = order.user_orders.user
        others = [user for user in account.users if not (user is owner or user.spec.drop_copy)]
        position = series.positions[account.name]
        market.outbox.position_changed(others, series, position, qty * series.fee)
