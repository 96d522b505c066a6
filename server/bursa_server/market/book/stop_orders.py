"""The stop and if-touched orders that wait for a trigger. See rules.md#stop-orders."""

from heapq import heappop, heappush

from sortedcontainers import SortedDict

from bursa_server.market.book.order import Order
from bursa_server.market.book.order_status import OrderStatus


class StopOrders:
    """The waiting orders of one book. The feed does not show them."""

    def __init__(self) -> None:
        self.count = 0
        # The key is the trigger price and the ref. For a falling price it is minus the trigger
        # price, so that in both the first order to be triggered comes first.
        self._on_rise: SortedDict[tuple[int, int], Order] = SortedDict()
        self._on_fall: SortedDict[tuple[int, int], Order] = SortedDict()
        # A heap of triggered orders by ref, which is the order in which they were placed.
        self.triggered: list[tuple[int, Order]] = []

    def add(self, order: Order) -> None:
        self._update_count(order, 1)
        self._side_of(order)[_key(order)] = order

    def remove(self, order: Order) -> None:
        self._update_count(order, -1)
        del self._side_of(order)[_key(order)]

    def trigger(self, price: int) -> None:
        """Moves every order that a trade at `price` triggers to the `triggered` queue."""
        for side, reached in ((self._on_rise, price), (self._on_fall, -price)):
            if not side or side.peekitem(0)[0][0] > reached:
                continue
            count = side.bisect_left((reached + 1, 0))
            for order in side.values()[:count]:
                self._update_count(order, -1)
                order.set_status(OrderStatus.INCOMING)
                heappush(self.triggered, (order.ref, order))
            del side.keys()[:count]

    def next_ref(self) -> int:
        """Returns the ref of the order that `pop_triggered` would return."""
        return self.triggered[0][0]

    def pop_triggered(self) -> Order:
        """Removes and returns the triggered order that was placed first."""
        return heappop(self.triggered)[1]

    def _update_count(self, order: Order, change: int) -> None:
        self.count += change
        order.user_orders.user.waiting_orders += change

    def _side_of(self, order: Order) -> "SortedDict[tuple[int, int], Order]":
        return self._on_rise if _triggers_on_rise(order) else self._on_fall


def _triggers_on_rise(order: Order) -> bool:
    """A rising price triggers a buy stop order and a sell if-touched order."""
    return order.is_buy == (order.stop is not None)


def _key(order: Order) -> tuple[int, int]:
    trigger = order.trigger_price()
    assert trigger is not None
    return (trigger if _triggers_on_rise(order) else -trigger), order.ref
