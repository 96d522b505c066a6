"""One user's orders and unanswered requests."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Final

from msgspec.structs import replace

from bursa_fix.orders.order import LIVE_STATUSES, FixOrder, FixRequest
from bursa_fix.session.delivery import FixDelivery
from bursa_protocol import CancelAll, NewOrder

# Finished orders are kept until the trading day ends, to detect duplicate ClOrdIDs, to answer
# status requests and to report busts.
KEPT_FINISHED: Final = 100_000
# An order can still be found by this many of its earlier ClOrdIDs.
KEPT_CL_ORD_IDS: Final = 16
# While a user has more ClOrdIDs than this, an order that is renamed keeps only its previous one.
MAX_CL_ORD_IDS: Final = 250_000


class FixBlotter:
    """Indexes a user's orders and requests, and tracks which orders must be saved or deleted."""

    def __init__(self, user: str, delivery: FixDelivery) -> None:
        self.user = user
        self._delivery = delivery
        # All orders, by their `number`.
        self.orders: dict[int, FixOrder] = {}
        # The user's own orders, by every ClOrdID that is remembered or belongs to a pending
        # request. The orders that a drop copy sees are not here.
        self.by_cl_ord_id: dict[str, FixOrder] = {}
        # The unanswered requests by request id, and the requests that have no id yet.
        self.in_flight: dict[int, FixRequest] = {}
        self.unsent: list[FixRequest] = []
        # The orders to write and to delete at the next save, by their `number`.
        self.changed: dict[int, FixOrder] = {}
        self.forgotten: list[int] = []
        # The near leg's price in each spread's latest bust, needed when the far leg's bust comes.
        self.near_prices: dict[str, int] = {}
        self._by_id: dict[tuple[str, str, int], FixOrder] = {}
        self._finished: deque[FixOrder] = deque()
        self._last_number = 0

    def restore(self, orders: Iterable[FixOrder], in_flight: list[FixRequest]) -> Iterator[None]:
        """Fills a new blotter with stored orders and requests, one order at each step."""
        self.in_flight |= {request.exchange_request.id: request for request in in_flight}
        for order in orders:
            self.orders[order.number] = order
            self._add_cl_ord_ids(order, order.cl_ord_id, *order.former_cl_ord_ids)
            if order.order_id != "NONE":
                self.index_by_id(order)
            if order.is_finished:
                self._finished.append(order)
            yield
        for request in self.in_flight.values():
            if request.order_number in self.orders:
                self.by_cl_ord_id[request.cl_ord_id] = self.orders[request.order_number]
        self._last_number = max(
            [0, *self.orders, *(r.order_number for r in self.in_flight.values())]
        )

    def add(self, order: FixOrder) -> None:
        """Adds a new order and gives it its `number`."""
        order.number = self._last_number = self._last_number + 1
        order.named_at = self._delivery.offset
        self.orders[order.number] = self.changed[order.number] = order
        self._add_cl_ord_ids(order, order.cl_ord_id)

    def index_by_id(self, order: FixOrder) -> None:
        """Lets `find` return an order that the exchange has accepted, whose `id` is then final."""
        self._by_id[order.user, order.symbol, order.id] = order

    def find(self, user: str, symbol: str, id: int) -> FixOrder | None:
        """Returns the order that the exchange identifies in this way, or None."""
        return self._by_id.get((user, symbol, id))

    def live(self) -> list[FixOrder]:
        """Returns the orders that are not finished, including those that are not yet accepted."""
        return [order for order in self.orders.values() if order.base_status in LIVE_STATUSES]

    def has_freed_its_ids(self, order: FixOrder) -> bool:
        """Returns whether the order is finished, and got its ClOrdIDs before the last reset."""
        return order.is_finished and order.named_at < self._delivery.offset

    def rename(self, order: FixOrder, cl_ord_id: str) -> str:
        """Gives the order a new ClOrdID, and returns the previous one."""
        former, order.cl_ord_id = order.cl_ord_id, cl_ord_id
        order.named_at = self._delivery.offset
        cl_ord_ids = (former, *order.former_cl_ord_ids)
        kept = KEPT_CL_ORD_IDS if len(self.by_cl_ord_id) <= MAX_CL_ORD_IDS else 1
        order.former_cl_ord_ids = cl_ord_ids[:kept]
        self._remove_cl_ord_ids(order, *cl_ord_ids[kept:])
        return former

    def _remove_cl_ord_ids(self, order: FixOrder, *cl_ord_ids: str) -> None:
        for cl_ord_id in cl_ord_ids:
            if self.by_cl_ord_id.get(cl_ord_id) is order:
                del self.by_cl_ord_id[cl_ord_id]

    def finish(self, order: FixOrder, final_status: str) -> None:
        """Gives the order its final OrdStatus, and forgets the oldest one if too many are kept."""
        order.base_status, order.left, order.is_waiting = final_status, 0, False
        self.changed[order.number] = order
        self._finished.append(order)
        if len(self._finished) > KEPT_FINISHED:
            self._forget(self._finished.popleft())

    def forget_finished(self) -> None:
        while self._finished:
            self._forget(self._finished.popleft())

    def forget_all(self) -> None:
        """Forgets every order, and every request in flight."""
        for order in list(self.orders.values()):
            self._forget(order)
        for collection in (self._finished, self.in_flight, self.by_cl_ord_id):
            collection.clear()

    def release_memory(self) -> None:
        """Empties a blotter that is no longer used, without waiting for the garbage collector."""
        for collection in (self.orders, self.by_cl_ord_id, self._by_id, self._finished):
            collection.clear()

    def queue_request(self, request: FixRequest) -> None:
        """Queues a request to be sent, and reserves its ClOrdID if it is about one order."""
        self.unsent.append(request)
        if request.order_number:
            self.by_cl_ord_id[request.cl_ord_id] = self.orders[request.order_number]

    def assign_ids(self, next_id: int) -> list[FixRequest]:
        """Gives the unsent requests consecutive ids, moves them to `in_flight` and returns them."""
        requests, self.unsent = self.unsent, []
        for id, request in enumerate(requests, next_id):
            order = self.orders.get(request.order_number)
            if order is not None and request.exchange_request.kind is NewOrder:
                order.id = id
                self.changed[order.number] = order
            if order is None or isinstance(request.exchange_request, NewOrder | CancelAll):
                request.exchange_request = replace(request.exchange_request, id=id)
            else:
                request.exchange_request = replace(request.exchange_request, id=id, order=order.id)
            self.in_flight[id] = request
        return requests

    def _add_cl_ord_ids(self, order: FixOrder, *cl_ord_ids: str) -> None:
        if order.user == self.user:
            for cl_ord_id in cl_ord_ids:
                holder = self.by_cl_ord_id.setdefault(cl_ord_id, order)
                if holder.is_finished and holder.named_at < order.named_at:
                    self.by_cl_ord_id[cl_ord_id] = order

    def _forget(self, order: FixOrder) -> None:
        del self.orders[order.number]
        self._remove_cl_ord_ids(order, order.cl_ord_id, *order.former_cl_ord_ids)
        if self.find(order.user, order.symbol, order.id) is order:
            del self._by_id[order.user, order.symbol, order.id]
        self.changed.pop(order.number, None)
        self.forgotten.append(order.number)
