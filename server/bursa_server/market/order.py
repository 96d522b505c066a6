"""An order, the queue it waits in, and the desk it came from."""

from __future__ import annotations

from typing import Final

from bursa_protocol.enums import OrderType, SelfTrade, Side, TimeInForce
from bursa_server.market.members import Position, User
from bursa_server.market.values import Boxed

# Looking a member up on its enum costs more than the rest of a check.
BUY: Final = Side.BUY
SELL: Final = Side.SELL
LIMIT: Final = OrderType.LIMIT
DAY: Final = TimeInForce.DAY
IOC: Final = TimeInForce.IOC
FOK: Final = TimeInForce.FOK
ALLOW: Final = SelfTrade.ALLOW


class Desk:
    """One user's dealings in one series."""

    def __init__(self, user: User) -> None:
        self.user = user
        self.last_id = 0
        self.orders: dict[Boxed, Order] = {}


class Order:
    """A live order is in the book (`level`), waits (`trigger`), or is else suspended."""

    def __init__(
        self, id: Boxed, desk: Desk, position: Position, buys: bool, qty: int, price: int
    ) -> None:
        self.id = id
        self.desk = desk
        self.position = position
        self.buys = buys
        self.qty = qty
        self.left = qty
        # 0 while a market order has none.
        self.price = price
        self.type = LIMIT
        self.tif = DAY
        self.stp = ALLOW
        self.post_only = False
        # The ordinal of the last date on which it may live; 0 for today.
        self.until = 0
        # The most it shows at a time; 0 for all of it.
        self.display = 0
        self.shown = 0
        self.trigger = 0
        self.is_stop = False
        # Its name on the feed. It gets a higher one whenever it loses time priority.
        self.ref: Boxed = 0
        self.rank = 0
        # When it was last entered, amended or resumed.
        self.touched = 0
        self.level: Level | None = None
        self.ahead: Order | None = None
        self.behind: Order | None = None

    def side(self) -> Side:
        return BUY if self.buys else SELL

    def full_slice(self) -> int:
        return self.display if 0 < self.display < self.left else self.left

    def is_immediate(self) -> bool:
        return self.tif is IOC or self.tif is FOK


class Level:
    """The orders at one price, by account rank and then time. Every change is constant time."""

    def __init__(self, key: int, price: int) -> None:
        self.key = key
        self.price = price
        self.boxed_price: Boxed = price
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

    def orders(self) -> list[Order]:
        orders: list[Order] = []
        order = self.first
        while order is not None:
            orders.append(order)
            order = order.behind
        return orders
