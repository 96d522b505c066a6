"""Records a spread match as two trades, first the near leg's and then the far leg's.

Nothing here can fail or refuse, so either both trades happen or neither does. See
rules.md#calendar-spreads.
"""

from typing import Final

from bursa_protocol.enums import Liquidity
from bursa_server.market.book.order import BUY, SELL, Order, SpreadOrder
from bursa_server.market.book.order_status import OrderStatus
from bursa_server.market.matching import lifecycle, trades
from bursa_server.market.output import instrument_updates
from bursa_server.market.products.records import SpreadLeg
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread
from bursa_server.market.products.tape import TradeRecord
from bursa_server.market.state import Market

_MAKER: Final = Liquidity.MAKER
_TAKER: Final = Liquidity.TAKER


def record_spread_trade(
    market: Market,
    spread: Spread,
    order: SpreadOrder,
    near_order: Order,
    far_order: Order,
    qty: int,
    near_price: int,
    far_price: int,
) -> None:
    """Trades the spread order `order` with `near_order` and `far_order`, and reports it.

    In an implied match those are orders of the two legs. If two spread orders meet, both arguments
    are the other spread order. The caller must finish any order that has nothing left.
    """
    price = near_price - far_price
    spread_orders = [order, near_order] if isinstance(near_order, SpreadOrder) else [order]
    for each in spread_orders:
        lifecycle.change_remaining(spread, each, -qty)
        each.turnover += qty * price
    near = _record_leg_trade(market, spread, spread.near, order, near_order, qty, near_price)
    far = _record_leg_trade(market, spread, spread.far, order, far_order, qty, far_price)
    for each in spread_orders:
        each.add_open_qty(-qty)
        market.outbox.spread_filled(spread, each, near, far, _liquidity(each))
    spread.tape.record(TradeRecord(near.number, qty, price, order, order), market.now)
    aggressor = order.side() if _liquidity(order) is _TAKER else None
    ref = spread_orders[-1].ref if _liquidity(spread_orders[-1]) is _MAKER else 0
    market.outbox.spread_traded(spread, near, far, aggressor, ref, len(spread_orders) == 1)
    market.mark_changed(spread)


def _record_leg_trade(
    market: Market,
    spread: Spread,
    leg: Series,
    order: SpreadOrder,
    other: Order,
    qty: int,
    price: int,
) -> TradeRecord:
    is_near = leg is spread.near
    buy, sell = (order, other) if order.is_buy == is_near else (other, order)
    market.last_trade += 1
    trade = TradeRecord(market.last_trade, qty, price, buy, sell)
    trade.buyer = leg.positions[buy.position.account.name]
    trade.seller = leg.positions[sell.position.account.name]
    near_number = trade.number if is_near else trade.number - 1
    trade.leg = SpreadLeg(
        spread.symbol, near_number, isinstance(buy, SpreadOrder), isinstance(sell, SpreadOrder)
    )
    had_only_spread_volume = leg.tape.last is None and leg.tape.volume > 0
    leg.tape.record(trade, market.now)
    value = leg.size.value(price)
    sets_price = not isinstance(other, SpreadOrder)
    if sets_price:
        leg.revalue_after(trade, value)
    else:
        leg.revalue()
    other_rests = other.status is OrderStatus.RESTING
    trades.charge_fees(market, leg, trade, _liquidity(buy) is _MAKER, _liquidity(sell) is _MAKER)
    for each in (buy, sell):
        if isinstance(each, SpreadOrder):
            position = trade.buyer if each is buy else trade.seller
            fee = trade.fee(each is buy)
            leg.open_interest += position.fill(each is buy, qty, price, value, fee)
            market.outbox.leg_filled(spread, leg, each, trade, _liquidity(each))
        else:
            trades.fill_order(market, leg, each, trade, value, _liquidity(each))
    trades.notify_other_traders(market, leg, buy, trade.buy_fee)
    trades.notify_other_traders(market, leg, sell, trade.sell_fee)
    if sets_price:
        # In the leg's book, the aggressor is whichever of the two does not rest there.
        aggressor = BUY if other.is_buy != other_rests else SELL
        market.outbox.traded(
            leg, trade.number, qty, price, aggressor, other.ref if other_rests else 0
        )
        if leg.book.stop_orders.count:
            leg.book.stop_orders.trigger(price)
    # Without a `Trade`, or after trades that had none, subscribers need the day's volume.
    if had_only_spread_volume or not sets_price:
        market.outbox.publish(instrument_updates.summary(market.now, leg))
    market.mark_changed(leg)
    return trade


def _liquidity(order: Order) -> Liquidity:
    return _MAKER if order.status is OrderStatus.RESTING else _TAKER
