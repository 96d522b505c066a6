"""The wording of what the client is told about orders: fix.md#reports."""

from collections.abc import Callable

from bursa_fix.orders.order import ORDER_STATUS, REJECTED, Order
from bursa_fix.wire.dictionary import Kind
from bursa_fix.wire.message import Message, body
from bursa_fix.wire.values import date, decimal, printable, timestamp

Send = Callable[[str, str], None]

_EXECUTION_REPORT = Kind.EXECUTION_REPORT.value


class Replies:
    """`executions` counts the ExecIDs given out, and never starts again."""

    def __init__(self, user: str, send: Send, executions: int) -> None:
        self.executions = executions
        self._user = user
        self._send = send

    def execution(
        self, order: Order, exec_type: str, time: int = 0, more: str = "", exec_id: str = ""
    ) -> None:
        """`time` is the market's, in nanoseconds, or 0 if the exchange had no part in it."""
        filled, price, average = order.filled, order.price, decimal(order.average, 8)
        text = (
            f"37={order.order_id}\x0111={order.name}\x01"  # OrderID, ClOrdID
            f"17={exec_id or self._exec_id(exec_type)}\x01"  # ExecID
            f"150={exec_type}\x0139={order.status}\x01"  # ExecType, OrdStatus
            f"55={order.symbol}\x0154={order.side}\x0138={order.qty}\x01"  # Symbol, Side, OrderQty
            f"40={order.type}\x0159={order.tif}\x01"  # OrdType, TimeInForce
            f"151={order.left}\x0114={filled}\x016={average}\x01"  # LeavesQty, CumQty, AvgPx
        )
        if price is not None:
            text += f"44={decimal(price)}\x01"  # Price
        if order.account:
            text += f"1={order.account}\x01"  # Account
        if time:
            text += f"60={timestamp(time // 1_000_000)}\x01"  # TransactTime
        if order.trigger is not None or order.until or order.display or order.instructions:
            text += _conditions(order)
        if order.user != self._user:
            # The party is the order's executing trader.
            party = body(NoPartyIDs=1, PartyID=order.user, PartyIDSource="D", PartyRole=12)
            text += party + body(CopyMsgIndicator="Y")
        self._send(_EXECUTION_REPORT, text + more)

    def no_order(self, asked: Message, exec_type: str, code: int, why: str, more: str = "") -> None:
        """For an order that was refused, or is not known. Only a Side of FIX's is echoed."""
        fields = asked.fields
        side = fields.get("Side", "")
        text = body(
            OrderID="NONE",
            ClOrdID=fields.get("ClOrdID"),
            ExecID=self._exec_id(exec_type),
            ExecType=exec_type,
            OrdStatus=REJECTED,
            OrdRejReason=code,
            Symbol=fields.get("Symbol", "[N/A]"),
            Side=side if side in [*"123456789ABCDEFG"] else "7",
            LeavesQty=0,
            CumQty=0,
            AvgPx=0,
            Text=printable(why),
        )
        self._send(_EXECUTION_REPORT, text + more)

    def cancel_reject(
        self, kind: str, name: str, order: Order | None, code: int, why: str, original: str = ""
    ) -> None:
        """`kind` and `name` are the request's. `original` is for an order that is not known."""
        text = body(
            OrderID=order.order_id if order else "NONE",
            ClOrdID=name,
            OrigClOrdID=order.name if order else original or "NONE",
            OrdStatus=order.status if order else REJECTED,
            CxlRejResponseTo=1 if kind == Kind.ORDER_CANCEL_REQUEST else 2,
            CxlRejReason=code,
            Text=printable(why),
        )
        self._send(Kind.ORDER_CANCEL_REJECT, text)

    def mass_cancel(
        self, name: str, scope: str, cancelled: int, problem: str = "", code: int = 99
    ) -> None:
        text = body(
            ClOrdID=name,
            OrderID=self._exec_id(),
            MassCancelRequestType=scope,
            MassCancelResponse=0 if problem else scope,
            MassCancelRejectReason=code if problem else None,
            TotalAffectedOrders=cancelled,
            Text=printable(problem),
        )
        self._send(Kind.ORDER_MASS_CANCEL_REPORT, text)

    def business_reject(self, asked: Message, code: int, why: str) -> None:
        text = body(
            RefSeqNum=int(asked.fields["MsgSeqNum"]),
            RefMsgType=asked.kind,
            BusinessRejectReason=code,
            Text=printable(why),
        )
        self._send(Kind.BUSINESS_MESSAGE_REJECT, text)

    def news(self, headline: str, text: str) -> None:
        self._send(Kind.NEWS, body(Headline=headline, NoLinesOfText=1, Text=printable(text)))

    def _exec_id(self, exec_type: str = "") -> str:
        if exec_type == ORDER_STATUS:
            return "0"
        self.executions += 1
        return f"{self._user}:{self.executions}"


def _conditions(order: Order) -> str:
    has_trigger = order.trigger is not None
    return body(
        StopPx=None if order.trigger is None else decimal(order.trigger),
        WorkingIndicator=("N" if order.is_waiting else "Y") if has_trigger and order.left else None,
        ExpireDate=date(order.until) if order.until else None,
        MaxFloor=order.display,
        ExecInst=" ".join(filter(str.isalnum, order.instructions)),
    )
