"""Validates requests about orders. Each check returns a rejection, or None if all is well."""

from typing import Final

from bursa_protocol.enums import OrderType, Phase, TimeInForce
from bursa_protocol.labels import timezone_label
from bursa_server.market.accounts.account import User
from bursa_server.market.book.order import Order, SpreadOrder
from bursa_server.market.book.order_status import OrderStatus
from bursa_server.market.inputs.terms import DAY, GTD, IOC, LIMIT, MARKET_TO_LIMIT
from bursa_server.market.output.rejections import Rejection, RejectionKind, reject
from bursa_server.market.products.instrument import LOWEST_PRICE, Instrument
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread
from bursa_server.market.products.stages import CALLS, Stage
from bursa_server.market.risk import account_checks, reserves, work_limits
from bursa_server.market.state import Market

# This limits the trades that one iceberg order can cause. It only affects orders for more than
# 1,000 contracts.
MAX_SLICES: Final = 1000

_TYPES: Final = frozenset(OrderType)
_TIFS: Final = frozenset(TimeInForce)


def check_new_order(market: Market, series: Series, order: Order) -> Rejection | None:
    """Validates a new order in a series. The first check that fails gives the rejection."""
    return (
        _check_terms(market, order)
        or _check_call_phase(series, order)
        or check_accepts_orders(market, series)
        or _check_qty(series, order.qty)
        or _check_display(order, order.qty)
        or _check_price(series, order.price)
        or _check_trigger(series, order.trigger_price())
        or _check_time_in_force(market, order)
        or (account_checks.check_reduce_only(series, order) if order.reduce_only else None)
        or _check_liquidity(series, order)
        or (_check_band(series, order, order.price) if series.has_price_band else None)
        or (_check_post_only(series, order, order.price) if order.trigger_price() is None else None)
        or _check_open_orders(order.user_orders.user)
        or (
            None
            if order.trigger_price() is None
            else work_limits.check_waiting_orders(market, order.user_orders.user)
        )
        or work_limits.check_auction_orders(market, series, order, order.price)
        or (
            reserves.check_new_order(market, series, order)
            if market.liquidates
            else account_checks.check_margin(market, series, order, order.qty)
        )
    )


def check_amendment(
    market: Market, series: Series, order: Order, qty: int, price: int | None
) -> Rejection | None:
    """Validates a new quantity and price. See rules.md#changing-an-order.

    A quantity or price that stays the same is not checked against the product's limits again. Any
    term that depends on them, such as `display`, must be checked here.
    """
    is_repriced = price != order.price
    is_requeued = is_repriced and order.status is OrderStatus.RESTING
    return (
        (_check_qty(series, qty) if qty != order.qty else None)
        or _check_display(order, qty)
        or (
            reject(RejectionKind.TAKES_NO_PRICE, type=order.type)
            if is_repriced and order.price is None
            else None
        )
        or (_check_price(series, price) if is_repriced else None)
        or (_check_band(series, order, price) if is_repriced else None)
        or (_check_post_only(series, order, price) if is_requeued else None)
        or (work_limits.check_auction_orders(market, series, order, price) if is_requeued else None)
        or (
            reserves.check_amendment(market, series, order, qty - order.qty, price)
            if market.liquidates
            else account_checks.check_margin(market, series, order, qty - order.qty)
        )
    )


def check_spread_order(market: Market, spread: Spread, order: SpreadOrder) -> Rejection | None:
    """Validates a new spread order, which must be a limit order with no condition.

    See rules.md#calendar-spreads.
    """
    is_plain = order.type is LIMIT and order.display is None and order.trigger_price() is None
    is_plain = is_plain and not order.post_only and not order.reduce_only
    if not is_plain or not (order.tif is DAY or order.tif is IOC):
        return reject(RejectionKind.SPREAD_TERMS)
    reserve = reserves.spread_reserve_rise(market, spread, order, order.qty, order.price)
    return (
        _check_terms(market, order)
        or _check_leg(market, spread, spread.near)
        or _check_leg(market, spread, spread.far)
        or _check_qty(spread, order.qty)
        or _check_price(spread, order.price)
        or _check_spread_band(spread, order.is_buy, order.price)
        or _check_time_in_force(market, order)
        or _check_open_orders(order.user_orders.user)
        or account_checks.check_spread_margin(market, spread, order, order.qty, reserve)
    )


def check_spread_amendment(
    market: Market, spread: Spread, order: SpreadOrder, qty: int, price: int | None
) -> Rejection | None:
    """Validates an amendment of a spread order.

    The phase needs no check, because a spread has orders only while both legs trade.
    """
    added = qty - order.qty
    reserve = 0
    if added > 0 or price != order.price:
        reserve = reserves.spread_reserve_rise(
            market, spread, order, order.remaining + added, price
        )
    return (
        (_check_qty(spread, qty) if qty != order.qty else None)
        or _check_price(spread, price)
        or (_check_spread_band(spread, order.is_buy, price) if price != order.price else None)
        or account_checks.check_spread_margin(market, spread, order, added, reserve)
    )


def check_new_trigger(
    instrument: Instrument, order: Order, stop: int | None, touch: int | None
) -> Rejection | None:
    """Validates a new trigger, which must be of the same kind. See rules.md#changing-an-order."""
    if stop is None and touch is None:
        return None
    if order.status is not OrderStatus.WAITING:
        return reject(RejectionKind.NOT_WAITING, order=order.id)
    given, other = (touch, stop) if order.stop is None else (stop, touch)
    if other is not None:
        trigger = "touch" if order.stop is None else "stop"
        return reject(RejectionKind.OTHER_TRIGGER, order=order.id, trigger=trigger)
    return None if given == order.trigger_price() else _check_trigger(instrument, given)


def check_suspend(order: Order) -> Rejection | None:
    """Checks that the order is in the book. See rules.md#changing-an-order."""
    if order.status is OrderStatus.RESTING:
        return None
    return reject(
        RejectionKind.WAITING if order.status is OrderStatus.WAITING else RejectionKind.SUSPENDED,
        order=order.id,
    )


def check_resume(market: Market, series: Series, order: Order) -> Rejection | None:
    """Checks that a suspended order may return to the book. See rules.md#changing-an-order."""
    if order.status is not OrderStatus.SUSPENDED:
        return reject(RejectionKind.NOT_SUSPENDED, order=order.id)
    return (
        check_accepts_orders(market, series)
        or _check_call_phase(series, order)
        or _check_price(series, order.price)
        or _check_band(series, order, order.price)
        or _check_post_only(series, order, order.price)
        or (account_checks.check_reduce_only(series, order) if order.reduce_only else None)
        or work_limits.check_auction_orders(market, series, order, order.price)
        or (reserves.check_reentry(market, series, order) if market.liquidates else None)
    )


def check_may_trade(user: User) -> Rejection | None:
    """Checks that the user is neither disabled nor a drop copy. See limits.md#access."""
    if user.may_trade:
        return None
    return reject(
        RejectionKind.DROP_COPY if user.enabled else RejectionKind.DISABLED, user=user.name
    )


def reject_foreign_account(user: User, name: str) -> Rejection:
    """Returns the rejection for an account that is not the user's. See limits.md#access."""
    if not user.accounts:
        return reject(RejectionKind.NO_ACCOUNTS, account=name, user=user.name)
    own = ", ".join(list(user.accounts)[:8])
    return reject(RejectionKind.FOREIGN_ACCOUNT, account=name, user=user.name, own=own)


def check_accepts_orders(market: Market, series: Series) -> Rejection | None:
    """Checks that the series is open and has a reference price.

    See rules.md#trading-phases and rules.md#theoretical-price.
    """
    if series.stage is Stage.CONTINUOUS or series.stage in CALLS:
        if series.reference is not None:
            return None
        kind = RejectionKind.NO_REFERENCE if series.perpetual is None else RejectionKind.NO_INDEX
        return reject(kind, symbol=series.symbol)
    if series.phase is Phase.CLOSED:
        hour, calendar = series.product.first_hour(), market.calendar
        day = "the eve of a trading day" if calendar.is_on_previous_day(hour) else "a trading day"
        place = timezone_label(market.timezone)
        return reject(
            RejectionKind.CLOSED, symbol=series.symbol, pre_open=hour, place=place, day=day
        )
    return reject(RejectionKind.NOT_TRADING, symbol=series.symbol, phase=series.phase)


def _check_leg(market: Market, spread: Spread, leg: Series) -> Rejection | None:
    if leg.stage is Stage.CONTINUOUS:
        return check_accepts_orders(market, leg)
    return reject(
        RejectionKind.LEG_NOT_TRADING, symbol=spread.symbol, leg=leg.symbol, phase=leg.phase
    )


def _check_terms(market: Market, order: Order) -> Rejection | None:
    """Checks that the order's type, price and terms fit together. See rules.md#order-types."""
    if order.type is LIMIT:
        if order.price is None:
            return reject(RejectionKind.NEEDS_PRICE)
    elif order.type not in _TYPES:
        return reject(RejectionKind.UNKNOWN_TYPE, code=int(order.type))
    elif order.price is not None:
        return reject(RejectionKind.TAKES_NO_PRICE, type=order.type)
    elif order.display is not None or order.post_only:
        return reject(RejectionKind.LIMIT_ONLY)
    if order.stop is not None and order.touch is not None:
        return reject(RejectionKind.TWO_TRIGGERS)
    if order.type is MARKET_TO_LIMIT and order.trigger_price() is not None:
        return reject(RejectionKind.UNPRICED_TRIGGER)
    if order.post_only and order.reduce_only and not market.reduce_only_rests:
        return reject(RejectionKind.REDUCING_POST_ONLY)
    if order.post_only and order.never_rests(market.reduce_only_rests):
        return reject(RejectionKind.IMMEDIATE_POST_ONLY, tif=order.tif)
    return None


def _check_call_phase(series: Series, order: Order) -> Rejection | None:
    """Rejects an order that must trade at once if an auction call is on.

    A reduce-only order never rests during a call. See rules.md#trading-phases.
    """
    must_trade = order.trigger_price() is None and (
        order.type is not LIMIT or order.never_rests(False)
    )
    if must_trade and series.stage in CALLS:
        return reject(RejectionKind.IN_A_CALL, symbol=series.symbol, phase=series.phase)
    return None


def _check_qty(instrument: Instrument, qty: int) -> Rejection | None:
    """Checks the quantity against the product's maximum. See rules.md#products."""
    if 0 < qty <= instrument.max_qty:
        return None
    return reject(RejectionKind.QUANTITY, qty=qty, maximum=instrument.max_qty)


def _check_display(order: Order, qty: int) -> Rejection | None:
    """Checks that an iceberg order's slices are large enough. See rules.md#order-types."""
    if order.display is None:
        return None
    minimum = max(-(-qty // MAX_SLICES), 1)
    if order.display >= minimum:
        return None
    return reject(RejectionKind.DISPLAY, display=order.display, minimum=minimum)


def _check_price(instrument: Instrument, price: int | None) -> Rejection | None:
    """Checks that a price is on the tick and within the limits. See rules.md#price-limits."""
    if price is None or instrument.allows_price(price):
        return None
    low, high = (
        instrument.scale.from_units(instrument.low_limit),
        instrument.scale.from_units(instrument.high_limit),
    )
    return _check_tick(instrument, price, RejectionKind.PRICE_OFF_TICK) or reject(
        RejectionKind.OUTSIDE_LIMITS, price=instrument.scale.from_units(price), low=low, high=high
    )


def _check_band(series: Series, order: Order, price: int | None) -> Rejection | None:
    """Checks a price against the band around the mark price. See rules.md#the-price-band.

    An order with a trigger is checked only when it is triggered.
    """
    if order.type is MARKET_TO_LIMIT:
        price = series.book.best_price(not order.is_buy)
    if order.trigger_price() is not None or not series.is_outside_band(order.is_buy, price):
        return None
    return _reject_outside_band(
        series, order.is_buy, price or 0, _last_tick_in_band(series, order.is_buy)
    )


def _check_spread_band(spread: Spread, is_buy: bool, price: int | None) -> Rejection | None:
    """Checks a spread's price against the widest band that those of its legs allow."""
    if price is None or not spread.near.has_price_band:
        return None
    limit = _last_tick_in_band(spread.near, is_buy) - _last_tick_in_band(spread.far, not is_buy)
    is_within = price <= limit if is_buy else price >= limit
    return None if is_within else _reject_outside_band(spread, is_buy, price, limit)


def _last_tick_in_band(series: Series, is_buy: bool) -> int:
    limit = series.band_limit(is_buy)
    return series.grid.at_or_below(limit) if is_buy else series.grid.at_or_above(limit)


def _reject_outside_band(instrument: Instrument, is_buy: bool, price: int, limit: int) -> Rejection:
    shown = instrument.scale.from_units
    return reject(
        RejectionKind.OUTSIDE_BAND,
        price=shown(price),
        side="buy" if is_buy else "sell",
        limit=shown(limit),
    )


def _check_trigger(instrument: Instrument, trigger: int | None) -> Rejection | None:
    """Checks a trigger price, which may lie outside today's limits. See rules.md#stop-orders."""
    if trigger is None:
        return None
    if not LOWEST_PRICE <= trigger <= instrument.max_price:
        return reject(
            RejectionKind.TRIGGER_RANGE, maximum=instrument.scale.from_units(instrument.max_price)
        )
    return _check_tick(instrument, trigger, RejectionKind.TRIGGER_OFF_TICK)


def _check_tick(instrument: Instrument, price: int, kind: RejectionKind) -> Rejection | None:
    if instrument.grid.holds(price):
        return None
    tick = instrument.grid.tick(price)
    return reject(
        kind, price=instrument.scale.from_units(price), tick=instrument.scale.from_units(tick)
    )


def _check_time_in_force(market: Market, order: Order) -> Rejection | None:
    """Checks the time in force and its date. See rules.md#time-in-force."""
    if order.tif is not DAY and order.tif not in _TIFS:
        return reject(RejectionKind.UNKNOWN_TIF, code=int(order.tif))
    if order.tif is not GTD:
        return None if order.until is None else reject(RejectionKind.TAKES_NO_DATE)
    if order.until is None or not market.day <= order.until <= market.last_valid_day():
        return reject(RejectionKind.NEEDS_DATE, first=market.day, last=market.last_valid_day())
    return None


def _check_liquidity(series: Series, order: Order) -> Rejection | None:
    """Checks that an order without a price has an opposite order to take one from.

    See rules.md#order-types.
    """
    if (
        order.price is None
        and order.trigger_price() is None
        and series.book.best_price(not order.is_buy) is None
    ):
        return reject(
            RejectionKind.NO_OFFER if order.is_buy else RejectionKind.NO_BID, symbol=series.symbol
        )
    return None


def _check_post_only(series: Series, order: Order, price: int | None) -> Rejection | None:
    """Checks that a post-only order would not trade on arrival. See rules.md#order-types."""
    if not order.post_only or price is None or series.stage is not Stage.CONTINUOUS:
        return None
    if series.book.would_trade(order.is_buy, price):
        return reject(RejectionKind.WOULD_TRADE, price=series.scale.from_units(price))
    return None


def _check_open_orders(user: User) -> Rejection | None:
    """Checks the user's limit on open orders. See limits.md#order-entry."""
    if 0 < user.max_open_orders <= user.open_orders:
        return reject(RejectionKind.OPEN_ORDERS, user=user.name, maximum=user.max_open_orders)
    return None
