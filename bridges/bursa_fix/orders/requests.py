"""Turns a client's order messages into requests to the exchange, or answers them at once."""

from collections.abc import Callable, Iterator
from operator import attrgetter
from typing import Final

from msgspec.structs import replace

from bursa_fix.orders import terms
from bursa_fix.orders.blotter import FixBlotter
from bursa_fix.orders.order import ORDER_STATUS, REJECTED, UNASSIGNED_ID, FixOrder, FixRequest
from bursa_fix.orders.replies import (
    ALL_ORDERS,
    NOT_SUPPORTED,
    ONE_SERIES,
    UNKNOWN_SECURITY,
    FixReplyWriter,
)
from bursa_fix.orders.terms import FixRefusalError
from bursa_fix.wire.dictionary import TAGS, MsgType
from bursa_fix.wire.message import FixMessage, body
from bursa_fix.wire.values import printable
from bursa_protocol import BridgeRefusal, Cancel, CancelAll, NewOrder
from bursa_protocol.requests import MAX_REFUSAL_TEXT

# If a crash kept a new order or a replacement from reaching the exchange, it is retried only within
# this time.
STALE_S: Final = 60

# OrdRejReason. The code for a duplicate is the same in CxlRejReason.
_NO_SUCH_ORDER, _DUPLICATE, _STALE = 5, 6, 8
# CxlRejReason.
TOO_LATE, UNKNOWN_ORDER, EXCHANGE_OPTION = 0, 1, 2
# The values of MassCancelRequestType that FIX defines. Only those may be echoed in a report.
_STANDARD_SCOPES: Final = frozenset("1234567")
# The exchange's audit trail records each refusal of these messages, with these of their fields.
_AUDITED_TYPES: Final = frozenset("DFGq")
_AUDITED_FIELDS: Final = ("MsgType", "OrigClOrdID", "Side", "OrderQty", "Price", "Account")

# Handles a message. If the answer is long, it returns the steps that make it.
FixHandler = Callable[[FixMessage], Iterator[object] | None]


class OrderMessageHandler:
    """Validates order messages, and queues their requests in the blotter.

    `handlers` maps each supported MsgType to its method.
    """

    def __init__(
        self,
        blotter: FixBlotter,
        replies: FixReplyWriter,
        clock: Callable[[], float],
        scales_for: terms.ScaleFinder,
    ) -> None:
        self.handlers: dict[str, FixHandler] = {
            MsgType.NEW_ORDER_SINGLE: self._new_order,
            MsgType.ORDER_CANCEL_REQUEST: self._cancel_or_replace,
            MsgType.ORDER_CANCEL_REPLACE_REQUEST: self._cancel_or_replace,
            MsgType.ORDER_STATUS_REQUEST: self._status,
            MsgType.ORDER_MASS_CANCEL_REQUEST: self._mass_cancel,
            MsgType.ORDER_MASS_STATUS_REQUEST: self._mass_status,
        }
        self._blotter = blotter
        self._replies = replies
        self._clock = clock
        self._scales_for = scales_for

    def retry_in_flight(self) -> None:
        """Queues the requests in flight again, or rejects those that are too late or too old.

        The caller must know that the exchange has executed none of them. A cancel is never too old.
        """
        blotter = self._blotter
        requests = list(blotter.in_flight.values())
        blotter.in_flight.clear()
        late = f"the request did not reach the exchange within {STALE_S} seconds"
        for request in requests:
            order = blotter.orders.get(request.order_number)
            is_stale = self._clock() - request.received_s > STALE_S
            if not request.order_number:
                blotter.unsent.append(request)
            elif order is None or order.is_finished:
                self._give_up(request, TOO_LATE, "the order is finished")
            elif is_stale and request.exchange_request.kind is not Cancel:
                is_new = request.exchange_request.kind is NewOrder
                self._give_up(request, _STALE if is_new else terms.OTHER, late)
            else:
                blotter.unsent.append(request)

    def reject_request(self, request: FixRequest, code: int, reason: str, time: int = 0) -> None:
        """Tells the client that a request about one order has failed.

        `code` is an OrdRejReason for a new order, and otherwise a CxlRejReason.
        """
        order = self._blotter.orders.get(request.order_number)
        if order is not None and request.exchange_request.kind is NewOrder:
            self._blotter.finish(order, REJECTED)
            self._replies.execution_report(
                order, REJECTED, time, body(OrdRejReason=code, Text=reason)
            )
            return
        self._blotter.by_cl_ord_id.pop(request.cl_ord_id, None)
        self._replies.cancel_reject(request.msg_type, request.cl_ord_id, order, code, reason)

    def record_refusal(self, message: FixMessage, reason: str) -> None:
        """Queues a request that tells the exchange's audit trail of a refused order message."""
        if message.msg_type in _AUDITED_TYPES:
            fields = message.fields
            shown = (f"{TAGS[name]}={fields[name]}" for name in _AUDITED_FIELDS if name in fields)
            text = f"{reason} ({' '.join(shown)})"
            self._queue_refusal(fields.get("ClOrdID", ""), fields.get("Symbol", ""), text)

    def _queue_refusal(self, cl_ord_id: str, symbol: str, text: str) -> None:
        wire = BridgeRefusal(
            UNASSIGNED_ID,
            printable(symbol[: terms.MAX_NAME_LENGTH]) or "[N/A]",
            printable(text[:MAX_REFUSAL_TEXT]),
            printable(cl_ord_id[: terms.MAX_ID_LENGTH]),
        )
        self._blotter.queue_request(FixRequest("", wire.label, 0, wire, int(self._clock())))

    def _give_up(self, request: FixRequest, code: int, reason: str) -> None:
        self.reject_request(request, code, reason)
        text = f"{reason} ({TAGS['MsgType']}={request.msg_type})"
        self._queue_refusal(request.cl_ord_id, request.exchange_request.symbol, text)

    def _new_order(self, message: FixMessage) -> None:
        try:
            if self._answer_if_resent(message):
                return
            order = terms.read_new_order(message, self._scales_for)
            wire = terms.new_order_request(order)
        except FixRefusalError as refusal:
            self._refuse_order(message, refusal)
            return
        order.user, order.left = self._blotter.user, order.qty
        self._blotter.add(order)
        self._blotter.queue_request(
            FixRequest(message.msg_type, order.cl_ord_id, order.number, wire, int(self._clock()))
        )

    def _refuse_order(self, message: FixMessage, refusal: FixRefusalError) -> None:
        self.record_refusal(message, str(refusal))
        if refusal.code != _DUPLICATE:
            self._replies.report_without_order(message, REJECTED, refusal.code, str(refusal))
            return
        # The client files this report under the ClOrdID, so it must describe the first order.
        cl_ord_id = message.fields["ClOrdID"]
        first = replace(self._blotter.by_cl_ord_id[cl_ord_id], cl_ord_id=cl_ord_id)
        cause = body(OrdRejReason=_DUPLICATE, Text=refusal)
        self._replies.execution_report(first, REJECTED, 0, cause)

    def _cancel_or_replace(self, message: FixMessage) -> None:
        msg_type, fields = message.msg_type, message.fields
        cl_ord_id, orig_cl_ord_id = fields["ClOrdID"], fields["OrigClOrdID"]
        order = self._find_order(message, orig_cl_ord_id)
        try:
            if self._answer_if_resent(message):
                return
            if order is None or order.user != self._blotter.user:
                raise FixRefusalError("no such order with that Symbol and Side", UNKNOWN_ORDER)
            if order.is_finished:
                raise FixRefusalError("the order is finished", TOO_LATE)
            is_cancel = msg_type == MsgType.ORDER_CANCEL_REQUEST
            wire = (
                Cancel(UNASSIGNED_ID, order.symbol, UNASSIGNED_ID, cl_ord_id)
                if is_cancel
                else terms.replace_request(order, message)
            )
        except FixRefusalError as refusal:
            self.record_refusal(message, str(refusal))
            is_cxl_rej_reason = refusal.code in (TOO_LATE, UNKNOWN_ORDER, _DUPLICATE)
            code = refusal.code if is_cxl_rej_reason else terms.OTHER
            self._replies.cancel_reject(
                msg_type, cl_ord_id, order, code, str(refusal), orig_cl_ord_id
            )
            return
        self._blotter.queue_request(
            FixRequest(msg_type, cl_ord_id, order.number, wire, int(self._clock()))
        )

    def _answer_if_resent(self, message: FixMessage) -> bool:
        """Sends the order's status if the ClOrdID is known and the message has PossResend.

        Returns whether it did so. Raises FixRefusalError if the ClOrdID is invalid, or is in use
        and the message has no PossResend.
        """
        cl_ord_id = message.fields["ClOrdID"]
        terms.check_cl_ord_id(cl_ord_id)
        order = self._blotter.by_cl_ord_id.get(cl_ord_id)
        if order is None:
            return False
        if message.fields.get("PossResend") != "Y":
            if self._blotter.has_freed_its_ids(order):
                return False
            raise FixRefusalError(f"ClOrdID {cl_ord_id} has been used", _DUPLICATE)
        self._replies.execution_report(order, ORDER_STATUS)
        return True

    def _find_order(self, message: FixMessage, cl_ord_id: str) -> FixOrder | None:
        """Returns the order with the message's OrderID, or else the order with this ClOrdID.

        Returns None if there is no such order, or if its Symbol or Side differs from the message's.
        """
        fields = message.fields
        order = None
        if "OrderID" in fields:
            user, _, id = fields["OrderID"].rpartition(f":{fields['Symbol']}:")
            is_id = id.isdecimal() and len(id) < 20
            order = self._blotter.find(user, fields["Symbol"], int(id)) if is_id else None
        order = order or self._blotter.by_cl_ord_id.get(cl_ord_id)
        is_match = order and (order.symbol, order.side) == (fields["Symbol"], fields["Side"])
        return order if is_match else None

    def _status(self, message: FixMessage) -> None:
        order = self._find_order(message, message.fields["ClOrdID"])
        echo = body(OrdStatusReqID=message.fields.get("OrdStatusReqID"))
        if order is None:
            self._replies.report_without_order(
                message, ORDER_STATUS, _NO_SUCH_ORDER, "no such order", echo
            )
        else:
            self._replies.execution_report(order, ORDER_STATUS, 0, echo)

    def _mass_status(self, message: FixMessage) -> Iterator[None]:
        fields = message.fields
        try:
            orders = self._orders_in_scope(message, "MassStatusReqType")
        except FixRefusalError as refusal:
            self._replies.business_reject(message, 0, str(refusal))
            return
        echo = body(MassStatusReqID=fields["MassStatusReqID"], TotNumReports=len(orders))
        last = echo + body(LastRptRequested="Y")
        for order in orders:
            self._replies.execution_report(
                order, ORDER_STATUS, 0, last if order is orders[-1] else echo
            )
            yield
        if not orders:
            self._replies.report_without_order(
                message, ORDER_STATUS, _NO_SUCH_ORDER, "no live orders", last
            )

    def _mass_cancel(self, message: FixMessage) -> None:
        cl_ord_id, scope = message.fields["ClOrdID"], message.fields["MassCancelRequestType"]
        named = message.fields.get("Symbol", "")
        try:
            terms.check_cl_ord_id(cl_ord_id)
            orders = self._orders_in_scope(message, "MassCancelRequestType")
            if len(named) > terms.MAX_NAME_LENGTH:
                raise FixRefusalError("the Symbol is not listed", UNKNOWN_SECURITY)
        except FixRefusalError as refusal:
            self.record_refusal(message, str(refusal))
            if scope in _STANDARD_SCOPES:
                code = UNKNOWN_SECURITY if refusal.code == UNKNOWN_SECURITY else NOT_SUPPORTED
                self._replies.mass_cancel_report(cl_ord_id, scope, named, 0, str(refusal), code)
            else:
                self._replies.business_reject(message, 0, str(refusal))
            return
        # A named symbol goes to the exchange even without orders, which tells whether it is listed.
        symbols = [named] if named else sorted({order.symbol for order in orders})
        for symbol in symbols:
            wire = CancelAll(UNASSIGNED_ID, symbol)
            self._blotter.queue_request(
                FixRequest(message.msg_type, cl_ord_id, 0, wire, int(self._clock()), scope)
            )
        if not symbols:
            self._replies.mass_cancel_report(cl_ord_id, scope, "", 0)

    def _orders_in_scope(self, message: FixMessage, scope_field: str) -> list[FixOrder]:
        """Returns the live orders that a mass cancel or mass status request selects."""
        terms.refuse_unsupported_tags(message)
        fields = message.fields
        if fields[scope_field] != (ONE_SERIES if "Symbol" in fields else ALL_ORDERS):
            raise FixRefusalError(f"{scope_field} must be 1 with a Symbol, or 7 without")
        orders = self._blotter.live()
        for name in ("Symbol", "Side", "Account"):
            if name in fields:
                wanted, value_of = fields[name], attrgetter(name.lower())
                orders = [order for order in orders if value_of(order) == wanted]
        return orders
