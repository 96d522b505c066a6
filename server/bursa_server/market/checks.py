"""Why a request may be rejected. Each check returns the fault, or None."""

import datetime as dt
from typing import Final

from bursa_protocol.enums import OrderType, Phase, Reason, TimeInForce
from bursa_protocol.requests import NewOrder
from bursa_protocol.units import money_from_units, price_from_units
from bursa_server.market.market import Market
from bursa_server.market.matching import CALLS, CONTINUOUS
from bursa_server.market.members import Position, User
from bursa_server.market.order import FOK, IOC, LIMIT
from bursa_server.market.series import Series
from bursa_server.market.values import MAX_PRICE

# Bounds the trades that one hidden order can cause. It binds only above 1,000 contracts.
MAX_SLICES: Final = 1000


class Fault:
    def __init__(self, reason: Reason, text: str) -> None:
        self.reason = reason
        self.text = text


def not_permitted(user: User) -> Fault:
    why = "is a read-only drop copy" if user.enabled else "is disabled"
    return Fault(Reason.NOT_PERMITTED, f"user {user.name} {why}")


def foreign_account(user: User, name: str) -> Fault:
    own = ", ".join(list(user.accounts)[:8]) or "none"
    return Fault(Reason.ACCOUNT, f"{name!r} is not an account of {user.name}, who has {own}")


def trading(series: Series) -> Fault | None:
    if series.phase is not CONTINUOUS and series.phase not in CALLS:
        text = f"{series.symbol} is {series.phase}: only cancel and suspend are accepted"
        if series.phase is Phase.CLOSED:
            text += f" until {series.product.pre_open:%H:%M} Bucharest time on a trading day"
        return Fault(Reason.PHASE, text)
    if not series.reference:
        text = "has no reference price: the operator must set one or record the underlying's close"
        return Fault(Reason.NO_REFERENCE, f"{series.symbol} {text}")
    return None


def can_rest(series: Series) -> Fault | None:
    """For an order that has to trade on arrival."""
    if series.phase in CALLS:
        text = "only limit orders that can rest, stop and if-touched orders are accepted"
        return Fault(Reason.PHASE, f"{series.symbol} is in a call ({series.phase}): {text}")
    return None


def quantity(series: Series, qty: int) -> Fault | None:
    if 0 < qty <= series.max_qty:
        return None
    return Fault(Reason.QUANTITY, f"quantity {qty} is not between 1 and {series.max_qty}")


def display(qty: int, shown: int) -> Fault | None:
    least = max(-(-qty // MAX_SLICES), 1)
    if shown >= least:
        return None
    return Fault(Reason.QUANTITY, f"display {shown} is below the least allowed, {least}")


def price(series: Series, units: int) -> Fault | None:
    if series.allows(units):
        return None
    return _tick(series, "price", units) or Fault(
        Reason.PRICE_LIMIT,
        f"price {price_from_units(units)} is outside the limits, "
        f"{price_from_units(series.low)} to {price_from_units(series.high)}",
    )


def trigger(series: Series, units: int) -> Fault | None:
    if not 0 < units <= MAX_PRICE:
        text = f"a trigger must be above 0 and at most {price_from_units(MAX_PRICE)}"
        return Fault(Reason.PRICE_LIMIT, text)
    return _tick(series, "trigger", units)


def _tick(series: Series, name: str, units: int) -> Fault | None:
    if series.grid.holds(units):
        return None
    tick = price_from_units(series.grid.tick(units))
    return Fault(Reason.TICK, f"{name} {price_from_units(units)} is not a multiple of {tick}")


def terms(request: NewOrder) -> Fault | None:
    """Whether the order's conditions make sense together."""
    kind = request.type
    waits = request.stop_units is not None or request.touch_units is not None
    if kind not in tuple(OrderType):
        text = f"order type {int(kind)} is none of 1 limit, 2 market, 3 unpriced"
    elif kind is LIMIT and request.price_units is None:
        text = "a limit order needs a price"
    elif kind is not LIMIT and request.price_units:
        text = f"a {kind} order takes no price"
    elif kind is not LIMIT and (request.display is not None or request.post_only):
        text = "only a limit order can be hidden or post-only"
    elif request.stop_units is not None and request.touch_units is not None:
        text = "an order is stop or if-touched, not both"
    elif waits and kind is OrderType.UNPRICED:
        text = "a stop or if-touched order is a limit or market order"
    elif request.post_only and (request.tif is IOC or request.tif is FOK):
        text = f"a post-only order cannot be {request.tif}"
    else:
        return None
    return Fault(Reason.ORDER_TERMS, text)


def validity(market: Market, tif: TimeInForce, until: dt.date | None) -> Fault | None:
    if tif not in tuple(TimeInForce):
        text = f"validity {int(tif)} is none of 1 day, 2 open, 3 gtd, 4 fok, 5 ioc"
        return Fault(Reason.VALIDITY, text)
    if tif is not TimeInForce.GTD:
        return None if until is None else Fault(Reason.VALIDITY, "only a gtd order takes a date")
    latest = market.day + dt.timedelta(days=market.settings.rules.validity_days)
    if until is None or not market.day <= until <= latest:
        return Fault(Reason.VALIDITY, f"a gtd order needs a date from {market.day} to {latest}")
    return None


def liquidity(series: Series, buys: bool) -> Fault | None:
    if series.ladder(not buys).levels:
        return None
    return Fault(Reason.NO_LIQUIDITY, f"{series.symbol} has no {'offer' if buys else 'bid'}")


def passive(series: Series, buys: bool, units: int) -> Fault | None:
    if series.phase is CONTINUOUS and series.ladder(not buys).reaches(units):
        text = f"a post-only order at {price_from_units(units)} would trade on arrival"
        return Fault(Reason.WOULD_TRADE, text)
    return None


def room(user: User) -> Fault | None:
    if 0 < user.max_open_orders <= user.open_orders:
        text = f"user {user.name} has its limit of {user.max_open_orders} open orders"
        return Fault(Reason.OPEN_ORDERS, text)
    return None


def margin(position: Position, buys: bool, qty: int) -> Fault | None:
    account = position.account
    if not account.checked:
        return None
    rise = position.requirement_with(buys, qty) - position.requirement
    if rise <= 0 or account.requirement + rise <= account.balance:
        return None
    return Fault(
        Reason.MARGIN,
        f"account {account.name} would need {money_from_units(account.requirement + rise)} lei "
        f"of margin, and its balance is {money_from_units(account.balance)}",
    )
