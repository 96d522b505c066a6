"""Writes the messages that tell a client about its orders. See fix.md#reports."""

from collections.abc import Callable

from bursa_fix.orders import terms
from bursa_fix.orders.order import FILLED, ORDER_STATUS, REJECTED, TRADE, FixOrder
from bursa_fix.wire.dictionary import FORMATS, MsgType
from bursa_fix.wire.message import FixMessage, body
from bursa_fix.wire.values import NS_PER_MS, format_timestamp, format_units, printable
from bursa_protocol import Filled, SpreadFilled
from bursa_protocol.units import AVERAGE_PLACES

# `FixSession.send`, which takes a MsgType and a body.
Send = Callable[[str, str], None]

# MassCancelRequestType and MassStatusReqType.
ONE_SERIES, ALL_ORDERS = "1", "7"
# MassCancelRejectReason. The standard also has 99 (Other), but it declares the field as a single
# character, so validating engines reject that value. NOT_SUPPORTED takes its place.
NOT_SUPPORTED, UNKNOWN_SECURITY = 0, 1

_EXECUTION_REPORT = MsgType.EXECUTION_REPORT.value


class FixReplyWriter:
    """Writes execution reports, rejects and news to one user's session.

    `executions` counts the ExecIDs that have been generated. It is stored, and it is never reset.
    """

    def __init__(self, user: str, send: Send, executions: int) -> None:
        self.executions = executions
        self._user = user
        self._send = send

    def execution_report(
        self, order: FixOrder, exec_type: str, time: int = 0, extra: str = "", exec_id: str = ""
    ) -> None:
        """Sends an ExecutionReport with the order's current state, followed by the `extra` fields.

        `time` is the market's time in nanoseconds, or 0 if the exchange was not involved. An ExecID
        is generated unless one is given.
        """
        filled, price, places = order.filled, order.price, order.scale.places
        average = format_units(order.average, places + AVERAGE_PLACES) if filled else "0"
        # This is the most frequent message, so it uses tag numbers, which is faster than `body`.
        text = (
            f"37={order.order_id}\x0111={order.cl_ord_id}\x01"  # OrderID, ClOrdID
            f"17={exec_id or self.next_id(exec_type)}\x01"  # ExecID
            f"150={exec_type}\x0139={order.status}\x01"  # ExecType, OrdStatus
            f"55={order.symbol}\x0154={order.side}\x0138={order.qty}\x01"  # Symbol, Side, OrderQty
            f"40={order.type}\x0159={order.tif}\x01"  # OrdType, TimeInForce
            f"151={order.left}\x0114={filled}\x016={average}\x01"  # LeavesQty, CumQty, AvgPx
        )
        if price is not None:
            text += f"44={format_units(price, places)}\x01"  # Price
        if order.account:
            text += f"1={order.account}\x01"  # Account
        if time:
            text += f"60={format_timestamp(time // NS_PER_MS)}\x01"  # TransactTime
        text += terms.write_optional_fields(order)
        if order.user != self._user:
            text += trader_fields(order.user) + body(CopyMsgIndicator="Y")
        self._send(_EXECUTION_REPORT, text + extra)

    def forced_fill_report(self, fill: Filled | SpreadFilled, exec_id: str, extra: str) -> None:
        """Sends the ExecutionReport of a liquidation or a deleveraging.

        The client sent no order, so each such fill is shown as a market order that has filled.
        """
        text = body(
            OrderID=f"{fill.liquidity}:{exec_id}",
            ClOrdID="NONE",
            ExecID=exec_id,
            ExecType=TRADE,
            OrdStatus=FILLED,
            Account=printable(fill.account),
            Symbol=fill.symbol,
            Side=terms.side_code(fill.side),
            OrderQty=fill.qty,
            OrdType=terms.MARKET,
            LeavesQty=0,
            CumQty=fill.qty,
            AvgPx=format_units(fill.price_units, fill.scale.places),
            TransactTime=format_timestamp(fill.time // NS_PER_MS),
            Text=fill.liquidity,
        )
        self._send(_EXECUTION_REPORT, text + extra)

    def report_without_order(
        self, request: FixMessage, exec_type: str, code: int, reason: str, extra: str = ""
    ) -> None:
        """Sends an ExecutionReport for an order that the bridge refused or does not know.

        `code` is the OrdRejReason. A value of the request is echoed only if FIX allows it.
        """
        fields = request.fields
        side, type = fields.get("Side", ""), fields.get("OrdType", "")
        qty, price = (
            fields[name] if FORMATS[name].fullmatch(fields.get(name, "")) else None
            for name in ("OrderQty", "Price")
        )
        text = body(
            OrderID="NONE",
            ClOrdID=fields.get("ClOrdID"),
            ExecID=self.next_id(exec_type),
            ExecType=exec_type,
            OrdStatus=REJECTED,
            OrdRejReason=code,
            Symbol=fields.get("Symbol", "[N/A]"),
            Side=side if side in [*"123456789ABCDEFG"] else "7",
            OrderQty=qty or 0,
            OrdType=type if type in [*"12346789DEGIJKLMP"] else None,
            Price=price,
            Account=fields.get("Account"),
            LeavesQty=0,
            CumQty=0,
            AvgPx=0,
            Text=printable(reason),
        )
        self._send(_EXECUTION_REPORT, text + extra)

    def cancel_reject(
        self,
        msg_type: str,
        cl_ord_id: str,
        order: FixOrder | None,
        code: int,
        reason: str,
        orig_cl_ord_id: str = "",
    ) -> None:
        """Sends an OrderCancelReject for the request with this MsgType and ClOrdID.

        `code` is the CxlRejReason. `orig_cl_ord_id` is used only if the order is not known.
        """
        text = body(
            OrderID=order.order_id if order else "NONE",
            ClOrdID=cl_ord_id,
            OrigClOrdID=order.cl_ord_id if order else orig_cl_ord_id or "NONE",
            OrdStatus=order.status if order else REJECTED,
            CxlRejResponseTo=1 if msg_type == MsgType.ORDER_CANCEL_REQUEST else 2,
            CxlRejReason=code,
            Text=printable(reason),
        )
        self._send(MsgType.ORDER_CANCEL_REJECT, text)

    def mass_cancel_report(
        self,
        cl_ord_id: str,
        scope: str,
        symbol: str,
        cancelled: int,
        problem: str = "",
        code: int = NOT_SUPPORTED,
    ) -> None:
        """Sends an OrderMassCancelReport, which is a rejection if `problem` is given.

        `code` is then the MassCancelRejectReason.
        """
        text = body(
            ClOrdID=cl_ord_id,
            OrderID=self.next_id(),
            MassCancelRequestType=scope,
            MassCancelResponse=0 if problem else scope,
            MassCancelRejectReason=code if problem else None,
            TotalAffectedOrders=cancelled,
            Symbol=symbol if scope == ONE_SERIES else None,
            Text=printable(problem),
        )
        self._send(MsgType.ORDER_MASS_CANCEL_REPORT, text)

    def business_reject(self, request: FixMessage, code: int, reason: str) -> None:
        """Sends a BusinessMessageReject, whose BusinessRejectReason is `code`."""
        self._send(MsgType.BUSINESS_MESSAGE_REJECT, business_reject_body(request, code, reason))

    def news(self, headline: str, text: str) -> None:
        self._send(MsgType.NEWS, body(Headline=headline, NoLinesOfText=1, Text=printable(text)))

    def next_id(self, exec_type: str = "") -> str:
        """Returns a new ExecID, which can also serve as the id of another kind of report."""
        if exec_type == ORDER_STATUS:
            return "0"
        self.executions += 1
        return f"{self._user}:{self.executions}"


def trader_fields(user: str) -> str:
    """Returns the Parties group that names a user as the executing trader."""
    return body(NoPartyIDs=1, PartyID=user, PartyIDSource="D", PartyRole=12)


def business_reject_body(request: FixMessage, code: int, reason: str, request_id: str = "") -> str:
    return body(
        RefSeqNum=int(request.fields["MsgSeqNum"]),
        RefMsgType=request.msg_type,
        BusinessRejectRefID=request_id,
        BusinessRejectReason=code,
        Text=printable(reason),
    )
