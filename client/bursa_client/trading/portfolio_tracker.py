"""A user's orders, positions and money in one partition, kept from its reports.

One query gives all of it at one place in the stream. Each later report is then folded in, and
since the stream has no gaps, it stays what the exchange has. Everything is in the wire's units.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Final

from msgspec.structs import force_setattr, replace

from bursa_protocol import OpenOrder, OrderState, OrderType, Side
from bursa_protocol import reports as r
from bursa_protocol.valuation import contract_value

# The user (a drop copy sees several), the symbol and the order's id.
Key = tuple[str, str, int]

# Looking up a member of an enum is slow, so `_as_open` uses these constants.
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
    """`cost` is what `net` stands at in the exchange's books: protocol.md#position-113."""

    net: int
    cost: int
    multiplier: int


class PortfolioTracker:
    def __init__(self, on_outdated: Callable[[], None]) -> None:
        self.is_loaded = False
        # Set when the operator turns out to have given the user another account.
        self.is_outdated = False
        # Most orders end untouched, so each stays as its `Accepted`, under its bare id, until it
        # is changed or read.
        self._untouched: dict[int, r.Accepted] = {}
        self._orders: dict[Key, OpenOrder] = {}
        # By account and symbol.
        self.stakes: dict[tuple[str, str], TrackedPosition] = {}
        # Each account's variation so far, less its fees. The user's first account is first.
        self.banked: dict[str, int] = {}
        # The last price that a report gave, for the series in `stakes`.
        self.marks: dict[str, int | None] = {}
        # What to do with each kind of report. Empty until it is loaded.
        self.folds: dict[type, Callable[[Any], None]] = {}
        self._on_outdated = on_outdated

    def load(self, items: list[Any]) -> None:
        """Takes the answer to a query for the portfolio."""
        self._untouched, self._orders = {}, {}
        self.stakes, self.banked, self.marks = {}, {}, {}
        for item in items:
            if isinstance(item, OpenOrder):
                self._orders[item.user, item.symbol, item.order] = item
            elif isinstance(item, r.Position):
                self._restate(item)
            elif isinstance(item, r.Balance):
                self.banked[item.account] = item.profit_units or 0
        self.is_loaded, self.is_outdated = True, False
        self.folds |= {
            r.Accepted: self._accepted,
            r.Cancelled: self._ended,
            r.Filled: self._filled,
            r.SpreadFilled: self._advance,
            r.Amended: self._amended,
            r.Suspended: self._suspended,
            r.Resumed: self._resumed,
            r.Triggered: self._triggered,
            r.Converted: self._converted,
            r.PositionChanged: self._position_changed,
            r.Variation: self._variation,
            r.Statement: self._statement,
        }

    def count_orders(self) -> int:
        return len(self._untouched) + len(self._orders)

    def orders(self) -> Iterable[OpenOrder]:
        while self._untouched:
            self._open(self._untouched.popitem()[1])
        return self._orders.values()

    def order(self, user: str, symbol: str, id: int) -> OpenOrder | None:
        accepted = self._untouched.get(id)
        if accepted is not None:
            self._open(self._untouched.pop(id))
        return self._orders.get((user, symbol, id))

    def _open(self, order: r.Accepted) -> None:
        self._orders[order.user, order.symbol, order.id] = _as_open(order)

    def _accepted(self, report: r.Accepted) -> None:
        # Another user or series may have an order of the same id.
        if self._untouched.setdefault(report.id, report) is not report:
            self._open(report)

    def _ended(self, report: r.Cancelled | r.Filled | r.SpreadFilled) -> None:
        order = self._untouched.get(report.order)
        if order is not None and order.symbol == report.symbol and order.user == report.user:
            del self._untouched[report.order]
        else:
            self._orders.pop((report.user, report.symbol, report.order), None)

    def _advance(self, fill: r.Filled | r.SpreadFilled) -> None:
        if fill.left:
            self._change(fill, left=fill.left, average_units=fill.average_units)
        else:
            self._ended(fill)

    def _filled(self, fill: r.Filled) -> None:
        # A leg's fill names an order of the spread, which its `SpreadFilled` brings up to date.
        if not fill.spread:
            self._advance(fill)
        multiplier = fill.multiplier_units or 0
        stake = self.stakes.get((fill.account, fill.symbol))
        if stake is None:
            stake = self.stakes[fill.account, fill.symbol] = TrackedPosition(0, 0, multiplier)
        qty = fill.qty if fill.side is Side.BUY else -fill.qty
        stake.net += qty
        stake.cost += qty * contract_value(fill.price_units, multiplier)
        self.marks[fill.symbol] = fill.price_units
        self._bank(fill.account, -fill.fee_units)

    def _amended(self, report: r.Amended) -> None:
        terms = {"qty": report.qty, "price_units": report.price_units, "until": report.until}
        trigger = {"stop_units": report.stop_units, "touch_units": report.touch_units}
        self._change(report, left=report.left, ref=report.ref, **terms, **trigger)

    def _suspended(self, report: r.Suspended) -> None:
        self._change(report, state=OrderState.SUSPENDED)

    def _resumed(self, report: r.Resumed) -> None:
        self._change(report, state=OrderState.RESTING, ref=report.ref)

    def _triggered(self, report: r.Triggered) -> None:
        spent = {"stop_units": None, "touch_units": None}
        self._change(report, state=OrderState.RESTING, ref=report.ref, **spent)

    def _converted(self, report: r.Converted) -> None:
        self._change(report, type=OrderType.LIMIT, price_units=report.price_units)

    def _change(self, report: Any, **fields: object) -> None:
        key = (report.user, report.symbol, report.order)
        order = self.order(*key)
        if order is not None:
            self._orders[key] = replace(order, time=report.time, **fields)

    def _position_changed(self, report: r.PositionChanged) -> None:
        self._drop(report.account, report.formerly)
        self._restate(report)
        self._bank(report.account, -report.fee_units)

    def _variation(self, report: r.Variation) -> None:
        self._bank(report.account, report.amount_units)
        stake = self.stakes.get((report.account, report.symbol))
        if stake is not None:
            stake.cost = report.net * contract_value(report.price_units, stake.multiplier)
            self.marks[report.symbol] = report.price_units
            if not stake.net:
                self._drop(report.account, report.symbol)

    def _statement(self, report: r.Statement) -> None:
        self._bank(report.account, 0)

    def _restate(self, held: r.Position | r.PositionChanged) -> None:
        if held.net or held.cost_units:
            stake = TrackedPosition(held.net, held.cost_units or 0, held.multiplier_units or 0)
            self.stakes[held.account, held.symbol] = stake
            self.marks[held.symbol] = held.mark_units
        else:
            self._drop(held.account, held.symbol)

    def _drop(self, account: str, symbol: str) -> None:
        dropped = self.stakes.pop((account, symbol), None)
        if dropped and not any((other, symbol) in self.stakes for other in self.banked):
            self.marks.pop(symbol, None)

    def _bank(self, account: str, amount: int) -> None:
        if account not in self.banked:
            self.banked[account] = 0
            self.is_outdated = True
            self._on_outdated()
        self.banked[account] += amount


def _as_open(accepted: r.Accepted) -> OpenOrder:
    """Returns the order as a query would have listed it just after it was accepted."""
    has_trigger = accepted.stop_units is not None or accepted.touch_units is not None
    order = OpenOrder(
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
