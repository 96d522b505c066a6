"""Applies the exchange's reports to the blotter, and tells the client. See fix.md#reports."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Final

from msgspec.structs import replace

from bursa_fix.orders import order as o
from bursa_fix.orders import terms
from bursa_fix.orders.blotter import FixBlotter
from bursa_fix.orders.order import FixOrder, FixRequest
from bursa_fix.orders.replies import ALL_ORDERS, ONE_SERIES, UNKNOWN_SECURITY, FixReplyWriter
from bursa_fix.orders.requests import EXCHANGE_OPTION, TOO_LATE, OrderMessageHandler
from bursa_fix.wire.message import body
from bursa_fix.wire.values import format_units, printable
from bursa_protocol import (
    Amend,
    BridgeRefusal,
    Cancel,
    CancelAll,
    Cause,
    Liquidity,
    NewOrder,
    Reason,
    Side,
)
from bursa_protocol import reports as r
from bursa_protocol import requests as q
from bursa_protocol.units import FINE, MONEY_PLACES

# The OrdRejReason for each of the exchange's reasons. Any other reason gets 99 (Other). Text always
# begins with the exchange's own reason.
_ORD_REJ_REASONS: Final = {
    Reason.SYMBOL: 1,
    Reason.PHASE: 2,
    Reason.NO_REFERENCE: 2,
    Reason.MARGIN: 3,
    Reason.POSITION_LIMIT: 3,
    Reason.OPEN_ORDERS: 3,
    Reason.ORDER_TERMS: 11,
    Reason.QUANTITY: 13,
    Reason.ACCOUNT: 15,
}
_EXPIRIES: Final = (Cause.EXPIRED, Cause.LAST_TRADING_DAY)
# LastLiquidityInd.
_LIQUIDITY: Final = {Liquidity.MAKER: 1, Liquidity.TAKER: 2, Liquidity.LIQUIDATION: 2}
# ExecRestatementReason.
_CORPORATE_ACTION, _REPRICING, _PARTIAL_DECLINE, _MARKET_OPTION = 0, 3, 5, 8
_CANCEL_REASONS: Final = {Cause.ADJUSTMENT: _CORPORATE_ACTION, Cause.OPERATOR: _MARKET_OPTION}
# CommType.
_ABSOLUTE: Final = 3
# MultiLegReportingType.
_MULTI_LEG: Final = 3

_Trade = r.Filled | r.SpreadFilled | r.Busted


class ExchangeReportHandler:
    """Turns the exchange's reports into execution reports and other FIX messages.

    `handlers` maps each type of report that has a meaning in FIX to its method.
    """

    def __init__(
        self, blotter: FixBlotter, replies: FixReplyWriter, requests: OrderMessageHandler
    ) -> None:
        self.handlers: dict[type, Callable[[Any], None]] = {
            r.Accepted: self._accepted,
            r.Rejected: self._rejected,
            r.Filled: self._filled,
            r.SpreadFilled: self._filled,
            r.Busted: self._busted,
            r.Cancelled: self._cancelled,
            r.Amended: self._amended,
            r.Suspended: self._suspended,
            r.Resumed: self._resumed,
            r.Triggered: self._triggered,
            r.Converted: self._converted,
            r.Done: self._done,
            r.MarginCall: self._margin_call,
            r.Liquidation: self._liquidation,
            r.SessionEnded: lambda _: blotter.forget_finished(),
        }
        self._blotter = blotter
        self._replies = replies
        self._requests = requests

    def replace_all_orders(self, orders: Iterable[r.OpenOrder]) -> Iterator[None]:
        """Replaces the blotter's orders with the exchange's live ones, one at each step.

        An order that the blotter knew keeps its ClOrdID.
        """
        blotter = self._blotter
        names = {order.order_id: order.cl_ord_id for order in blotter.live()}
        blotter.forget_all()
        for order in map(terms.order_from_report, orders):
            order.cl_ord_id = names.get(order.order_id, order.cl_ord_id)
            blotter.add(order)
            blotter.index_by_id(order)
            yield

    def _pop_answered_request(self, report: Any, *request_types: type) -> FixRequest | None:
        """Removes and returns the request in flight that the report answers, or returns None.

        If `request_types` are given, the request must be one of them. A matching id is not enough,
        because while the bridge was away another program of the user may have used the id of a
        request that was never sent.
        """
        blotter = self._blotter
        request = blotter.in_flight.get(report.id)
        if request is None or report.user != blotter.user:
            return None
        wire = request.exchange_request
        if wire.symbol != report.symbol or (request_types and wire.kind not in request_types):
            return None
        if isinstance(wire, NewOrder | BridgeRefusal):
            # If the gateway could not decode a request, its rejection has no label.
            if report.label != wire.label and (request_types or report.label):
                return None
        elif getattr(wire, "order", None) != getattr(report, "order", None) and request_types:
            return None
        return blotter.in_flight.pop(report.id)

    def _order_to_change(self, report: Any) -> FixOrder | None:
        """Returns the report's order, or None, and marks the order as needing to be saved."""
        order = self._blotter.find(report.user, report.symbol, report.order)
        if order is not None:
            self._blotter.changed[order.number] = order
        return order

    def _report_change(
        self,
        order: FixOrder,
        exec_type: str,
        report: Any,
        request: FixRequest | None = None,
        **extra: Any,
    ) -> None:
        """Sends the execution report for a change to an order.

        The order takes the ClOrdID of the `request` that the report answers. A drop copy has no
        requests, and finds that ClOrdID in the report's label. A replacement that brings no new
        ClOrdID is reported as a restatement.
        """
        cl_ord_id = request.cl_ord_id if request else ""
        if order.user != self._blotter.user and printable(report.label) != order.cl_ord_id:
            cl_ord_id = printable(report.label)
        orig_cl_ord_id = self._blotter.rename(order, cl_ord_id) if cl_ord_id else None
        if not cl_ord_id and exec_type == o.REPLACED:
            # Without a request from anyone, the exchange has cut a reduce-only order.
            is_cut = isinstance(report, r.Amended) and not report.id
            extra["ExecRestatementReason"] = _PARTIAL_DECLINE if is_cut else terms.OTHER
            exec_type = o.RESTATED
        self._replies.execution_report(
            order, exec_type, report.time, body(OrigClOrdID=orig_cl_ord_id, **extra)
        )

    def _accepted(self, report: r.Accepted) -> None:
        blotter = self._blotter
        request = self._pop_answered_request(report, NewOrder)
        if request is None:
            order = terms.order_from_report(report)
            blotter.add(order)
        else:
            order = blotter.changed[request.order_number] = blotter.orders[request.order_number]
            order.base_status, order.is_waiting = o.NEW, order.trigger is not None
            order.price, order.account = report.price_units, printable(report.account)
            order.trigger, order.is_fine = _trigger_of(report), report.scale is FINE
        blotter.index_by_id(order)
        self._replies.execution_report(order, o.NEW, report.time)

    def _rejected(self, report: r.Rejected) -> None:
        request = self._pop_answered_request(report)
        if request is None or request.exchange_request.kind is BridgeRefusal:
            return
        reason = printable(f"{report.reason}: {report.text}")
        if request.scope == ONE_SERIES and report.reason is Reason.SYMBOL:
            self._replies.mass_cancel_report(
                request.cl_ord_id, request.scope, report.symbol, 0, reason, UNKNOWN_SECURITY
            )
        elif request.exchange_request.kind is CancelAll:
            # A series that is no longer listed has no orders, so that is not an error.
            self._series_cancelled(request, 0, "" if report.reason is Reason.SYMBOL else reason)
        elif request.exchange_request.kind is NewOrder:
            code = _ORD_REJ_REASONS.get(report.reason, terms.OTHER)
            self._requests.reject_request(request, code, reason, report.time)
        else:
            code = TOO_LATE if report.reason is Reason.UNKNOWN_ORDER else EXCHANGE_OPTION
            self._requests.reject_request(request, code, reason)

    def _filled(self, fill: r.Filled | r.SpreadFilled) -> None:
        if isinstance(fill, r.Filled) and fill.spread:
            # This is one leg. The SpreadFilled that follows gives one report with both legs.
            return
        if not fill.order:
            self._replies.forced_fill_report(fill, _exec_id(fill), _fill_fields(fill))
            return
        order = self._order_to_change(fill) or _placeholder_order(fill, fill.qty + fill.left)
        order.add_fill(fill.qty, fill.price_units)
        order.left = fill.left
        if not fill.left:
            order.base_status = o.FILLED
            if order.number:
                self._blotter.finish(order, o.FILLED)
        extra = _fill_fields(fill)
        if isinstance(fill, r.SpreadFilled):
            extra += _leg_fields(fill, fill.near_price_units)
        self._replies.execution_report(order, o.TRADE, fill.time, extra, _exec_id(fill))

    def _busted(self, bust: r.Busted) -> None:
        """Reports a bust.

        The exchange busts a spread's match one leg at a time, the near leg first. The client gets a
        single report for both legs.
        """
        if not bust.spread:
            self._reverse_fill(bust)
        elif bust.spread.startswith(f"{bust.symbol}-"):
            self._blotter.near_prices[bust.spread] = bust.price_units
        elif (near := self._blotter.near_prices.get(bust.spread)) is not None:
            side = Side.BUY if bust.side is Side.SELL else Side.SELL
            price, trade = near - bust.price_units, bust.trade - 1
            spread_bust = replace(
                bust, symbol=bust.spread, side=side, price_units=price, trade=trade
            )
            self._reverse_fill(spread_bust, _leg_fields(spread_bust, near))

    def _reverse_fill(self, bust: r.Busted, legs: str = "") -> None:
        """Takes a busted fill out of its order, and reports it.

        The busted contracts do not return to the book, so a live order shrinks by them.
        """
        order = self._order_to_change(bust)
        if order is None:
            order = _placeholder_order(bust, bust.qty)
        else:
            order.add_fill(-bust.qty, bust.price_units)
        if order.left:
            order.qty -= bust.qty
            order.busted += bust.qty
        elif order.base_status != o.EXPIRED:
            order.base_status = o.CANCELED
        extra = _trade_fields(bust) + body(ExecRefID=_exec_id(bust)) + legs
        self._replies.execution_report(
            order, o.TRADE_CANCEL, bust.time, extra, f"{_exec_id(bust)}:bust"
        )

    def _cancelled(self, report: r.Cancelled) -> None:
        if (order := self._order_to_change(report)) is None:
            return
        request = self._pop_answered_request(report, Cancel, Amend)
        # An older exchange does not set `by_amendment`.
        is_amended = report.by_amendment or (request and request.exchange_request.kind is Amend)
        if is_amended and order.filled:
            order.qty = order.filled
            self._blotter.finish(order, o.FILLED)
            self._report_change(order, o.REPLACED, report, request)
            return
        status = o.EXPIRED if report.cause in _EXPIRIES else o.CANCELED
        self._blotter.finish(order, status)
        why = {"ExecRestatementReason": _CANCEL_REASONS.get(report.cause), "Text": report.cause}
        self._report_change(order, status, report, request, **why)

    def _amended(self, report: r.Amended) -> None:
        if order := self._order_to_change(report):
            order.qty, order.left = report.qty - order.busted, report.left
            order.price = report.price_units
            if order.is_waiting:
                order.trigger = _trigger_of(report)
            request = self._pop_answered_request(report, Amend)
            self._report_change(order, o.REPLACED, report, request)

    def _suspended(self, report: r.Suspended) -> None:
        if order := self._order_to_change(report):
            order.base_status = o.SUSPENDED
            request = self._pop_answered_request(report, q.Suspend)
            self._report_change(order, o.SUSPENDED, report, request, Text=report.cause)

    def _resumed(self, report: r.Resumed) -> None:
        if order := self._order_to_change(report):
            order.base_status = o.NEW
            request = self._pop_answered_request(report, q.Resume)
            self._report_change(order, o.REPLACED, report, request, Text="resumed")

    def _triggered(self, report: r.Triggered) -> None:
        if order := self._order_to_change(report):
            order.is_waiting = False
            self._report_change(
                order, o.RESTATED, report, ExecRestatementReason=_MARKET_OPTION, Text="triggered"
            )

    def _converted(self, report: r.Converted) -> None:
        if order := self._order_to_change(report):
            order.type, order.price, order.trigger = terms.LIMIT, report.price_units, None
            self._report_change(order, o.RESTATED, report, ExecRestatementReason=_REPRICING)

    def _done(self, report: r.Done) -> None:
        if request := self._pop_answered_request(report, CancelAll):
            self._series_cancelled(request, report.count, "")

    def _series_cancelled(self, request: FixRequest, count: int, problem: str) -> None:
        """Records a mass cancel's result in one series. The last series sends the report."""
        count, problem = request.cancelled + count, request.problem or problem
        for other in self._blotter.in_flight.values():
            if other.cl_ord_id == request.cl_ord_id and other.scope == request.scope == ALL_ORDERS:
                other.cancelled += count
                other.problem = other.problem or problem
                return
        symbol = request.exchange_request.symbol
        self._replies.mass_cancel_report(request.cl_ord_id, request.scope, symbol, count, problem)

    def _margin_call(self, call: r.MarginCall) -> None:
        text = f"on {call.date}, account {call.account} needs {call.amount} more than its balance"
        self._replies.news("Margin call", text)

    def _liquidation(self, report: r.Liquidation) -> None:
        figures = f"an equity of {report.equity}, and a maintenance margin of {report.maintenance}"
        self._replies.news("Liquidation", f"account {report.account} has {figures}")


def _trigger_of(report: r.Accepted | r.Amended) -> int | None:
    return report.touch_units if report.stop_units is None else report.stop_units


def _exec_id(trade: _Trade) -> str:
    """Returns the ExecID of a fill.

    It is derived from the trade, so that a bust can refer to the fill and a drop copy gets the same
    id.
    """
    return f"{trade.symbol}:{trade.trade}:{trade.side}"


def _trade_fields(trade: _Trade) -> str:
    price = format_units(trade.price_units, trade.scale.places)
    return body(LastQty=trade.qty, LastPx=price, SecondaryExecID=trade.trade)


def _fill_fields(fill: r.Filled | r.SpreadFilled) -> str:
    return _trade_fields(fill) + body(
        Commission=format_units(fill.fee_units, MONEY_PLACES),
        CommType=_ABSOLUTE,
        LastLiquidityInd=_LIQUIDITY.get(fill.liquidity or Liquidity.AUCTION),
    )


def _leg_fields(match: _Trade, near_price: int) -> str:
    """Returns a spread trade's legs. Buying a spread buys its near leg and sells its far leg."""
    sides = "12" if match.side is Side.BUY else "21"
    prices = (near_price, near_price - match.price_units)
    text = body(MultiLegReportingType=_MULTI_LEG, NoLegs=2)
    for symbol, side, price in zip(match.symbol.split("-"), sides, prices, strict=True):
        shown = format_units(price, match.scale.places)
        text += body(LegSymbol=symbol, LegSide=side, LegQty=match.qty, LegLastPx=shown)
    return text


def _placeholder_order(trade: _Trade, qty: int) -> FixOrder:
    """Returns a temporary order with which to report a trade whose order is not in the blotter.

    Such an order finished long ago, or belongs to an account that is new to the user.
    """
    cl_ord_id, account = printable(trade.label) or "NONE", printable(trade.account)
    side = terms.side_code(trade.side)
    order = FixOrder(cl_ord_id, trade.symbol, side, qty, None, terms.LIMIT, terms.DAY, account)
    order.user, order.id, order.base_status = trade.user, trade.order, o.NEW
    order.is_fine = trade.scale is FINE
    return order
