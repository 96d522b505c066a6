"""Stop and if-touched orders that wait for a trade: rules.md#triggers."""

from heapq import heappop, heappush

from sortedcontainers import SortedDict

from bursa_server.market.book.order import Order
from bursa_server.market.book.order_status import OrderStatus


class StopOrders:
    def __init__(self) -> None:
        self.count = 0
        # Keyed so that the first to fire comes first: by trigger, or by minus the trigger.
        self._on_rise: SortedDict[tuple[int, int], Order] = SortedDict()
        self._on_fall: SortedDict[tuple[int, int], Order] = SortedDict()
        # Fired orders by `ref`, which is the order in which they were placed.
        self.triggered: list[tuple[int, Order]] = []

    def add(self, order: Order) -> None:
        self._count(order, 1)
        self._side_of(order)[_key(order)] = order

    def remove(self, order: Order) -> None:
        self._count(order, -1)
        del self._side_of(order)[_key(order)]

    def trigger(self, price: int) -> None:
        """Makes due every order that a trade at `price` triggers."""
        for side, reached in ((self._on_rise, price), (self._on_fall, -price)):
            if not side or side.peekitem(0)[0][0] > reached:
                continue
            fired = side.bisect_left((reached + 1, 0))
            for order in side.values()[:fired]:
                self._count(order, -1)
                order.set_status(OrderStatus.INCOMING)
                heappush(self.triggered, (order.ref, order))
            del side.keys()[:fired]

    def pop_triggered(self) -> Order:
        return heappop(self.triggered)[1]

    def _count(self, order: Order, change: int) -> None:
        self.count += change
        order.owner.user.waiting_orders += change

    def _side_of(self, order: Order) -> "SortedDict[tuple[int, int], Order]":
        return self._on_rise if _awaits_rise(order) else self._on_fall


def _awaits_rise(order: Order) -> bool:
    """A buy stop does, and so does a sell if-touched."""
    return order.is_buy == (order.stop is not None)


def _key(order: Order) -> tuple[int, int]:
    trigger = order.trigger_price()
    assert trigger is not None
    return (trigger if _awaits_rise(order) else -trigger), order.ref
