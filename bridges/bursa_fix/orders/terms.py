"""Translates an order's terms between FIX and the exchange's protocol. See fix.md#order-terms.

This is the only module that knows which FIX code stands for each term. An execution report copies
the basic terms from the `FixOrder`, which already holds them as FIX codes, and gets all the others
from `write_optional_fields`.

A new flag that travels in ExecInst needs only a row in `EXEC_INST_FLAGS`. A term with a field of
its own is added to `wire.dictionary` and to `FixOrder`. It then needs a line in `read_order`,
`write_optional_fields`, `new_order_request` and `_unchangeable_field`, and also in
`order_from_report` if the exchange's reports carry it.
"""

import datetime as dt
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Final

from msgspec.structs import replace

from bursa_fix.orders.order import NEW, SUSPENDED, UNASSIGNED_ID, FixOrder
from bursa_fix.wire.dictionary import TAGS
from bursa_fix.wire.message import FixMessage, body, describe_tag
from bursa_fix.wire.values import format_date, format_units, printable
from bursa_protocol import (
    Accepted,
    Amend,
    NewOrder,
    OpenOrder,
    OrderState,
    OrderType,
    Resume,
    SelfTrade,
    Side,
    Suspend,
    TimeInForce,
)
from bursa_protocol.requests import MAX_ACCOUNT_CHARS
from bursa_protocol.units import FINE, PriceScale

# The flags that travel in ExecInst, by the name of their term in `ORDER_TERMS`.
EXEC_INST_FLAGS: Final = {
    "post_only": "6",
    "reduce_only": "E",
}
# This ExecInst code is not a term of the order. In a replacement it suspends the order.
_SUSPEND: Final = "S"

# OrdType.
MARKET, LIMIT, STOP, STOP_LIMIT, IF_TOUCHED, MARKET_TO_LIMIT = "1", "2", "3", "4", "J", "K"
# The default TimeInForce.
DAY: Final = "0"
# OrdRejReason.
UNSUPPORTED, INCORRECT_QUANTITY, OTHER = 11, 13, 99

_SIDES: Final = {"1": Side.BUY, "2": Side.SELL}
_TYPES: Final = {
    MARKET: OrderType.MARKET,
    LIMIT: OrderType.LIMIT,
    STOP: OrderType.MARKET,
    STOP_LIMIT: OrderType.LIMIT,
    # An if-touched order with a Price is a limit order. FIX 4.4 has no separate code for that.
    IF_TOUCHED: OrderType.MARKET,
    MARKET_TO_LIMIT: OrderType.UNPRICED,
}
_TRIGGERED: Final = (STOP, STOP_LIMIT, IF_TOUCHED)
_TIFS: Final = {
    DAY: TimeInForce.DAY,
    "1": TimeInForce.OPEN,
    "3": TimeInForce.IOC,
    "4": TimeInForce.FOK,
    "6": TimeInForce.GTD,
}
_TIF_CODES: Final = {tif: code for code, tif in _TIFS.items()}
# SelfMatchPreventionInstruction is stored as the last character of `FixOrder.instructions`, with
# markers that are not ExecInst codes.
_SELF_MATCH: Final = {"1": "<", "2": ">"}
_SELF_TRADE: Final = {"<": SelfTrade.CANCEL_INCOMING, ">": SelfTrade.CANCEL_RESTING}
_STP_MARKERS: Final = {stp: marker for marker, stp in _SELF_TRADE.items()}
# The dictionary allows these fields so that their format is checked, but the exchange has no such
# conditions.
_UNSUPPORTED_FIELDS: Final = (
    "ExpireTime",
    "NoTradingSessions",
    "TradingSessionID",
    "TradingSessionSubID",
)
MAX_NAME_LENGTH: Final = 32
MAX_ID_LENGTH: Final = 64
_MAX_QTY: Final = 10**9

# Returns the scales in which the exchange may take a symbol's prices.
ScaleFinder = Callable[[str], list[PriceScale]]


class FixRefusalError(Exception):
    """The bridge refuses a request, and does not send it to the exchange.

    `code` is the OrdRejReason or CxlRejReason for the answer.
    """

    def __init__(self, text: str, code: int = OTHER) -> None:
        super().__init__(text)
        self.code = code


def read_new_order(message: FixMessage, scales_for: ScaleFinder) -> FixOrder:
    """Does the same as `read_order`, in the first of the symbol's scales that holds the prices."""
    *preferred, last = scales_for(message.fields["Symbol"][:MAX_NAME_LENGTH])
    for scale in preferred:
        with suppress(FixRefusalError):
            return read_order(message, scale)
    return read_order(message, last)


def read_order(message: FixMessage, scale: PriceScale) -> FixOrder:
    """Returns the order that a NewOrderSingle or an OrderCancelReplaceRequest describes.

    Raises FixRefusalError if a field is unsupported or invalid. The exchange checks whether the
    terms may be combined.
    """
    fields = message.fields
    refuse_unsupported_tags(message)
    for name in _UNSUPPORTED_FIELDS:
        if name in fields:
            raise _unsupported(describe_tag(TAGS[name]))
    side, type, tif = fields["Side"], fields["OrdType"], fields.get("TimeInForce", DAY)
    if side not in _SIDES or type not in _TYPES or tif not in _TIFS:
        name = "Side" if side not in _SIDES else "TimeInForce" if type in _TYPES else "OrdType"
        raise _unsupported(f"{name} {fields[name][:8]}")
    if "OrderQty" not in fields:
        raise FixRefusalError("OrderQty is missing", INCORRECT_QUANTITY)
    if ("StopPx" in fields) != (type in _TRIGGERED):
        raise FixRefusalError(
            "StopPx is required with OrdType 3, 4 and J, and not allowed otherwise"
        )
    symbol, account = fields["Symbol"], fields.get("Account", "")
    if len(symbol) > MAX_NAME_LENGTH or len(account) > MAX_ACCOUNT_CHARS:
        raise FixRefusalError(
            f"Symbol is at most {MAX_NAME_LENGTH} characters, and Account {MAX_ACCOUNT_CHARS}"
        )
    return FixOrder(
        fields["ClOrdID"],
        symbol,
        side,
        _read_qty(fields["OrderQty"]),
        _read_price(fields["Price"], scale) if "Price" in fields else None,
        type,
        tif,
        account,
        _read_price(fields["StopPx"], scale) if "StopPx" in fields else None,
        _read_date(fields["ExpireDate"]) if "ExpireDate" in fields else None,
        _read_qty(fields["MaxFloor"]) if "MaxFloor" in fields else None,
        _read_instructions(
            fields.get("ExecInst", ""), fields.get("SelfMatchPreventionInstruction")
        ),
        is_fine=scale is FINE,
    )


def write_optional_fields(order: FixOrder) -> str:
    """Returns the fields of an execution report for the terms that only some orders have."""
    trigger = order.trigger
    # This shortcut for plain orders must test every term that is written below.
    if trigger is None and not (order.until or order.display or order.instructions):
        return ""
    working = "N" if order.is_waiting else "Y"
    return body(
        StopPx=None if trigger is None else format_units(trigger, order.scale.places),
        WorkingIndicator=working if trigger is not None and order.left else None,
        ExpireDate=format_date(order.until) if order.until else None,
        MaxFloor=order.display,
        # The marker for self-match prevention is not an ExecInst code, so it is left out.
        ExecInst=" ".join(filter(str.isalnum, order.instructions)),
    )


def refuse_unsupported_tags(message: FixMessage) -> None:
    """Raises FixRefusalError if the message has a field that the bridge does not support.

    Such a field may set a condition, and the bridge never drops a condition silently.
    """
    if message.unsupported_tags:
        raise _unsupported(describe_tag(message.unsupported_tags[0]))


def check_cl_ord_id(cl_ord_id: str) -> None:
    """Raises FixRefusalError if a ClOrdID cannot be used as an order's label."""
    if len(cl_ord_id) > MAX_ID_LENGTH or not (cl_ord_id.isascii() and cl_ord_id.isprintable()):
        raise FixRefusalError(f"ClOrdID is at most {MAX_ID_LENGTH} printable ASCII characters")


def new_order_request(order: FixOrder) -> NewOrder:
    """Returns the request that enters the order at the exchange, or raises FixRefusalError."""
    instructions = order.instructions
    if _SUSPEND in instructions:
        raise _unsupported("ExecInst S on a new order")
    is_if_touched = order.type == IF_TOUCHED
    request = NewOrder.in_scale(order.scale)(
        id=UNASSIGNED_ID,
        symbol=order.symbol,
        side=_SIDES[order.side],
        qty=order.qty,
        price_units=order.price,
        account=order.account,
        tif=_TIFS[order.tif],
        type=OrderType.LIMIT if is_if_touched and order.price is not None else _TYPES[order.type],
        until=order.until,
        display=order.display,
        stop_units=None if is_if_touched else order.trigger,
        touch_units=order.trigger if is_if_touched else None,
        stp=_SELF_TRADE.get(instructions[-1:], SelfTrade.ALLOW),
        label=order.cl_ord_id,
    )
    if not instructions:
        # Most orders have no flags, and they are built faster without unpacking a dict.
        return request
    flags = {term: True for term, code in EXEC_INST_FLAGS.items() if code in instructions}
    return replace(request, **flags)


def replace_request(order: FixOrder, message: FixMessage) -> Amend | Suspend | Resume:
    """Returns the request that carries out an OrderCancelReplaceRequest, or raises FixRefusalError.

    A FIX replacement repeats the whole order, so it is compared with the current terms. FIX also
    uses replacements to suspend and resume an order.
    """
    replacement = read_order(message, order.scale)
    if field := _unchangeable_field(order, replacement):
        raise FixRefusalError(f"{field} cannot be changed: cancel the order and enter another")
    if replacement.price is None and order.price is not None:
        raise FixRefusalError("Price is missing")
    moves_trigger = replacement.trigger not in (None, order.trigger)
    is_same = (replacement.qty, replacement.price) == (order.qty, order.price) and not moves_trigger
    ids, label = (UNASSIGNED_ID, order.symbol, UNASSIGNED_ID), replacement.cl_ord_id
    suspends = _SUSPEND in replacement.instructions
    if suspends and order.base_status != SUSPENDED:
        if not is_same:
            raise FixRefusalError("a replacement that suspends can change nothing else")
        return Suspend(*ids, label)
    if is_same and order.base_status == SUSPENDED and not suspends:
        return Resume(*ids, label)
    trigger = replacement.trigger if order.is_waiting or moves_trigger else None
    stop, touch = (None, trigger) if order.type == IF_TOUCHED else (trigger, None)
    # The exchange's quantity still includes the busted contracts, which OrderQty leaves out.
    qty = replacement.qty + order.busted
    return Amend.in_scale(order.scale)(*ids, qty, replacement.price, stop, touch, label)


def _unchangeable_field(order: FixOrder, replacement: FixOrder) -> str:
    """Returns the first field that the replacement changes but the exchange cannot, if any."""
    # Any order that rests with a price has become a limit order.
    is_limit = replacement.type == LIMIT and order.price is not None and not order.is_waiting
    instructions = replacement.instructions.replace(_SUSPEND, "")
    kept = {
        "Account": replacement.account in ("", order.account),
        "OrdType": replacement.type == order.type or is_limit,
        "TimeInForce": replacement.tif == order.tif,
        "ExpireDate": replacement.until in (None, order.until),
        "MaxFloor": replacement.display == order.display,
        "ExecInst": instructions == order.instructions,
    }
    return next((name for name, is_kept in kept.items() if not is_kept), "")


def order_from_report(report: Accepted | OpenOrder) -> FixOrder:
    """Returns a `FixOrder` for an order that the bridge knows only from the exchange's report.

    The order's label serves as its ClOrdID. If it has no label, its OrderID does.
    """
    has_price = report.price_units is not None
    if report.stop_units is not None:
        type, trigger = STOP_LIMIT if has_price else STOP, report.stop_units
    elif report.touch_units is not None:
        type, trigger = IF_TOUCHED, report.touch_units
    else:
        unpriced = report.type is OrderType.UNPRICED
        type, trigger = MARKET_TO_LIMIT if unpriced else LIMIT if has_price else MARKET, None
    # A flag that the reports do not carry counts as not set.
    flags = [code for term, code in EXEC_INST_FLAGS.items() if getattr(report, term, False)]
    order = FixOrder(
        cl_ord_id=printable(report.label),
        symbol=report.symbol,
        side=side_code(report.side),
        qty=report.qty,
        price=report.price_units,
        type=type,
        tif=_TIF_CODES.get(report.tif, DAY),
        account=printable(report.account),
        trigger=trigger,
        until=report.until if report.tif is TimeInForce.GTD else None,
        display=report.display,
        instructions="".join(sorted(flags)) + _STP_MARKERS.get(report.stp, ""),
        user=report.user,
        id=report.id if isinstance(report, Accepted) else report.order,
        base_status=NEW,
        is_waiting=trigger is not None,
        left=report.qty,
        is_fine=report.scale is FINE,
    )
    if isinstance(report, OpenOrder):
        order.base_status = SUSPENDED if report.state is OrderState.SUSPENDED else NEW
        order.left, order.filled = report.left, report.qty - report.left
        order.turnover = str(order.filled * (report.average_units or 0))
    order.cl_ord_id = order.cl_ord_id or order.order_id
    return order


def side_code(side: Side) -> str:
    """Returns the value of Side (54) for a side."""
    return "1" if side is Side.BUY else "2"


def _unsupported(what: str) -> FixRefusalError:
    return FixRefusalError(f"{what} is not supported", UNSUPPORTED)


@lru_cache(maxsize=4096)
def _read_price(text: str, scale: PriceScale) -> int:
    try:
        return scale.to_units(text)
    except ValueError as error:
        raise FixRefusalError(f"the price {error}") from None


@lru_cache(maxsize=1024)
def _read_qty(text: str) -> int:
    whole, _, fraction = text.partition(".")
    if fraction.strip("0") or not whole.isdigit() or int(whole) > _MAX_QTY:
        raise FixRefusalError(f"{text} is not a valid number of contracts", INCORRECT_QUANTITY)
    return int(whole)


def _read_date(text: str) -> dt.date:
    try:
        return dt.date.fromisoformat(text)
    except ValueError:
        raise FixRefusalError(f"ExpireDate {text} is not a valid date") from None


def _read_instructions(exec_inst: str, self_match: str | None) -> str:
    """Returns `FixOrder.instructions` for an ExecInst and a SelfMatchPreventionInstruction."""
    if not exec_inst and self_match is None:
        return ""
    codes = sorted(set(exec_inst.split()))
    for code in codes:
        if code != _SUSPEND and code not in EXEC_INST_FLAGS.values():
            raise _unsupported(f"ExecInst {code[:8]}")
    if self_match is not None and self_match not in _SELF_MATCH:
        raise _unsupported(f"SelfMatchPreventionInstruction {self_match[:8]}")
    return "".join(codes) + _SELF_MATCH.get(self_match or "", "")
