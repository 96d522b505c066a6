"""Records a trade between two orders of one series, in continuous trading or in an auction."""

from typing import Final

from bursa_protocol.enums import Liquidity
from bursa_server.market.book.order import BUY, EXCHANGE_ORDER, SELL, Order
from bursa_server.market.matching import lifecycle, reduce_only
from bursa_server.market.output import instrument_updates
from bursa_server.market.products.series import Series
from bursa_server.market.products.tape import TradeRecord
from bursa_server.market.state import Market

_MAKER: Final = Liquidity.MAKER
_TAKER: Final = Liquidity.TAKER
_AUCTION: Final = Liquidity.AUCTION
_LIQUIDATION: Final = Liquidity.LIQUIDATION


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
    if series.book.reduce_only:
        reduce_only.fit_to_position(market, series, buy.position)
        reduce_only.fit_to_position(market, series, sell.position)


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
    trade = TradeRecord(market.last_trade, qty, price, buy, sell)
    tape.record(trade, market.now)
    value = series.size.value(price)
    series.revalue_after(trade, value)
    charge_fees(market, series, trade, buy is resting, sell is resting)
    fill_order(market, series, buy, trade, value, _liquidity(buy, resting))
    fill_order(market, series, sell, trade, value, _liquidity(sell, resting))
    notify_other_traders(market, series, buy, trade.buy_fee)
    notify_other_traders(market, series, sell, trade.sell_fee)
    if resting is None:
        market.outbox.traded(series, market.last_trade, qty, price, None, 0)
    else:
        aggressor = SELL if resting.is_buy else BUY
        market.outbox.traded(series, market.last_trade, qty, price, aggressor, resting.ref)
    if had_only_spread_volume:
        # Subscribers that do not know spreads have missed the day's volume so far. See
        # protocol.md#spreads.
        market.outbox.publish(instrument_updates.summary(market.now, series))


def charge_fees(
    market: Market, series: Series, trade: TradeRecord, buy_rests: bool, sell_rests: bool
) -> None:
    """Works out both fees of a trade, and adds them to the exchange's income. See rules.md#fees."""
    trade.buy_fee = series.fee(trade.buyer.account, buy_rests, trade.qty, trade.price)
    trade.sell_fee = series.fee(trade.seller.account, sell_rests, trade.qty, trade.price)
    market.fee_income += trade.buy_fee + trade.sell_fee
    if market.liquidates:
        _note_trade(market, series, trade)


def _note_trade(market: Market, series: Series, trade: TradeRecord) -> None:
    """Has both accounts checked, and makes a liquidation order pay the liquidation fee instead."""
    for position in (trade.buyer, trade.seller):
        # A statement that is still to be sent must not see the fill lower an order's reserve.
        position.account.finish_jobs()
        market.note_change(position.account)
    is_buy = trade.buy_order == EXCHANGE_ORDER
    if series.liquidation_fee is None or not (is_buy or trade.sell_order == EXCHANGE_ORDER):
        return
    fee = series.liquidation_fee.rounded(trade.qty, trade.price)
    market.fee_income -= trade.fee(is_buy)
    market.insurance_gain += fee
    if is_buy:
        trade.buy_fee = fee
    else:
        trade.sell_fee = fee
    # The fill will add the fee to the account's trading fees.
    account = (trade.buyer if is_buy else trade.seller).account
    account.fees -= fee
    account.liquidation_fees += fee


def fill_order(
    market: Market,
    series: Series,
    order: Order,
    trade: TradeRecord,
    value: int,
    liquidity: Liquidity,
) -> None:
    """Applies a trade to one of its orders and that order's position, and reports the fill.

    `value` is one contract's value at the trade's price. See rules.md#variation-margin.
    """
    qty, price, fee = trade.qty, trade.price, trade.fee(order.is_buy)
    lifecycle.change_remaining(series, order, -qty)
    order.turnover += qty * price
    series.open_interest += order.position.fill(order.is_buy, qty, price, value, fee)
    order.add_open_qty(-qty)
    if order.id == EXCHANGE_ORDER:
        market.outbox.forced_fill(series, order, qty, price, trade.number, fee, _LIQUIDATION)
    else:
        market.outbox.filled(series, order, qty, price, trade.number, fee, liquidity)


def notify_other_traders(market: Market, series: Series, order: Order, fee: int) -> None:
    """Reports the new position to the account's other traders, who get no `Filled` for it."""
    account = order.position.account
    if len(account.users) > 1 + len(account.drop_copies) and order.id != EXCHANGE_ORDER:
        owner = order.user_orders.user
        others = [user for user in account.users if not (user is owner or user.spec.drop_copy)]
        position = series.positions[account.name]
        market.outbox.position_changed(others, series, position, fee)


def _liquidity(order: Order, resting: Order | None) -> Liquidity:
    return _AUCTION if resting is None else _MAKER if order is resting else _TAKER
