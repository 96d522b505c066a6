"""One user's orders and unanswered requests, and what has changed since they were last saved."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Final

from msgspec.structs import replace

from bursa_fix.orders.order import Order, Request
from bursa_protocol import CancelAll, NewOrder

# Finished orders are kept until the trading day ends, for their ClOrdIDs, status and busts.
KEPT_FINISHED: Final = 100_000
KEPT_NAMES: Final = 16


class Blotter:
    """`in_flight` is by request id. `unsent` requests have none yet."""

    def __init__(self, user: str, orders: Iterable[Order], in_flight: Iterable[Request]) -> None:
        self.user = user
        self.orders: dict[int, Order] = {}
        # Only the user's own, by each ClOrdID that is remembered or is in a request.
        self.by_name: dict[str, Order] = {}
        self.in_flight = {request.wire.id: request for request in in_flight}
        self.unsent: list[Request] = []
        self.changed: dict[int, Order] = {}
        self.forgotten: list[int] = []
        # For each spread, the near leg's price in its latest bust, until the far leg's comes.
        self.near_prices: dict[str, int] = {}
        self._by_id: dict[tuple[str, str, int], Order] = {}
        self._finished: deque[Order] = deque()
        for order in orders:
            self.orders[order.number] = order
            self._name(order, order.name, *order.former_names)
            if order.order_id != "NONE":
                self.identify(order)
            if order.is_finished:
                self._finished.append(order)
        for request in self.in_flight.values():
            if request.order in self.orders:
                self._name(self.orders[request.order], request.name)
        self._last_number = max([0, *self.orders, *(r.order for r in self.in_flight.values())])

    def add(self, order: Order) -> None:
        order.number = self._last_number = self._last_number + 1
        self.orders[order.number] = self.changed[order.number] = order
        self._name(order, order.name)

    def identify(self, order: Order) -> None:
        """The exchange has accepted it, so its `id` is final."""
        self._by_id[order.user, order.symbol, order.id] = order

    def find(self, user: str, symbol: str, id: int) -> Order | None:
        return self._by_id.get((user, symbol, id))

    def live(self) -> Iterator[Order]:
        return (order for order in self.orders.values() if not order.is_finished)

    def rename(self, order: Order, name: str) -> str:
        """Returns the ClOrdID that it had."""
        former, order.name = order.name, name
        names = (former, *order.former_names)
        order.former_names = names[:KEPT_NAMES]
        self._unname(order, *names[KEPT_NAMES:])
        return former

    def _unname(self, order: Order, *names: str) -> None:
        for name in names:
            if self.by_name.get(name) is order:
                del self.by_name[name]

    def finish(self, order: Order, stage: str) -> None:
        order.stage, order.left, order.is_waiting = stage, 0, False
        self.changed[order.number] = order
        self._finished.append(order)
        if len(self._finished) > KEPT_FINISHED:
            self._forget(self._finished.popleft())

    def forget_finished(self) -> None:
        while self._finished:
            self._forget(self._finished.popleft())

    def forget_all(self) -> None:
        for order in list(self.orders.values()):
            self._forget(order)
        for each in (self._finished, self.in_flight, self.by_name):
            each.clear()

    def ask(self, request: Request) -> None:
        self.unsent.append(request)
        if request.order:
            self.by_name[request.name] = self.orders[request.order]

    def number(self, next_id: int) -> list[Request]:
        """Gives the unsent requests their ids, in order, and counts them as in flight."""
        requests, self.unsent = self.unsent, []
        for id, request in enumerate(requests, next_id):
            order = self.orders.get(request.order)
            if order is not None and type(request.wire) is NewOrder:
                order.id = id
                self.changed[order.number] = order
            if order is None or isinstance(request.wire, NewOrder | CancelAll):
                request.wire = replace(request.wire, id=id)
            else:
                request.wire = replace(request.wire, id=id, order=order.id)
            self.in_flight[id] = request
        return requests

    def _name(self, order: Order, *names: str) -> None:
        if order.user == self.user:
            for name in names:
                self.by_name.setdefault(name, order)

    def _forget(self, order: Order) -> None:
        del self.orders[order.number]
        self._unname(order, order.name, *order.former_names)
        if self.find(order.user, order.symbol, order.id) is order:
            del self._by_id[order.user, order.symbol, order.id]
        self.changed.pop(order.number, None)
        self.forgotten.append(order.number)
