"""What the client asks about orders. Each message becomes requests, or is answered at once."""

from collections.abc import Callable
from typing import Final

from bursa_fix.orders import terms
from bursa_fix.orders.blotter import Blotter
from bursa_fix.orders.order import ORDER_STATUS, REJECTED, SUSPENDED, UNSET, Order, Request
from bursa_fix.orders.replies import Replies
from bursa_fix.orders.terms import RefusalError
from bursa_fix.wire.dictionary import Kind
from bursa_fix.wire.message import Message, body
from bursa_protocol import Amend, Cancel, CancelAll, NewOrder, Resume, Suspend

# An order or replacement that a crash kept from the exchange is not sent later than this.
STALE_S: Final = 60

# OrdRejReason, and then CxlRejReason.
_NO_SUCH_ORDER, _DUPLICATE, _STALE = 5, 6, 8
TOO_LATE, UNKNOWN_ORDER, BY_THE_EXCHANGE = 0, 1, 2
# MassCancelRequestType and MassStatusReqType.
_ONE_SERIES, _ALL = "1", "7"


class Requests:
    """`handlers` has a method for each MsgType."""

    def __init__(self, blotter: Blotter, replies: Replies, clock: Callable[[], float]) -> None:
        self.handlers: dict[str, Callable[[Message], None]] = {
            Kind.NEW_ORDER_SINGLE: self._new_order,
            Kind.ORDER_CANCEL_REQUEST: self._change,
            Kind.ORDER_CANCEL_REPLACE_REQUEST: self._change,
            Kind.ORDER_STATUS_REQUEST: self._status,
            Kind.ORDER_MASS_CANCEL_REQUEST: self._mass_cancel,
            Kind.ORDER_MASS_STATUS_REQUEST: self._mass_status,
        }
        self._blotter = blotter
        self._replies = replies
        self._clock = clock

    def ask_again(self) -> None:
        """The exchange is known to have none of the requests in flight."""
        blotter = self._blotter
        requests = list(blotter.in_flight.values())
        blotter.in_flight.clear()
        late = f"it did not reach the exchange within {STALE_S} seconds"
        for request in requests:
            order = blotter.orders.get(request.order)
            is_stale = self._clock() - request.taken_s > STALE_S
            if not request.order:
                blotter.unsent.append(request)
            elif order is None or order.is_finished:
                self.turn_down(request, TOO_LATE, "the order is finished")
            elif is_stale and type(request.wire) is not Cancel:
                is_new = type(request.wire) is NewOrder
                self.turn_down(request, _STALE if is_new else terms.OTHER, late)
            else:
                blotter.unsent.append(request)

    def turn_down(self, request: Request, code: int, why: str, time: int = 0) -> None:
        """A request about one order has come to nothing."""
        order = self._blotter.orders.get(request.order)
        if order is not None and type(request.wire) is NewOrder:
            self._blotter.finish(order, REJECTED)
            self._replies.execution(order, REJECTED, time, body(OrdRejReason=code, Text=why))
            return
        self._blotter.by_name.pop(request.name, None)
        self._replies.cancel_reject(request.kind, request.name, order, code, why)

    def _new_order(self, message: Message) -> None:
        try:
            if self._is_repeated(message):
                return
            order = terms.read(message)
            wire = terms.new_order(order)
        except RefusalError as refusal:
            self._replies.no_order(message, REJECTED, refusal.code, str(refusal))
            return
        order.user, order.left = self._blotter.user, order.qty
        self._blotter.add(order)
        self._blotter.ask(Request(message.kind, order.name, order.number, wire, int(self._clock())))

    def _change(self, message: Message) -> None:
        kind, fields = message.kind, message.fields
        name, original = fields["ClOrdID"], fields["OrigClOrdID"]
        order = self._named(message, original)
        try:
            if self._is_repeated(message):
                return
            if order is None or order.user != self._blotter.user:
                raise RefusalError("no such order with that Symbol and Side", UNKNOWN_ORDER)
            if order.is_finished:
                raise RefusalError("the order is finished", TOO_LATE)
            cancels = kind == Kind.ORDER_CANCEL_REQUEST
            wire = Cancel(UNSET, order.symbol, UNSET) if cancels else _replacement(order, message)
        except RefusalError as refusal:
            is_valid = refusal.code in (TOO_LATE, UNKNOWN_ORDER, _DUPLICATE)
            code = refusal.code if is_valid else terms.OTHER
            self._replies.cancel_reject(kind, name, order, code, str(refusal), original)
            return
        self._blotter.ask(Request(kind, name, order.number, wire, int(self._clock())))

    def _is_repeated(self, message: Message) -> bool:
        """A client that says PossResend is told how the order stands. Others are refused."""
        name = message.fields["ClOrdID"]
        terms.check_name(name)
        order = self._blotter.by_name.get(name)
        if order is None:
            return False
        if message.fields.get("PossResend") != "Y":
            raise RefusalError(f"ClOrdID {name} has been used", _DUPLICATE)
        self._replies.execution(order, ORDER_STATUS)
        return True

    def _named(self, message: Message, name: str) -> Order | None:
        """By its OrderID if the message has one that is known, or else by that ClOrdID."""
        fields = message.fields
        order = None
        if "OrderID" in fields:
            user, _, id = fields["OrderID"].rpartition(f":{fields['Symbol']}:")
            is_id = id.isdecimal() and len(id) < 20
            order = self._blotter.find(user, fields["Symbol"], int(id)) if is_id else None
        order = order or self._blotter.by_name.get(name)
        return order if order and _fits(order, fields, "Symbol", "Side") else None

    def _status(self, message: Message) -> None:
        order = self._named(message, message.fields["ClOrdID"])
        echo = body(OrdStatusReqID=message.fields.get("OrdStatusReqID"))
        if order is None:
            self._replies.no_order(message, ORDER_STATUS, _NO_SUCH_ORDER, "no such order", echo)
        else:
            self._replies.execution(order, ORDER_STATUS, 0, echo)

    def _mass_status(self, message: Message) -> None:
        fields = message.fields
        try:
            orders = self._covered(message, "MassStatusReqType")
        except RefusalError as refusal:
            self._replies.business_reject(message, 0, str(refusal))
            return
        echo = body(MassStatusReqID=fields["MassStatusReqID"], TotNumReports=len(orders))
        last = echo + body(LastRptRequested="Y")
        for order in orders:
            self._replies.execution(order, ORDER_STATUS, 0, last if order is orders[-1] else echo)
        if not orders:
            self._replies.no_order(message, ORDER_STATUS, _NO_SUCH_ORDER, "no live orders", last)

    def _mass_cancel(self, message: Message) -> None:
        name, scope = message.fields["ClOrdID"], message.fields["MassCancelRequestType"]
        try:
            terms.check_name(name)
            orders = self._covered(message, "MassCancelRequestType")
        except RefusalError as refusal:
            if scope in [*"1234567"]:
                self._replies.mass_cancel(name, scope, 0, str(refusal), 0)
            else:
                self._replies.business_reject(message, 0, str(refusal))
            return
        symbols = sorted({order.symbol for order in orders})
        for symbol in symbols:
            wire = CancelAll(UNSET, symbol)
            self._blotter.ask(Request(message.kind, name, 0, wire, int(self._clock()), scope))
        if not symbols:
            self._replies.mass_cancel(name, scope, 0)

    def _covered(self, message: Message, scope_field: str) -> list[Order]:
        """The live orders that a mass request is about."""
        terms.no_extras(message)
        fields = message.fields
        if fields[scope_field] != (_ONE_SERIES if "Symbol" in fields else _ALL):
            raise RefusalError(f"{scope_field} must be 1 with a Symbol, or 7 without")
        live = self._blotter.live()
        return [order for order in live if _fits(order, fields, "Symbol", "Side", "Account")]


def _fits(order: Order, fields: dict[str, str], *names: str) -> bool:
    return all(fields[name] == getattr(order, name.lower()) for name in names if name in fields)


def _replacement(order: Order, message: Message) -> Amend | Suspend | Resume:
    """FIX gives the whole order again. It also suspends and resumes by replacing."""
    wanted = terms.read(message)
    if name := terms.fixed_term(order, wanted):
        raise RefusalError(f"{name} cannot be changed: cancel the order and enter another")
    if wanted.price is None and order.price is not None:
        raise RefusalError("Price is missing")
    moves_trigger = wanted.trigger not in (None, order.trigger)
    is_same = (wanted.qty, wanted.price) == (order.qty, order.price) and not moves_trigger
    suspends = terms.SUSPEND in wanted.instructions
    if suspends and order.stage != SUSPENDED:
        if not is_same:
            raise RefusalError("a replacement that suspends can change nothing else")
        return Suspend(UNSET, order.symbol, UNSET)
    if is_same and order.stage == SUSPENDED and not suspends:
        return Resume(UNSET, order.symbol, UNSET)
    trigger = wanted.trigger if order.is_waiting or moves_trigger else None
    stop, touch = (None, trigger) if order.type == terms.IF_TOUCHED else (trigger, None)
    return Amend(UNSET, order.symbol, UNSET, wanted.qty + order.busted, wanted.price, stop, touch)
