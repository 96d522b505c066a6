"""An order, and the two lists that it is on: its user's blotter and its price's queue."""

from __future__ import annotations

import datetime as dt
from typing import Final

from msgspec import msgpack

from bursa_protocol.enums import OrderType, SelfTrade, Side, TimeInForce
from bursa_protocol.valuation import average_price
from bursa_server.market.accounts.account import User
from bursa_server.market.accounts.position import Position
from bursa_server.market.book.states import State, is_allowed

# Looking a member up on one of the protocol's enums costs more than the rest of a check.
BUY: Final = Side.BUY
SELL: Final = Side.SELL
LIMIT: Final = OrderType.LIMIT
UNPRICED: Final = OrderType.UNPRICED
DAY: Final = TimeInForce.DAY
OPEN: Final = TimeInForce.OPEN
GTD: Final = TimeInForce.GTD
IOC: Final = TimeInForce.IOC
FOK: Final = TimeInForce.FOK
ALLOW: Final = SelfTrade.ALLOW
_NO_LABEL: Final = msgpack.encode("")


class Order:
    """It starts as a day limit order. Its conditions are those of `NewOrder`."""

    def __init__(
        self, id: int, blotter: Blotter, position: Position, buys: bool, qty: int, price: int | None
    ) -> None:
        self.id = id
        self.blotter = blotter
        self.position = position
        self.buys = buys
        self.qty = qty
        self.price = price
        self.type = LIMIT
        self.tif = DAY
        # The last date on which it may live; None for today.
        self.until: dt.date | None = None
        self.display: int | None = None
        # Both are None once it has been triggered.
        self.stop: int | None = None
        self.touch: int | None = None
        self.post_only = False
        self.reduce_only = False
        self.stp = ALLOW
        # As it goes on the wire. A `str` would take twice the memory once it had been encoded.
        self.packed_label = _NO_LABEL

        self.state = State.ARRIVING
        self.left = qty
        self.shown = 0
        # Quantity times price, summed over its fills.
        self.turnover = 0
        # Its name on the feed. It gets a higher one whenever it loses time priority.
        self.ref = 0
        # Its account type's rank when it last joined a queue.
        self.rank = 0
        # When it was last entered, amended or resumed.
        self.changed_at = 0
        # Its place, while it rests.
        self.level: Level | None = None
        self.ahead: Order | None = None
        self.behind: Order | None = None

    def become(self, state: State) -> None:
        assert is_allowed(self.state, state), f"{self.state.name} cannot become {state.name}"
        self.state = state

    @property
    def label(self) -> str:
        return "" if self.packed_label is _NO_LABEL else str(msgpack.decode(self.packed_label))

    @label.setter
    def label(self, text: str) -> None:
        self.packed_label = msgpack.encode(text) if text else _NO_LABEL

    def side(self) -> Side:
        return BUY if self.buys else SELL

    def limit(self) -> int:
        """The price of an order that must have one. Only a market order has none."""
        assert self.price is not None
        return self.price

    def trigger(self) -> int | None:
        return self.touch if self.stop is None else self.stop

    def full_slice(self) -> int:
        return self.left if self.display is None else min(self.display, self.left)

    def average(self) -> int:
        """The average price of its fills, rounded half up to four more decimals than a price."""
        return average_price(self.turnover, self.qty - self.left)

    def is_immediate(self) -> bool:
        """Whether it never rests."""
        return self.tif is IOC or self.tif is FOK or self.reduce_only

    def reserve(self, qty: int) -> None:
        """Margin for `qty` more contracts, or fewer. A reduce-only order needs none."""
        self.position.reserve(self.buys, 0 if self.reduce_only else qty)


class SpreadOrder(Order):
    """It is on its own side in the near leg's `position`, and on the other side in `far`."""

    def __init__(
        self,
        id: int,
        blotter: Blotter,
        near: Position,
        far: Position,
        buys: bool,
        qty: int,
        price: int | None,
    ) -> None:
        super().__init__(id, blotter, near, buys, qty, price)
        self.far = far

    def reserve(self, qty: int) -> None:
        """It counts as an order in each leg: rules.md#spread-margin."""
        self.position.reserve(self.buys, qty)
        self.far.reserve(not self.buys, qty)


class Blotter:
    """One user's live orders in one book, and the last request id that it used there."""

    def __init__(self, user: User) -> None:
        self.user = user
        self.last_id = 0
        self.orders: dict[int, Order] = {}


class Level:
    """The orders at one price, by account rank and then time: rules.md#priority."""

    def __init__(self, key: int, price: int) -> None:
        self.key = key
        self.price = price
        # Hidden quantity included.
        self.qty = 0
        self.first: Order | None = None
        self.last: Order | None = None
        # The first order of each rank above 0: where a better rank cuts in.
        self.leaders: dict[int, Order] | None = None

    def link(self, order: Order) -> None:
        ahead = self.last
        behind: Order | None = None
        if ahead is not None and ahead.rank > order.rank:
            assert self.leaders is not None
            behind = self.leaders[min([rank for rank in self.leaders if rank > order.rank])]
            ahead = behind.ahead
        order.level = self
        order.ahead = ahead
        order.behind = behind
        if ahead is None:
            self.first = order
        else:
            ahead.behind = order
        if behind is None:
            self.last = order
        else:
            behind.ahead = order
        if order.rank and (ahead is None or ahead.rank != order.rank):
            if self.leaders is None:
                self.leaders = {}
            self.leaders[order.rank] = order

    def unlink(self, order: Order) -> None:
        ahead = order.ahead
        behind = order.behind
        if ahead is None:
            self.first = behind
        else:
            ahead.behind = behind
        if behind is None:
            self.last = ahead
        else:
            behind.ahead = ahead
        if order.rank and (ahead is None or ahead.rank != order.rank):
            assert self.leaders is not None
            if behind is not None and behind.rank == order.rank:
                self.leaders[order.rank] = behind
            else:
                del self.leaders[order.rank]
        order.level = None
        order.ahead = None
        order.behind = None

    def shown(self) -> int:
        """What its front order shows."""
        return 0 if self.first is None else self.first.shown

    def orders(self) -> list[Order]:
        orders: list[Order] = []
        order = self.first
        while order is not None:
            orders.append(order)
            order = order.behind
        return orders
