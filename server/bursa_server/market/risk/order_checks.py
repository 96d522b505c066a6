"""Whether a request may go ahead. Each check gives its rejection, or None, and changes nothing."""

from typing import Final

from bursa_protocol.enums import OrderType, Phase, TimeInForce
from bursa_protocol.labels import timezone_label
from bursa_protocol.units import price_from_units
from bursa_server.market.accounts.account import User
from bursa_server.market.book.order import Order, SpreadOrder
from bursa_server.market.book.order_status import OrderStatus
from bursa_server.market.inputs.terms import DAY, GTD, IOC, LIMIT, MARKET_TO_LIMIT
from bursa_server.market.inputs.values import MAX_PRICE
from bursa_server.market.output.rejections import Rejection, RejectionKind, reject
from bursa_server.market.products.instrument import LOWEST_PRICE, Instrument
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread
from bursa_server.market.products.stages import CALLS, Stage
from bursa_server.market.risk import account_checks, work_limits
from bursa_server.market.state import Market

# Bounds the trades that one hidden order can cause. It binds only above 1,000 contracts.
MAX_SLICES: Final = 1000

_TYPES: Final = frozenset(OrderType)
_VALIDITIES: Final = frozenset(TimeInForce)


def check_new_order(market: Market, series: Series, order: Order) -> Rejection | None:
    """Every order in a series takes this one path. The first check that fails gives the answer."""
    return (
        _terms(order)
        or _fits_phase(series, order)
        or check_accepts_orders(market, series)
        or _quantity(series, order.qty)
        or _display(order, order.qty)
        or _price(series, order.price)
        or _trigger(series, order.trigger_price())
        or _validity(market, order)
        or (account_checks.check_reduce_only(series, order) if order.reduce_only else None)
        or _liquidity(series, order)
        or (_passive(series, order, order.price) if order.trigger_price() is None else None)
        or _room(order.owner.user)
        or (
            None
            if order.trigger_price() is None
            else work_limits.check_waiting_orders(market, order.owner.user)
        )
        or work_limits.check_auction_orders(market, series, order, order.price)
        or account_checks.check_margin(market, series, order, order.qty)
    )


def check_amendment(
    market: Market, series: Series, order: Order, qty: int, price: int | None
) -> Rejection | None:
    """What stays as it was is not checked again: rules.md#changing-an-order."""
    moves = price != order.price
    arrives = moves and order.status is OrderStatus.RESTING
    return (
        (_quantity(series, qty) if qty != order.qty else None)
        or _display(order, qty)
        or (
            reject(RejectionKind.TAKES_NO_PRICE, type=order.type)
            if moves and order.price is None
            else None
        )
        or (_price(series, price) if moves else None)
        or (_passive(series, order, price) if arrives else None)
        or (work_limits.check_auction_orders(market, series, order, price) if arrives else None)
        or account_checks.check_margin(market, series, order, qty - order.qty)
    )


def check_spread_order(market: Market, spread: Spread, order: SpreadOrder) -> Rejection | None:
    """rules.md#calendar-spreads"""
    is_plain = order.type is LIMIT and order.display is None and order.trigger_price() is None
    is_plain = is_plain and not order.post_only and not order.reduce_only
    if not is_plain or not (order.tif is DAY or order.tif is IOC):
        return reject(RejectionKind.SPREAD_TERMS)
    return (
        _terms(order)
        or _leg_trading(market, spread, spread.near)
        or _leg_trading(market, spread, spread.far)
        or _quantity(spread, order.qty)
        or _price(spread, order.price)
        or _validity(market, order)
        or _room(order.owner.user)
        or account_checks.check_spread_margin(market, spread, order, order.qty)
    )


def check_spread_amendment(
    market: Market, spread: Spread, order: SpreadOrder, qty: int, price: int | None
) -> Rejection | None:
    """A spread that has an order is open, so its phase need not be asked."""
    return (
        (_quantity(spread, qty) if qty != order.qty else None)
        or _price(spread, price)
        or account_checks.check_spread_margin(market, spread, order, qty - order.qty)
    )


def check_new_trigger(
    instrument: Instrument, order: Order, stop: int | None, touch: int | None
) -> Rejection | None:
    """An order keeps its kind of trigger: rules.md#changing-an-order."""
    if stop is None and touch is None:
        return None
    if order.status is not OrderStatus.WAITING:
        return reject(RejectionKind.NOT_WAITING, order=order.id)
    given, other = (touch, stop) if order.stop is None else (stop, touch)
    if other is not None:
        kind = "touch" if order.stop is None else "stop"
        return reject(RejectionKind.OTHER_TRIGGER, order=order.id, kind=kind)
    return None if given == order.trigger_price() else _trigger(instrument, given)


def check_suspend(order: Order) -> Rejection | None:
    """rules.md#changing-an-order"""
    if order.status is OrderStatus.RESTING:
        return None
    return reject(
        RejectionKind.WAITING if order.status is OrderStatus.WAITING else RejectionKind.SUSPENDED,
        order=order.id,
    )


def check_resume(market: Market, series: Series, order: Order) -> Rejection | None:
    """rules.md#changing-an-order"""
    if order.status is not OrderStatus.SUSPENDED:
        return reject(RejectionKind.NOT_SUSPENDED, order=order.id)
    return (
        check_accepts_orders(market, series)
        or _price(series, order.price)
        or _passive(series, order, order.price)
        or work_limits.check_auction_orders(market, series, order, order.price)
    )


def check_may_trade(user: User) -> Rejection | None:
    """limits.md#access"""
    if user.may_trade:
        return None
    return reject(
        RejectionKind.DROP_COPY if user.enabled else RejectionKind.DISABLED, user=user.name
    )


def reject_foreign_account(user: User, name: str) -> Rejection:
    """limits.md#access"""
    if not user.accounts:
        return reject(RejectionKind.NO_ACCOUNTS, account=name, user=user.name)
    own = ", ".join(list(user.accounts)[:8])
    return reject(RejectionKind.FOREIGN_ACCOUNT, account=name, user=user.name, own=own)


def check_accepts_orders(market: Market, series: Series) -> Rejection | None:
    """Whether the series takes orders at all: rules.md#the-day and rules.md#a-new-series."""
    if series.stage is Stage.CONTINUOUS or series.stage in CALLS:
        return (
            reject(RejectionKind.NO_REFERENCE, symbol=series.symbol)
            if series.reference is None
            else None
        )
    if series.phase is Phase.CLOSED:
        hour, calendar = series.product.first_hour(), market.calendar
        day = "the eve of a trading day" if calendar.is_on_the_eve(hour) else "a trading day"
        place = timezone_label(market.timezone)
        return reject(
            RejectionKind.CLOSED, symbol=series.symbol, pre_open=hour, place=place, day=day
        )
    return reject(RejectionKind.NOT_TRADING, symbol=series.symbol, phase=series.phase)


def _leg_trading(market: Market, spread: Spread, leg: Series) -> Rejection | None:
    if leg.stage is Stage.CONTINUOUS:
        return check_accepts_orders(market, leg)
    return reject(
        RejectionKind.LEG_NOT_TRADING, symbol=spread.symbol, leg=leg.symbol, phase=leg.phase
    )


def _terms(order: Order) -> Rejection | None:
    """Whether its conditions make sense together: rules.md#order-types."""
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
    if order.post_only and order.reduce_only:
        return reject(RejectionKind.REDUCING_POST_ONLY)
    if order.post_only and order.is_immediate():
        return reject(RejectionKind.IMMEDIATE_POST_ONLY, tif=order.tif)
    return None


def _fits_phase(series: Series, order: Order) -> Rejection | None:
    """A call takes no order that has to trade on arrival: rules.md#the-day."""
    must_trade = order.trigger_price() is None and (order.type is not LIMIT or order.is_immediate())
    if must_trade and series.stage in CALLS:
        return reject(RejectionKind.IN_A_CALL, symbol=series.symbol, phase=series.phase)
    return None


def _quantity(instrument: Instrument, qty: int) -> Rejection | None:
    """rules.md#products"""
    if 0 < qty <= instrument.max_qty:
        return None
    return reject(RejectionKind.QUANTITY, qty=qty, most=instrument.max_qty)


def _display(order: Order, qty: int) -> Rejection | None:
    """rules.md#order-types"""
    if order.display is None:
        return None
    least = max(-(-qty // MAX_SLICES), 1)
    if order.display >= least:
        return None
    return reject(RejectionKind.DISPLAY, display=order.display, least=least)


def _price(instrument: Instrument, price: int | None) -> Rejection | None:
    """rules.md#price-limits"""
    if price is None or instrument.allows_price(price):
        return None
    low, high = price_from_units(instrument.low_limit), price_from_units(instrument.high_limit)
    return _tick(instrument, price, RejectionKind.PRICE_OFF_TICK) or reject(
        RejectionKind.OUTSIDE_LIMITS, price=price_from_units(price), low=low, high=high
    )


def _trigger(instrument: Instrument, trigger: int | None) -> Rejection | None:
    """It may lie outside today's limits: rules.md#triggers."""
    if trigger is None:
        return None
    if not LOWEST_PRICE <= trigger <= MAX_PRICE:
        return reject(RejectionKind.TRIGGER_RANGE, most=price_from_units(MAX_PRICE))
    return _tick(instrument, trigger, RejectionKind.TRIGGER_OFF_TICK)


def _tick(instrument: Instrument, price: int, why: RejectionKind) -> Rejection | None:
    """rules.md#products"""
    if instrument.grid.holds(price):
        return None
    tick = instrument.grid.tick(price)
    return reject(why, price=price_from_units(price), tick=price_from_units(tick))


def _validity(market: Market, order: Order) -> Rejection | None:
    """rules.md#validity"""
    if order.tif not in _VALIDITIES:
        return reject(RejectionKind.UNKNOWN_TIF, code=int(order.tif))
    if order.tif is not GTD:
        return None if order.until is None else reject(RejectionKind.TAKES_NO_DATE)
    if order.until is None or not market.day <= order.until <= market.last_valid_day():
        return reject(RejectionKind.NEEDS_DATE, first=market.day, last=market.last_valid_day())
    return None


def _liquidity(series: Series, order: Order) -> Rejection | None:
    """An order without a price takes it from the other side: rules.md#order-types."""
    if (
        order.price is None
        and order.trigger_price() is None
        and series.book.best_price(not order.is_buy) is None
    ):
        return reject(
            RejectionKind.NO_OFFER if order.is_buy else RejectionKind.NO_BID, symbol=series.symbol
        )
    return None


def _passive(series: Series, order: Order, price: int | None) -> Rejection | None:
    """A post-only order must not trade on arrival: rules.md#order-types."""
    if not order.post_only or price is None or series.stage is not Stage.CONTINUOUS:
        return None
    if series.book.would_trade(order.is_buy, price):
        return reject(RejectionKind.WOULD_TRADE, price=price_from_units(price))
    return None


def _room(user: User) -> Rejection | None:
    """limits.md#order-entry"""
    if 0 < user.max_open_orders <= user.open_orders:
        return reject(RejectionKind.OPEN_ORDERS, user=user.name, most=user.max_open_orders)
    return None
