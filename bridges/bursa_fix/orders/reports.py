"""What the exchange reports. Each changes the blotter, and the client is told: fix.md#reports."""

from collections.abc import Callable, Iterable
from typing import Any, Final

from msgspec.structs import replace

from bursa_fix.orders import order as o
from bursa_fix.orders import terms
from bursa_fix.orders.blotter import Blotter
from bursa_fix.orders.order import Order, Request
from bursa_fix.orders.replies import Replies
from bursa_fix.orders.requests import BY_THE_EXCHANGE, TOO_LATE, Requests
from bursa_fix.wire.message import body
from bursa_fix.wire.values import decimal, printable
from bursa_protocol import Amend, Cancel, CancelAll, Cause, Liquidity, NewOrder, Reason, Side
from bursa_protocol import reports as r
from bursa_protocol import requests as q

# OrdRejReason. The others are 99, and Text begins with the exchange's word.
_REJECTIONS: Final = {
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
_LIQUIDITY: Final = {Liquidity.MAKER: 1, Liquidity.TAKER: 2}
# ExecRestatementReason.
_REPRICING, _BY_THE_MARKET = 3, 8
_ABSOLUTE: Final = 3
_MULTI_LEG: Final = 3

_Trade = r.Filled | r.SpreadFilled | r.Busted


class Reports:
    """`handlers` has a method for each kind of report that means something in FIX."""

    def __init__(self, blotter: Blotter, replies: Replies, requests: Requests) -> None:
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
            r.SessionEnded: lambda _: blotter.forget_finished(),
        }
        self._blotter = blotter
        self._replies = replies
        self._requests = requests

    def start_from(self, orders: Iterable[r.OpenOrder]) -> None:
        """Takes the exchange's list in place of all that was known, but for the ClOrdIDs."""
        blotter = self._blotter
        names = {order.order_id: order.name for order in blotter.live()}
        blotter.forget_all()
        for order in map(terms.of_report, orders):
            order.name = names.get(order.order_id, order.name)
            blotter.add(order)
            blotter.identify(order)

    def _answered(self, report: Any, *kinds: type) -> Request | None:
        """Takes out the request that the report answers, if it is ours.

        The id is not proof. While the bridge was away, another program of the user may have used
        the id of a request that never got out.
        """
        blotter = self._blotter
        request = blotter.in_flight.get(report.id)
        if request is None or report.user != blotter.user:
            return None
        wire = request.wire
        if wire.symbol != report.symbol or (kinds and type(wire) not in kinds):
            return None
        if type(wire) is NewOrder:
            # A request that the gateway could not read is rejected without its label.
            if report.label != wire.label and (kinds or report.label):
                return None
        elif getattr(wire, "order", None) != getattr(report, "order", None) and kinds:
            return None
        return blotter.in_flight.pop(report.id)

    def _order(self, report: Any) -> Order | None:
        """It is about to change."""
        order = self._blotter.find(report.user, report.symbol, report.order)
        if order is not None:
            self._blotter.changed[order.number] = order
        return order

    def _tell(self, order: Order, exec_type: str, report: Any, *kinds: type, **more: Any) -> None:
        """If the report answers a request of those kinds, the order takes that ClOrdID."""
        request = self._answered(report, *kinds) if kinds else None
        original = self._blotter.rename(order, request.name) if request else None
        if request is None and exec_type == o.REPLACED:
            exec_type, more["ExecRestatementReason"] = o.RESTATED, terms.OTHER
        self._replies.execution(order, exec_type, report.time, body(OrigClOrdID=original, **more))

    def _accepted(self, report: r.Accepted) -> None:
        blotter = self._blotter
        request = self._answered(report, NewOrder)
        if request is None:
            order = terms.of_report(report)
            blotter.add(order)
        else:
            order = blotter.changed[request.order] = blotter.orders[request.order]
            order.stage, order.is_waiting = o.NEW, order.trigger is not None
            order.price, order.account = report.price_units, printable(report.account)
        blotter.identify(order)
        self._replies.execution(order, o.NEW, report.time)

    def _rejected(self, report: r.Rejected) -> None:
        request = self._answered(report)
        if request is None:
            return
        why = printable(f"{report.reason}: {report.text}")
        if type(request.wire) is CancelAll:
            # A series that is gone has no orders.
            self._swept(request, 0, "" if report.reason is Reason.SYMBOL else why)
        elif type(request.wire) is NewOrder:
            code = _REJECTIONS.get(report.reason, terms.OTHER)
            self._requests.turn_down(request, code, why, report.time)
        else:
            code = TOO_LATE if report.reason is Reason.UNKNOWN_ORDER else BY_THE_EXCHANGE
            self._requests.turn_down(request, code, why)

    def _filled(self, fill: r.Filled | r.SpreadFilled) -> None:
        if isinstance(fill, r.Filled) and fill.spread:
            # The SpreadFilled that follows gives one report, with both legs.
            return
        order = self._order(fill) or _stand_in(fill, fill.qty + fill.left)
        order.count(fill.qty, fill.price_units)
        order.left = fill.left
        if not fill.left:
            order.stage = o.FILLED
            if order.number:
                self._blotter.finish(order, o.FILLED)
        more = _trade(fill) + body(
            Commission=decimal(fill.fee_units, 2),
            CommType=_ABSOLUTE,
            LastLiquidityInd=_LIQUIDITY.get(fill.liquidity or Liquidity.AUCTION),
        )
        if isinstance(fill, r.SpreadFilled):
            more += _legs(fill, fill.near_price_units)
        self._replies.execution(order, o.TRADE, fill.time, more, _exec_id(fill))

    def _busted(self, bust: r.Busted) -> None:
        """A spread's match is busted leg by leg, the near one first, and told as one."""
        if not bust.spread:
            self._take_back(bust)
        elif bust.spread.startswith(f"{bust.symbol}-"):
            self._blotter.near_prices[bust.spread] = bust.price_units
        elif (near := self._blotter.near_prices.get(bust.spread)) is not None:
            side = Side.BUY if bust.side is Side.SELL else Side.SELL
            price, trade = near - bust.price_units, bust.trade - 1
            whole = replace(bust, symbol=bust.spread, side=side, price_units=price, trade=trade)
            self._take_back(whole, _legs(whole, near))

    def _take_back(self, bust: r.Busted, legs: str = "") -> None:
        """The contracts do not come back, so a live order shrinks by them."""
        order = self._order(bust)
        if order is None:
            order = _stand_in(bust, bust.qty)
        else:
            order.count(-bust.qty, bust.price_units)
        if order.left:
            order.qty -= bust.qty
            order.busted += bust.qty
        elif order.stage != o.EXPIRED:
            order.stage = o.CANCELED
        more = _trade(bust) + body(ExecRefID=_exec_id(bust)) + legs
        self._replies.execution(order, o.TRADE_CANCEL, bust.time, more, f"{_exec_id(bust)}:bust")

    def _cancelled(self, report: r.Cancelled) -> None:
        if order := self._order(report):
            stage = o.EXPIRED if report.cause in _EXPIRIES else o.CANCELED
            self._blotter.finish(order, stage)
            self._tell(order, stage, report, Cancel, Amend, Text=report.cause)

    def _amended(self, report: r.Amended) -> None:
        if order := self._order(report):
            order.qty, order.left = report.qty - order.busted, report.left
            order.price = report.price_units
            if order.is_waiting:
                order.trigger = (
                    report.touch_units if report.stop_units is None else report.stop_units
                )
            self._tell(order, o.REPLACED, report, Amend)

    def _suspended(self, report: r.Suspended) -> None:
        if order := self._order(report):
            order.stage = o.SUSPENDED
            self._tell(order, o.SUSPENDED, report, q.Suspend, Text=report.cause)

    def _resumed(self, report: r.Resumed) -> None:
        if order := self._order(report):
            order.stage = o.NEW
            self._tell(order, o.REPLACED, report, q.Resume, Text="resumed")

    def _triggered(self, report: r.Triggered) -> None:
        if order := self._order(report):
            order.is_waiting = False
            why = _BY_THE_MARKET
            self._tell(order, o.RESTATED, report, ExecRestatementReason=why, Text="triggered")

    def _converted(self, report: r.Converted) -> None:
        if order := self._order(report):
            order.type, order.price, order.trigger = terms.LIMIT, report.price_units, None
            self._tell(order, o.RESTATED, report, ExecRestatementReason=_REPRICING)

    def _done(self, report: r.Done) -> None:
        if request := self._answered(report, CancelAll):
            self._swept(request, report.count, "")

    def _swept(self, request: Request, count: int, problem: str) -> None:
        """One series of a mass cancel is done. The last one gives the report."""
        count, problem = request.cancelled + count, request.problem or problem
        for other in self._blotter.in_flight.values():
            if other.name == request.name and not other.order:
                other.cancelled += count
                other.problem = other.problem or problem
                return
        self._replies.mass_cancel(request.name, request.scope, count, problem)

    def _margin_call(self, call: r.MarginCall) -> None:
        text = f"on {call.date}, account {call.account} needs {call.amount} more than its balance"
        self._replies.news("Margin call", text)


def _exec_id(trade: _Trade) -> str:
    """It follows from the trade, so a bust can name the fill, and a drop copy has the same."""
    return f"{trade.symbol}:{trade.trade}:{trade.side}"


def _trade(trade: _Trade) -> str:
    return body(LastQty=trade.qty, LastPx=decimal(trade.price_units), SecondaryExecID=trade.trade)


def _legs(match: _Trade, near_price: int) -> str:
    """Buying a spread buys its near leg and sells its far one."""
    sides = "12" if match.side is Side.BUY else "21"
    prices = (near_price, near_price - match.price_units)
    text = body(MultiLegReportingType=_MULTI_LEG, NoLegs=2)
    for symbol, side, price in zip(match.symbol.split("-"), sides, prices, strict=True):
        text += body(LegSymbol=symbol, LegSide=side, LegQty=match.qty, LegLastPx=decimal(price))
    return text


def _stand_in(trade: _Trade, qty: int) -> Order:
    """A trade is told even if its order is not known: it is long finished, or of a new account."""
    name, account = printable(trade.label) or "NONE", printable(trade.account)
    order = Order(name, trade.symbol, terms.side_code(trade.side), qty, None, "2", "0", account)
    order.user, order.id, order.stage = trade.user, trade.order, o.NEW
    return order
