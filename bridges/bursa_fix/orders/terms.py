"""An order's terms in FIX's codes and in the exchange's: fix.md#order-terms."""

import datetime as dt
from functools import lru_cache
from typing import Final

from bursa_fix.orders.order import NEW, SUSPENDED, UNSET, Order
from bursa_fix.wire.dictionary import TAGS
from bursa_fix.wire.message import Message, describe
from bursa_fix.wire.values import printable
from bursa_protocol import (
    Accepted,
    NewOrder,
    OpenOrder,
    OrderState,
    OrderType,
    SelfTrade,
    Side,
    TimeInForce,
    price_to_units,
)

MARKET, LIMIT, STOP, STOP_LIMIT, IF_TOUCHED, MARKET_TO_LIMIT = "1", "2", "3", "4", "J", "K"
POST_ONLY, REDUCE_ONLY, SUSPEND = "6", "E", "S"
# OrdRejReason.
UNSUPPORTED, INCORRECT_QUANTITY, OTHER = 11, 13, 99

SIDES: Final = {"1": Side.BUY, "2": Side.SELL}
_TYPES: Final = {
    MARKET: OrderType.MARKET,
    LIMIT: OrderType.LIMIT,
    STOP: OrderType.MARKET,
    STOP_LIMIT: OrderType.LIMIT,
    # With a price it is a limit order, for which FIX 4.4 has no code.
    IF_TOUCHED: OrderType.MARKET,
    MARKET_TO_LIMIT: OrderType.UNPRICED,
}
_TRIGGERED: Final = (STOP, STOP_LIMIT, IF_TOUCHED)
_TIFS: Final = {
    "0": TimeInForce.DAY,
    "1": TimeInForce.OPEN,
    "3": TimeInForce.IOC,
    "4": TimeInForce.FOK,
    "6": TimeInForce.GTD,
}
_TIF_CODES: Final = {tif: code for code, tif in _TIFS.items()}
# SelfMatchPreventionInstruction is kept among the instructions, as a letter that ExecInst lacks.
_SELF_MATCH: Final = {"1": "<", "2": ">"}
_SELF_TRADE: Final = {"<": SelfTrade.CANCEL_INCOMING, ">": SelfTrade.CANCEL_RESTING}
# The dictionary reads these so as to check their form, but the exchange has no such conditions.
_CONDITIONS: Final = ("ExpireTime", "NoTradingSessions", "TradingSessionID", "TradingSessionSubID")
_MAX_NAME: Final = 32
_MAX_CLIENT_ID: Final = 64
_MAX_QTY: Final = 10**9


class RefusalError(Exception):
    """The request does not go to the exchange. `code` is for the answer's reason field."""

    def __init__(self, text: str, code: int = OTHER) -> None:
        super().__init__(text)
        self.code = code


def read(message: Message) -> Order:
    """Of a new order or a replacement. Whether its terms go together is for the exchange."""
    fields = message.fields
    no_extras(message)
    for name in _CONDITIONS:
        if name in fields:
            raise _unsupported(describe(TAGS[name]))
    side, type, tif = fields["Side"], fields["OrdType"], fields.get("TimeInForce", "0")
    if side not in SIDES or type not in _TYPES or tif not in _TIFS:
        name = "Side" if side not in SIDES else "TimeInForce" if type in _TYPES else "OrdType"
        raise _unsupported(f"{name} {fields[name][:8]}")
    if "OrderQty" not in fields:
        raise RefusalError("OrderQty is missing", INCORRECT_QUANTITY)
    if ("StopPx" in fields) != (type in _TRIGGERED):
        raise RefusalError("StopPx goes with OrdType 3, 4 and J, and each of them needs it")
    symbol, account = fields["Symbol"], fields.get("Account", "")
    if len(symbol) > _MAX_NAME or len(account) > _MAX_NAME:
        raise RefusalError(f"Symbol and Account are at most {_MAX_NAME} characters")
    return Order(
        fields["ClOrdID"],
        symbol,
        side,
        _contracts(fields["OrderQty"]),
        _price(fields["Price"]) if "Price" in fields else None,
        type,
        tif,
        account,
        _price(fields["StopPx"]) if "StopPx" in fields else None,
        _day(fields["ExpireDate"]) if "ExpireDate" in fields else None,
        _contracts(fields["MaxFloor"]) if "MaxFloor" in fields else None,
        _instructions(fields.get("ExecInst", ""), fields.get("SelfMatchPreventionInstruction")),
    )


def no_extras(message: Message) -> None:
    """A field that the bridge does not know may be a condition, and none is ever dropped."""
    if message.extras:
        raise _unsupported(describe(message.extras[0]))


def check_name(name: str) -> None:
    if len(name) > _MAX_CLIENT_ID or not (name.isascii() and name.isprintable()):
        raise RefusalError(f"ClOrdID is at most {_MAX_CLIENT_ID} printable ASCII characters")


def new_order(order: Order) -> NewOrder:
    instructions = order.instructions
    if SUSPEND in instructions:
        raise _unsupported("ExecInst S on a new order")
    touches = order.type == IF_TOUCHED
    return NewOrder(
        UNSET,
        order.symbol,
        SIDES[order.side],
        order.qty,
        order.price,
        order.account,
        _TIFS[order.tif],
        OrderType.LIMIT if touches and order.price is not None else _TYPES[order.type],
        order.until,
        order.display,
        None if touches else order.trigger,
        order.trigger if touches else None,
        POST_ONLY in instructions,
        _SELF_TRADE.get(instructions[-1:], SelfTrade.ALLOW),
        order.name,
        REDUCE_ONLY in instructions,
    )


def fixed_term(order: Order, wanted: Order) -> str:
    """The first term that a replacement would change and the exchange cannot, or nothing."""
    # Any order that rests with a price has become a limit order.
    is_limit = wanted.type == LIMIT and order.price is not None and not order.is_waiting
    instructions = wanted.instructions.replace(SUSPEND, "")
    kept = {
        "Account": wanted.account in ("", order.account),
        "OrdType": wanted.type == order.type or is_limit,
        "TimeInForce": wanted.tif == order.tif,
        "ExpireDate": wanted.until in (None, order.until),
        "MaxFloor": wanted.display == order.display,
        "ExecInst": instructions == order.instructions,
    }
    return next((name for name, is_kept in kept.items() if not is_kept), "")


def of_report(report: Accepted | OpenOrder) -> Order:
    """An order that did not come through the bridge. Its label serves as its ClOrdID."""
    has_price = report.price_units is not None
    if report.stop_units is not None:
        type, trigger = STOP_LIMIT if has_price else STOP, report.stop_units
    elif report.touch_units is not None:
        type, trigger = IF_TOUCHED, report.touch_units
    else:
        unpriced = report.type is OrderType.UNPRICED
        type, trigger = MARKET_TO_LIMIT if unpriced else LIMIT if has_price else MARKET, None
    order = Order(
        printable(report.label),
        report.symbol,
        side_code(report.side),
        report.qty,
        report.price_units,
        type,
        _TIF_CODES.get(report.tif, "0"),
        printable(report.account),
        trigger,
        report.until if report.tif is TimeInForce.GTD else None,
        report.display,
        REDUCE_ONLY if report.reduce_only else "",
        user=report.user,
        id=report.id if isinstance(report, Accepted) else report.order,
        stage=NEW,
        is_waiting=trigger is not None,
        left=report.qty,
    )
    if isinstance(report, OpenOrder):
        order.stage = SUSPENDED if report.state is OrderState.SUSPENDED else NEW
        order.left, order.filled = report.left, report.qty - report.left
        order.turnover = str(order.filled * (report.average_units or 0))
    order.name = order.name or order.order_id
    return order


def side_code(side: Side) -> str:
    return "1" if side is Side.BUY else "2"


def _unsupported(what: str) -> RefusalError:
    return RefusalError(f"{what} is not supported", UNSUPPORTED)


@lru_cache(maxsize=4096)
def _price(text: str) -> int:
    try:
        return price_to_units(text)
    except ValueError as error:
        raise RefusalError(f"the price {error}") from None


@lru_cache(maxsize=1024)
def _contracts(text: str) -> int:
    whole, _, fraction = text.partition(".")
    if fraction.strip("0") or not whole.isdigit() or int(whole) > _MAX_QTY:
        raise RefusalError(f"{text} is no number of contracts", INCORRECT_QUANTITY)
    return int(whole)


def _day(text: str) -> dt.date:
    try:
        return dt.date.fromisoformat(text)
    except ValueError:
        raise RefusalError(f"ExpireDate {text} is no date") from None


def _instructions(exec_inst: str, self_match: str | None) -> str:
    if not exec_inst and self_match is None:
        return ""
    codes = sorted(set(exec_inst.split()))
    for code in codes:
        if code not in (POST_ONLY, REDUCE_ONLY, SUSPEND):
            raise _unsupported(f"ExecInst {code[:8]}")
    if self_match is not None and self_match not in _SELF_MATCH:
        raise _unsupported(f"SelfMatchPreventionInstruction {self_match[:8]}")
    return "".join(codes) + _SELF_MATCH.get(self_match or "", "")
