"""Stop and if-touched orders that wait for a trade."""

from heapq import heappop, heappush

from sortedcontainers import SortedDict

from bursa_server.market.order import Order


class Triggers:
    def __init__(self) -> None:
        self.waiting = 0
        # Keyed so that the first to fire comes first: by trigger, or by minus the trigger.
        self._on_rise: SortedDict[tuple[int, int], Order] = SortedDict()
        self._on_fall: SortedDict[tuple[int, int], Order] = SortedDict()
        # Fired orders by `ref`, which is the order in which they were placed.
        self.due: list[tuple[int, Order]] = []

    def add(self, order: Order) -> None:
        self.waiting += 1
        if order.buys == order.is_stop:
            self._on_rise[order.trigger, order.ref] = order
        else:
            self._on_fall[-order.trigger, order.ref] = order

    def remove(self, order: Order) -> None:
        self.waiting -= 1
        if order.buys == order.is_stop:
            del self._on_rise[order.trigger, order.ref]
        else:
            del self._on_fall[-order.trigger, order.ref]

    def fire(self, price: int) -> None:
        """Makes due every order that a trade at `price` triggers."""
        for side, reached in ((self._on_rise, price), (self._on_fall, -price)):
            while side and side.peekitem(0)[0][0] <= reached:
                order = side.popitem(0)[1]
                self.waiting -= 1
                heappush(self.due, (order.ref, order))

    def next_due(self) -> Order:
        return heappop(self.due)[1]
