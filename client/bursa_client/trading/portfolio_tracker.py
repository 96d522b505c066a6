"""Keeps a user's orders, positions and profit in one partition up to date from its reports.

One query returns the whole state at one position in the stream of reports. Each later report is
then applied to it. The stream has no gaps, so the result always equals what the exchange has. All
prices and amounts here are in units.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, Final

from msgspec.structs import force_setattr, replace

from bursa_protocol import OpenOrder, OrderState, OrderType, Side
from bursa_protocol import reports as r
from bursa_protocol.valuation import ContractSize

# The user, the symbol and the id of an order. The user is needed because a drop copy sees the
# orders of several users.
OrderKey = tuple[str, str, int]

# Looking up a member of an enum is slow, so `_as_open_order` uses these constants.
_RESTING: Final = OrderState.RESTING
_WAITING: Final = OrderState.WAITING
_MARKET_TO_LIMIT: Final = OrderType.UNPRICED
# The fields after `label` in `OpenOrder` that `Accepted` has too. A new order term is appended to
# both messages, so it is picked up here.
_APPENDED_FIELDS: Final = tuple(
    field
    for field in OpenOrder.__struct_fields__[OpenOrder.__struct_fields__.index("label") + 1 :]
    if field in r.Accepted.__struct_fields__
)


@dataclass(slots=True)
class TrackedPosition:
    """A position of `net` contracts whose book value is `cost`. See messages.md#position-113.

    `cost` is in the parts of a cent that `size` counts.
    """

    net: int
    cost: int
    size: ContractSize


class PortfolioTracker:
    """The state behind `Portfolio`, for one partition.

    `on_outdated` is called when a report names an unknown account. The owner should then query the
    portfolio again, and pass the result to `load`.
    """

    def __init__(self, on_outdated: Callable[[], None]) -> None:
        self.is_loaded = False
        # This is set when a report shows that the operator has given the user another account.
        self.is_outdated = False
        # Most orders end without ever being changed or read. To save time, an order is kept as its
        # `Accepted` report, under its id alone, until one of those happens.
        self._unchanged: dict[int, r.Accepted] = {}
        self._orders: dict[OrderKey, OpenOrder] = {}
        # The positions, by account and symbol.
        self.positions: dict[tuple[str, str], TrackedPosition] = {}
        # What each account has gained so far, which is its balance less its collateral. The first
        # key is the user's first account.
        self.realized: dict[str, int] = {}
        # The last price that a report gave for each series in `positions`.
        self.marks: dict[str, int | None] = {}
        # The method that applies each type of report. This is empty until the first `load`.
        self.handlers: dict[type, Callable[[Any], None]] = {}
        self._on_outdated = on_outdated

    def load(self, items: list[Any]) -> None:
        """Replaces the state with the results of a portfolio query."""
        self._unchanged, self._orders = {}, {}
        self.positions, self.realized, self.marks = {}, {}, {}
        for item in items:
            if isinstance(item, OpenOrder):
                self._orders[item.user, item.symbol, item.order] = item
            elif isinstance(item, r.Position):
                self._set_position(item)
            elif isinstance(item, r.Balance):
                self.realized[item.account] = item.profit_units or 0
        self.is_loaded, self.is_outdated = True, False
        self.handlers |= {
            r.Accepted: self._accepted,
            r.Cancelled: self._remove_order,
            r.Filled: self._filled,
            r.SpreadFilled: self._order_filled,
            r.Amended: self._amended,
            r.Suspended: self._suspended,
            r.Resumed: self._resumed,
            r.Triggered: self._triggered,
            r.Converted: self._converted,
            r.PositionChanged: self._position_changed,
            r.Variation: self._variation,
            r.FundingPayment: self._funding_payment,
            r.InsurancePayment: self._payment,
            r.AccountReset: self._payment,
            r.Statement: self._statement,
        }

    def count_orders(self) -> int:
        return len(self._unchanged) + len(self._orders)

    def orders(self) -> Iterable[OpenOrder]:
        """Returns the live orders, in no particular order."""
        while self._unchanged:
            self._store_as_open(self._unchanged.popitem()[1])
        return self._orders.values()

    def latest_orders(self, count: int) -> list[OpenOrder]:
        """Returns the `count` live orders with the highest ids, in no particular order."""
        for id in sorted(self._unchanged)[-count:]:
            self._store_as_open(self._unchanged.pop(id))
        return [self._orders[key] for key in sorted(self._orders, key=itemgetter(2))[-count:]]

    def order(self, user: str, symbol: str, id: int) -> OpenOrder | None:
        """Returns a live order, or None if there is no such order."""
        accepted = self._unchanged.get(id)
        if accepted is not None:
            self._store_as_open(self._unchanged.pop(id))
        return self._orders.get((user, symbol, id))

    def _store_as_open(self, order: r.Accepted) -> None:
        self._orders[order.user, order.symbol, order.id] = _as_open_order(order)

    def _accepted(self, report: r.Accepted) -> None:
        # Another user or series may have an order of the same id.
        if self._unchanged.setdefault(report.id, report) is not report:
            self._store_as_open(report)

    def _remove_order(self, report: r.Cancelled | r.Filled | r.SpreadFilled) -> None:
        order = self._unchanged.get(report.order)
        if order is not None and order.symbol == report.symbol and order.user == report.user:
            del self._unchanged[report.order]
        else:
            self._orders.pop((report.user, report.symbol, report.order), None)

    def _order_filled(self, fill: r.Filled | r.SpreadFilled) -> None:
        if fill.left:
            self._update_order(fill, left=fill.left, average_units=fill.average_units)
        else:
            self._remove_order(fill)

    def _filled(self, fill: r.Filled) -> None:
        # The fill of a spread's leg names the spread order, which its `SpreadFilled` updates.
        if not fill.spread:
            self._order_filled(fill)
        position = self.positions.get((fill.account, fill.symbol))
        if position is None:
            position = TrackedPosition(0, 0, _contract_size(fill, fill.small_contract))
            self.positions[fill.account, fill.symbol] = position
        qty = fill.qty if fill.side is Side.BUY else -fill.qty
        position.net += qty
        position.cost += qty * position.size.value(fill.price_units)
        self.marks[fill.symbol] = fill.price_units
        self._add_realized(fill.account, -fill.fee_units)

    def _amended(self, report: r.Amended) -> None:
        terms = {"qty": report.qty, "price_units": report.price_units, "until": report.until}
        trigger = {"stop_units": report.stop_units, "touch_units": report.touch_units}
        self._update_order(report, left=report.left, ref=report.ref, **terms, **trigger)

    def _suspended(self, report: r.Suspended) -> None:
        self._update_order(report, state=OrderState.SUSPENDED)

    def _resumed(self, report: r.Resumed) -> None:
        self._update_order(report, state=OrderState.RESTING, ref=report.ref)

    def _triggered(self, report: r.Triggered) -> None:
        no_trigger = {"stop_units": None, "touch_units": None}
        self._update_order(report, state=OrderState.RESTING, ref=report.ref, **no_trigger)

    def _converted(self, report: r.Converted) -> None:
        self._update_order(report, type=OrderType.LIMIT, price_units=report.price_units)

    def _update_order(self, report: Any, **fields: object) -> None:
        key = (report.user, report.symbol, report.order)
        order = self.order(*key)
        if order is not None:
            self._orders[key] = replace(order, time=report.time, label=report.label, **fields)

    def _position_changed(self, report: r.PositionChanged) -> None:
        self._drop_position(report.account, report.formerly)
        self._set_position(report)
        self._add_realized(report.account, -report.fee_units)

    def _variation(self, report: r.Variation) -> None:
        self._add_realized(report.account, report.amount_units)
        position = self.positions.get((report.account, report.symbol))
        if position is not None:
            position.cost = report.net * position.size.value(report.price_units)
            self.marks[report.symbol] = report.price_units
            if not position.net:
                self._drop_position(report.account, report.symbol)

    def _funding_payment(self, report: r.FundingPayment) -> None:
        self._add_realized(report.account, report.amount_units)
        if report.symbol in self.marks:
            self.marks[report.symbol] = report.price_units

    def _payment(self, report: r.InsurancePayment | r.AccountReset) -> None:
        self._add_realized(report.account, report.amount_units)

    def _statement(self, report: r.Statement) -> None:
        # A statement changes no amount, but it may reveal a new account.
        self._add_realized(report.account, 0)

    def _set_position(self, report: r.Position | r.PositionChanged) -> None:
        exact = report.exact_cost
        size = _contract_size(report, exact is not None)
        cost = (report.cost_units or 0) if exact is None else size.value_of_amount(exact)
        if report.net or cost:
            self.positions[report.account, report.symbol] = TrackedPosition(report.net, cost, size)
            self.marks[report.symbol] = report.mark_units
        else:
            self._drop_position(report.account, report.symbol)

    def _drop_position(self, account: str, symbol: str) -> None:
        dropped = self.positions.pop((account, symbol), None)
        if dropped and not any((other, symbol) in self.positions for other in self.realized):
            self.marks.pop(symbol, None)

    def _add_realized(self, account: str, amount: int) -> None:
        if account not in self.realized:
            self.realized[account] = 0
            self.is_outdated = True
            self._on_outdated()
        self.realized[account] += amount


def _contract_size(
    report: r.Filled | r.Position | r.PositionChanged, is_small: bool
) -> ContractSize:
    # The book value may date from before an adjustment, so it is counted in the smallest parts.
    scale = report.scale
    return ContractSize(report.multiplier_units or 0, scale, is_small, scale.value_scale)


def _as_open_order(accepted: r.Accepted) -> OpenOrder:
    """Returns the order as a query would have listed it just after it was accepted."""
    has_trigger = accepted.stop_units is not None or accepted.touch_units is not None
    order = OpenOrder.in_scale(accepted.scale)(
        accepted.time,
        accepted.id,
        accepted.symbol,
        accepted.side,
        accepted.qty,
        accepted.price_units,
        accepted.qty,
        _WAITING if has_trigger else _RESTING,
        accepted.user,
        accepted.account,
        accepted.ref,
        accepted.tif,
        # A market-to-limit order gets its price on arrival, and is a limit order from then on.
        OrderType.LIMIT if accepted.type is _MARKET_TO_LIMIT else accepted.type,
        accepted.until,
        accepted.display,
        accepted.stop_units,
        accepted.touch_units,
        accepted.label,
    )
    # The struct is frozen, but nothing else has seen it yet. Keyword arguments would be slower.
    for field in _APPENDED_FIELDS:
        force_setattr(order, field, getattr(accepted, field))
    return order
