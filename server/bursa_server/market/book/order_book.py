"""The order book of one instrument."""

from typing import Final

from bursa_server.market.accounts.account import User
from bursa_server.market.accounts.position import AccountPosition
from bursa_server.market.book.implied import ImpliedSide, TopOfBook
from bursa_server.market.book.order import Order, UserOrders
from bursa_server.market.book.side import BookSide
from bursa_server.market.book.stop_orders import StopOrders


class RefCounter:
    """Gives out `ref`s, the reference numbers that identify orders on the feed.

    The books of a product with spreads share one counter. Refs then tell which of two stop orders
    was placed first, even if the orders are in different books.
    """

    def __init__(self, last: int) -> None:
        self.last = last


class OrderBook:
    """Holds every live order of one instrument, whether it rests, waits or is suspended."""

    def __init__(self) -> None:
        self.bids: Final = BookSide(1)
        self.asks: Final = BookSide(-1)
        self.stop_orders: Final = StopOrders()
        # The same orders by user name. A suspended order is found only here.
        self.user_orders: dict[str, UserOrders] = {}
        self.refs = RefCounter(0)
        # Each position's resting reduce-only orders, oldest first.
        self.reduce_only: dict[AccountPosition, dict[Order, None]] = {}

        # These four are used only in a product with spreads.
        self.implied_bids = ImpliedSide(1)
        self.implied_asks = ImpliedSide(-1)
        # The best direct orders when the linked books' implied prices were last worked out.
        self.last_top = TopOfBook()
        # The implied prices that the feed last published for this book.
        self.last_implied = TopOfBook()

    def add(self, order: Order) -> None:
        """Puts an order into its queue."""
        self.side(order.is_buy).add(order)
        if order.reduce_only:
            self.reduce_only.setdefault(order.position, {})[order] = None
            order.position.resting_reduce_only_qty += order.remaining

    def remove(self, order: Order) -> None:
        """Takes a resting order out of its queue."""
        assert order.level is not None
        self.side(order.is_buy).remove(order, order.level)
        if order.reduce_only:
            order.position.resting_reduce_only_qty -= order.remaining
            orders = self.reduce_only[order.position]
            del orders[order]
            if not orders:
                del self.reduce_only[order.position]

    def resize(self, order: Order, change: int) -> None:
        """Records that a resting order's remaining quantity has changed."""
        assert order.level is not None
        self.side(order.is_buy).resize(order.level, change)
        if order.reduce_only:
            order.position.resting_reduce_only_qty += change

    def newest_reduce_only(self, position: AccountPosition) -> Order:
        """Returns the position's reduce-only order that came to rest last. It must have one."""
        return next(reversed(self.reduce_only[position]))

    def side(self, is_buy: bool) -> BookSide:
        """Returns the bids or the asks."""
        return self.bids if is_buy else self.asks

    def implied_side(self, is_buy: bool) -> ImpliedSide:
        """Returns the implied bids or the implied asks."""
        return self.implied_bids if is_buy else self.implied_asks

    def best_price(self, is_buy: bool) -> int | None:
        """Returns the best real or implied price on one side, or None if the side is empty."""
        implied = self.implied_side(is_buy)
        level = self.side(is_buy).best()
        if implied.best() is None:
            return None if level is None else level.price
        return level.price if level and level.key > implied.sign * implied.price else implied.price

    def would_trade(self, is_buy: bool, price: int) -> bool:
        """Returns whether a new order at `price` would meet a real or implied order at once."""
        best = self.best_price(not is_buy)
        return best is not None and (best <= price if is_buy else best >= price)

    def new_ref(self) -> int:
        """Returns a reference number that is higher than every earlier one."""
        self.refs.last += 1
        return self.refs.last

    def orders_of(self, user: User) -> UserOrders:
        """Returns the user's orders in this book, and adds an empty entry for a new user."""
        user_orders = self.user_orders.get(user.name)
        if user_orders is None:
            user_orders = UserOrders(user)
            self.user_orders[user.name] = user_orders
        return user_orders

    def select_user_orders(self, user: User | None) -> list[UserOrders]:
        """Returns the entry of one user if it has one, or every user's entry if `user` is None."""
        if user is None:
            return list(self.user_orders.values())
        return [self.user_orders[user.name]] if user.name in self.user_orders else []

    def live_orders(self) -> list[Order]:
        """Returns every live order, including those that are suspended or wait for a trigger."""
        return [order for owner in self.user_orders.values() for order in owner.orders.values()]

    def resting_orders(self) -> list[Order]:
        """Returns the bids and then the asks, each in priority order."""
        return self.bids.orders() + self.asks.orders()
