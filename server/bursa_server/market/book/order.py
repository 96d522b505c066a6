"""An order, and the two collections that hold it: its user's orders and its price level."""

from __future__ import annotations

from typing import Final

from msgspec import msgpack

from bursa_protocol.enums import Side
from bursa_protocol.valuation import average_price
from bursa_server.market.accounts.account import User
from bursa_server.market.accounts.position import AccountPosition
from bursa_server.market.book.order_status import OrderStatus, is_allowed
from bursa_server.market.inputs.terms import FOK, IOC, MARKET, OrderTerms

BUY: Final = Side.BUY
SELL: Final = Side.SELL
# The id of an order that the exchange sends for an account. A user's ids start at 1.
EXCHANGE_ORDER: Final = 0
_NO_LABEL: Final = msgpack.encode("")


class Order(OrderTerms):
    """An order: its terms, its progress, and its place in the book."""

    def __init__(
        self,
        id: int,
        user_orders: UserOrders,
        position: AccountPosition,
        is_buy: bool,
        qty: int,
        price: int | None,
    ) -> None:
        super().__init__()
        # The id of the request that entered the order. It identifies the order to its user.
        self.id = id
        self.user_orders: Final = user_orders
        # The position, and so the account, that the order's fills go to.
        self.position: Final = position
        self.is_buy = is_buy
        # The total quantity, including what has been filled.
        self.qty = qty
        self.price = price
        # The label is kept encoded, because a `str` doubles in size once msgspec has encoded it.
        self.encoded_label = _NO_LABEL

        self.status = OrderStatus.INCOMING
        self.remaining = qty
        # The quantity that the feed shows. Only an iceberg order shows less than what remains.
        self.displayed = 0
        # The sum of quantity times price over the order's fills.
        self.turnover = 0
        # The order's reference number on the feed. It gets a new one when it loses time priority.
        self.ref = 0
        # The priority of the account's type when the order last joined a queue. 0 is the best.
        self.account_rank = 0
        # The time at which the order was last entered, amended or resumed.
        self.changed_at = 0
        # How far through the mark price the order was on entry, if the exchange liquidates.
        self.reserved_distance = 0
        # While the order rests, these are its price level and its neighbours in that queue.
        self.level: PriceLevel | None = None
        self.ahead: Order | None = None
        self.behind: Order | None = None

    def set_status(self, status: OrderStatus) -> None:
        """Changes the status, and fails if `order_status.TRANSITIONS` does not allow that."""
        assert is_allowed(self.status, status), f"{self.status.name} cannot become {status.name}"
        self.status = status

    @property
    def label(self) -> str:
        return "" if self.encoded_label is _NO_LABEL else str(msgpack.decode(self.encoded_label))

    @label.setter
    def label(self, text: str) -> None:
        self.encoded_label = msgpack.encode(text) if text else _NO_LABEL

    def side(self) -> Side:
        return BUY if self.is_buy else SELL

    def limit_price(self) -> int:
        """Returns the order's price. Once accepted, every order but a market order has one."""
        assert self.price is not None
        return self.price

    def trigger_price(self) -> int | None:
        """Returns the stop or if-touched price, or None if the order has no trigger."""
        return self.touch if self.stop is None else self.stop

    def has_same_account(self, other: Order) -> bool:
        """Returns whether another order in the same book is of this order's account."""
        return self.position is other.position

    def slice_size(self) -> int:
        """Returns the quantity that the order displays when it joins a queue."""
        return self.remaining if self.display is None else min(self.display, self.remaining)

    def average_price(self) -> int:
        """Returns the average price of the order's fills. It must have at least one."""
        return average_price(self.turnover, self.qty - self.remaining)

    def never_rests(self, reduce_only_rests: bool) -> bool:
        """Returns whether the order is cancelled, and does not rest, if it cannot trade in full.

        The argument is the market's setting, which does not apply to a market order.
        """
        if self.reduce_only and (not reduce_only_rests or self.type is MARKET):
            return True
        return self.tif is IOC or self.tif is FOK

    def add_open_qty(self, qty: int) -> None:
        """Adds `qty`, which may be negative, to the open quantity that its position counts."""
        if self.reduce_only:
            self.position.add_reduce_only_qty(self.is_buy, qty)
        else:
            self.position.add_open_qty(self.is_buy, qty)


class SpreadOrder(Order):
    """An order in a calendar spread.

    It is on its own side in `position`, which is the near leg's, and on the other side in `far`.
    """

    def __init__(
        self,
        id: int,
        user_orders: UserOrders,
        near: AccountPosition,
        far: AccountPosition,
        is_buy: bool,
        qty: int,
        price: int | None,
    ) -> None:
        super().__init__(id, user_orders, near, is_buy, qty, price)
        self.far = far

    def add_open_qty(self, qty: int) -> None:
        """Adds the quantity as for one order in each leg. See rules.md#spread-margin."""
        self.position.add_spread_qty(self.is_buy, qty, True)
        self.far.add_spread_qty(not self.is_buy, qty, False)


class UserOrders:
    """One user's live orders in one book, and the last request id that the user sent there."""

    def __init__(self, user: User) -> None:
        self.user: Final = user
        self.last_id = 0
        self.orders: Final[dict[int, Order]] = {}


class PriceLevel:
    """The queue of orders at one price, by account type and then by time.

    See rules.md#price-time-priority.
    """

    def __init__(self, key: int, price: int) -> None:
        self.key = key
        self.price = price
        # The remaining quantity of all the orders, including what icebergs do not display.
        self.qty = 0
        self.first: Order | None = None
        self.last: Order | None = None
        # The first order of each rank above 0. An order with a better rank is inserted ahead of one
        # of these, without walking the queue.
        self.first_by_rank: dict[int, Order] | None = None

    def link(self, order: Order) -> None:
        """Inserts an order behind every order whose rank is the same or better."""
        ahead = self.last
        behind: Order | None = None
        if ahead is not None and ahead.account_rank > order.account_rank:
            assert self.first_by_rank is not None
            behind = self.first_by_rank[
                min([rank for rank in self.first_by_rank if rank > order.account_rank])
            ]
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
        if order.account_rank and (ahead is None or ahead.account_rank != order.account_rank):
            if self.first_by_rank is None:
                self.first_by_rank = {}
            self.first_by_rank[order.account_rank] = order

    def unlink(self, order: Order) -> None:
        """Removes an order from the queue."""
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
        if order.account_rank and (ahead is None or ahead.account_rank != order.account_rank):
            assert self.first_by_rank is not None
            if behind is not None and behind.account_rank == order.account_rank:
                self.first_by_rank[order.account_rank] = behind
            else:
                del self.first_by_rank[order.account_rank]
        order.level = None
        order.ahead = None
        order.behind = None

    def front_displayed(self) -> int:
        """Returns the quantity that the first order in the queue displays."""
        return 0 if self.first is None else self.first.displayed

    def orders(self) -> list[Order]:
        orders: list[Order] = []
        order = self.first
        while order is not None:
            orders.append(order)
            order = order.behind
        return orders
