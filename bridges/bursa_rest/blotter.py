"""Turns a user's reports into the orders, fills and income that the API shows.

The API has two lists of orders. A stop or take-profit order is an "algo order" until it is
triggered, and then it also appears among the ordinary orders, with the same id. Older clients send
such orders as ordinary ones. Their labels get a suffix, so that the reports alone tell which it is.
"""

from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any, Final

from msgspec.structs import replace

from bursa_protocol import Cause, Liquidity, OrderType, SelfTrade, Side, TimeInForce
from bursa_protocol import reports as r
from bursa_rest.contracts import rounded
from bursa_rest.store import FILLS, Fill, Income, Records, RestOrder, RestStore

ORDINARY_SUFFIX: Final = " (ordinary)"
INCOME_TYPES: Final = ("REALIZED_PNL", "COMMISSION", "FUNDING_FEE", "INSURANCE_CLEAR", "TRANSFER")
TIMES_IN_FORCE: Final = {"GTC": TimeInForce.OPEN, "IOC": TimeInForce.IOC, "FOK": TimeInForce.FOK}
SELF_TRADE_MODES: Final = {
    "NONE": SelfTrade.ALLOW,
    "EXPIRE_TAKER": SelfTrade.CANCEL_INCOMING,
    "EXPIRE_MAKER": SelfTrade.CANCEL_RESTING,
}
_TIME_IN_FORCE_NAMES: Final = {value: name for name, value in TIMES_IN_FORCE.items()}
_SELF_TRADE_NAMES: Final = {value: name for name, value in SELF_TRADE_MODES.items()}
# An order that ends for any other cause has expired.
_STATUSES: Final = {
    Cause.REQUEST: "CANCELED",
    Cause.CANCEL_ALL: "CANCELED",
    Cause.DISCONNECT: "CANCELED",
    Cause.OPERATOR: "CANCELED",
    Cause.SELF_TRADE: "EXPIRED_IN_MATCH",
}
_PERPETUAL_SUFFIX: Final = "PERP"
_FLAT: Final = (0, Decimal(0))


class RestBlotter:
    """Keeps the orders, fills and income of one user's first account in perpetual futures.

    `on_order` is called with a changed order, the API's word for the change, and any fill. That
    word is empty for an algo order. `on_money` is called with the reason why a position or the
    balance has changed.
    """

    def __init__(
        self,
        store: RestStore,
        user: str,
        on_order: Callable[[RestOrder, str, Fill | None], None],
        on_money: Callable[[str], None],
    ) -> None:
        self.state = store.user(user)
        self.orders = Records(store, user, "orders", RestOrder)
        self.algo_orders = Records(store, user, "algo_orders", RestOrder)
        self.fills = Records(store, user, FILLS, Fill)
        self.income = {name: Records(store, user, name, Income) for name in INCOME_TYPES}
        # Whether a position has changed without a fill, which leaves its average price unknown.
        self.needs_positions = False
        self._on_order = on_order
        self._on_money = on_money
        self._handlers: dict[type, Callable[[Any], None]] = {
            r.Accepted: self._add_order,
            r.Filled: self._fill,
            r.Cancelled: self._cancel,
            r.Amended: self._amend,
            r.Converted: self._amend,
            r.Triggered: self._trigger,
            r.Busted: self._bust,
            r.PositionChanged: self._change_position,
            r.FundingPayment: lambda report: self._pay("FUNDING_FEE", report, report.symbol),
            r.InsurancePayment: lambda report: self._pay("INSURANCE_CLEAR", report, ""),
            r.AccountReset: lambda report: self._pay("TRANSFER", report, ""),
        }

    def apply(self, report: Any, user: str, account: str) -> None:
        handler = self._handlers.get(report.kind)
        if (
            handler is not None
            and report.account == account
            and getattr(report, "user", "") in (user, "")
            and getattr(report, "symbol", _PERPETUAL_SUFFIX).endswith(_PERPETUAL_SUFFIX)
        ):
            handler(report)

    def _find(self, symbol: str, id: int) -> RestOrder | None:
        return self.orders.get(symbol, id) or self.algo_orders.get(symbol, id)

    def set_positions(self, positions: list[r.Position]) -> None:
        """Takes over the exchange's figures, which must be as of the last report."""
        self.state.positions = {p.symbol: (p.net, p.average) for p in positions if p.average}
        self.needs_positions = False

    def reconcile(
        self, live: list[r.OpenOrder], positions: list[r.Position], serial: int, now: int
    ) -> Iterator[None]:
        """Corrects the lists, in steps, from the exchange's live orders and positions.

        This is needed when reports were missed. `serial` is the user's last change before the gap.
        """
        held = {position.symbol: position.net for position in positions}
        for symbol in held.keys() | self.state.positions.keys():
            if held.get(symbol, 0) != self.state.positions.get(symbol, _FLAT)[0]:
                # Those fills changed a position whose price is unknown, so their gains are wrong.
                self.fills.delete_since(symbol, serial)
                self.income["REALIZED_PNL"].delete_since(symbol, serial)
        self.set_positions(positions)
        ids = {(report.symbol, report.order) for report in live}
        for records in (self.orders, self.algo_orders):
            for symbol in records.live_symbols():
                for order in records.each_live(symbol):
                    if (symbol, order.id) not in ids:
                        records.put(replace(order, status="EXPIRED", updated=now))
                    yield
        for report in live:
            if report.symbol.endswith(_PERPETUAL_SUFFIX):
                known, filled = self._find(report.symbol, report.order), report.qty - report.left
                order, records = self._new_order(report, report.order)
                order.time = known.time if known else order.time
                order.filled, order.turnover = filled, filled * (report.average or Decimal(0))
                order.status = "PARTIALLY_FILLED" if filled else "NEW"
                records.put(order)
            yield

    def _new_order(
        self, report: r.Accepted | r.OpenOrder, id: int
    ) -> tuple[RestOrder, Records[RestOrder]]:
        """Returns an order, and the list in which it belongs."""
        stop = report.stop
        trigger = stop or report.touch
        kind = "MARKET" if report.type is OrderType.MARKET else "LIMIT"
        if trigger:
            kind = ("STOP" if stop else "TAKE_PROFIT") + ("_MARKET" if kind == "MARKET" else "")
        order = RestOrder(
            report.symbol,
            id,
            report.time,
            report.label.removesuffix(ORDINARY_SUFFIX) or f"bursa-{id}",
            report.side.name,
            kind,
            "GTX" if report.post_only else _TIME_IN_FORCE_NAMES.get(report.tif, "GTD"),
            report.qty,
            report.price,
            report.time,
            trigger=trigger,
            reduce_only=report.reduce_only,
            self_trade=_SELF_TRADE_NAMES[report.stp],
        )
        is_algo = trigger and not report.label.endswith(ORDINARY_SUFFIX)
        return order, self.algo_orders if is_algo else self.orders

    def _save(
        self, order: RestOrder, records: Records[RestOrder], change: str, fill: Fill | None = None
    ) -> None:
        records.put(order)
        self._on_order(order, change if records is self.orders else "", fill)
        has_ended = order.trigger and records is self.orders and not order.is_live
        if has_ended and (algo := self.algo_orders.get(order.symbol, order.id)):
            algo = replace(order, time=algo.time, type=algo.type, status="FINISHED")
            self._save(algo, self.algo_orders, "")

    def _change(self, report: Any, change: str, **fields: Any) -> None:
        for records in (self.orders, self.algo_orders):
            if order := records.get(report.symbol, report.order):
                return self._save(replace(order, updated=report.time, **fields), records, change)
        return None

    def _add_order(self, report: r.Accepted) -> None:
        self._save(*self._new_order(report, report.id), "NEW")

    def _cancel(self, report: r.Cancelled) -> None:
        status = _STATUSES.get(report.cause, "EXPIRED")
        if report.cause is Cause.NO_POSITION:
            # A reduce-only order that has closed the whole position has done its job.
            order = self.orders.get(report.symbol, report.order)
            if order is not None and order.filled:
                return self._change(report, "AMENDMENT", status="FILLED", qty=order.filled)
        return self._change(report, status.partition("_")[0], status=status)

    def _amend(self, report: r.Amended | r.Converted) -> None:
        fields: dict[str, object] = {"price": report.price}
        if isinstance(report, r.Amended):
            fields["qty"] = report.qty
            if trigger := report.stop or report.touch:
                fields["trigger"] = trigger
        self._change(report, "AMENDMENT", **fields)

    def _trigger(self, report: r.Triggered) -> None:
        if algo := self.algo_orders.get(report.symbol, report.order):
            self._save(replace(algo, status="TRIGGERED", updated=report.time), self.algo_orders, "")
            kind = "MARKET" if algo.type.endswith("MARKET") else "LIMIT"
            order = replace(algo, type=kind, time=report.time, updated=report.time)
            self._save(order, self.orders, "NEW")

    def _fill(self, report: r.Filled) -> None:
        is_buy, symbol, time, qty = report.side is Side.BUY, report.symbol, report.time, report.qty
        id, is_maker = Fill.id_of(report.trade, is_buy), report.liquidity is Liquidity.MAKER
        realized = self._move_position(report)
        fill = Fill(
            symbol, id, time, report.order, qty, report.price, report.fee, realized, is_maker
        )
        self.fills.put(fill)
        self._add_fill_income(fill, time, 1)
        order = self.orders.get(symbol, report.order)
        if order is None and not report.order:
            # The exchange closed the position. Clients know that by these client order ids.
            is_deleveraged = report.liquidity is Liquidity.DELEVERAGING
            name = "adl_autoclose" if is_deleveraged else f"autoclose-{report.trade}"
            order = RestOrder(
                symbol, 0, time, name, report.side.name, "MARKET", "IOC", qty, None, time
            )
        if order is not None:
            order.filled, order.updated = order.filled + qty, time
            order.turnover += qty * report.price
            order.status = "PARTIALLY_FILLED" if report.left and order.id else "FILLED"
            if order.id:
                self._save(order, self.orders, "TRADE", fill)
            else:
                self._on_order(order, "TRADE", fill)
        self._on_money("ORDER")

    def _move_position(self, report: r.Filled) -> Decimal:
        """Adds a fill to its position, and returns the gain on the contracts that it closes."""
        net, average = self.state.positions.get(report.symbol, _FLAT)
        change = report.qty if report.side is Side.BUY else -report.qty
        after, gain = net + change, Decimal(0)
        if net * change >= 0:
            average = (net * average + change * report.price) / after
        else:
            closed = net if net * after <= 0 else -change
            gain = closed * (report.price - average) * (report.multiplier or 0)
            average = average if net * after > 0 else report.price
        self.state.positions[report.symbol] = (after, average)
        return rounded(gain)

    def _bust(self, report: r.Busted) -> None:
        if fill := self.fills.get(report.symbol, Fill.id_of(report.trade, report.side is Side.BUY)):
            self.fills.delete(fill.symbol, fill.id)
            self._add_fill_income(fill, report.time, -1)

    def _change_position(self, report: r.PositionChanged) -> None:
        net, average = self.state.positions.get(report.symbol, _FLAT)
        estimate = average if net * report.net > 0 else report.mark or average
        self.state.positions[report.symbol] = (report.net, estimate)
        self.needs_positions = True
        self._on_money("ADJUSTMENT")

    def _pay(self, kind: str, report: Any, symbol: str) -> None:
        self._add_income(kind, symbol, report.time, report.amount)
        self._on_money("ADMIN_DEPOSIT" if kind == "TRANSFER" else kind)

    def _add_fill_income(self, fill: Fill, time: int, sign: int) -> None:
        self._add_income("REALIZED_PNL", fill.symbol, time, sign * fill.realized, fill.trade)
        self._add_income("COMMISSION", fill.symbol, time, -sign * fill.fee, fill.trade)

    def _add_income(
        self, kind: str, symbol: str, time: int, amount: Decimal, trade: int | None = None
    ) -> None:
        if amount:
            self.income[kind].put(Income(symbol, self.state.serial + 1, time, kind, amount, trade))
