"""Books a spread's match as its two trades, the near leg's first: rules.md#calendar-spreads.

Nothing here can fail or refuse, so both happen. Every order is left where it is.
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
    in_near: Order,
    in_far: Order,
    qty: int,
    near_price: int,
    far_price: int,
) -> None:
    """`order` meets an order of each leg, or else the same spread order in both."""
    price = near_price - far_price
    orders = [order, in_near] if isinstance(in_near, SpreadOrder) else [order]
    for each in orders:
        lifecycle.change_remaining(spread, each, -qty)
        each.turnover += qty * price
    near = _trade(market, spread, spread.near, order, in_near, qty, near_price)
    far = _trade(market, spread, spread.far, order, in_far, qty, far_price)
    for each in orders:
        each.reserve_margin(-qty)
        market.outbox.spread_filled(spread, each, near, far, _part(each))
    spread.tape.record(TradeRecord(near.number, qty, price, 0, order, order), market.now)
    aggressor = order.side() if _part(order) is _TAKER else None
    ref = orders[-1].ref if _part(orders[-1]) is _MAKER else 0
    market.outbox.spread_traded(spread, near, far, aggressor, ref, len(orders) == 1)
    market.mark_changed(spread)


def _trade(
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
    deal = TradeRecord(market.last_trade, qty, price, leg.fee, buy, sell)
    deal.buyer = leg.positions[buy.position.account.name]
    deal.seller = leg.positions[sell.position.account.name]
    first = deal.number if is_near else deal.number - 1
    deal.leg = SpreadLeg(
        spread.symbol, first, isinstance(buy, SpreadOrder), isinstance(sell, SpreadOrder)
    )
    has_only_volume = leg.tape.last is None and leg.tape.volume > 0
    leg.tape.record(deal, market.now)
    value = leg.contract_value(price)
    sets_price = not isinstance(other, SpreadOrder)
    if sets_price:
        leg.valuation.value = value
    else:
        leg.revalue()
    rests = other.status is OrderStatus.RESTING
    for each in (buy, sell):
        if isinstance(each, SpreadOrder):
            held = deal.buyer if each is buy else deal.seller
            leg.open_interest += held.fill(each is buy, qty, value, qty * leg.fee)
            market.outbox.leg_filled(spread, leg, each, deal, _part(each))
        else:
            trades.fill_order(market, leg, each, qty, price, value, other if rests else order)
    trades.notify_other_traders(market, leg, buy, qty)
    trades.notify_other_traders(market, leg, sell, qty)
    if sets_price:
        # In the leg's book, the aggressor is whichever of the two does not rest there.
        aggressor = BUY if other.is_buy != rests else SELL
        market.outbox.traded(leg, deal.number, qty, price, aggressor, other.ref if rests else 0)
        if leg.book.stop_orders.count:
            leg.book.stop_orders.trigger(price)
    if has_only_volume or not sets_price:
        market.outbox.publish(instrument_updates.summary(market.now, leg))
    market.mark_changed(leg)
    return deal


def _part(order: Order) -> Liquidity:
    return _MAKER if order.status is OrderStatus.RESTING else _TAKER
