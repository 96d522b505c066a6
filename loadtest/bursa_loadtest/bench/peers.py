"""Runs the benchmark's requests through the peers: other order books that Python can call.

If a peer is given a list, it records its trades there, through the cheapest listener that its
library allows.
"""

import time
from collections.abc import Callable
from typing import Any, Final

import liquibook
import orderly_chaos

from bursa_loadtest.load.flow import NEW

Requests = list[tuple[Any, ...]]
# The resting order, quantity and price of each trade.
Trades = list[tuple[int, int, int]]
# Runs the initial orders and then the requests, and returns the seconds that the requests took.
Peer = Callable[[Requests, Requests, Trades | None], float]


def _timed(submit: Callable[[Requests], None], initial: Requests, requests: Requests) -> float:
    submit(initial)
    started = time.perf_counter()
    submit(requests)
    return time.perf_counter() - started


def _orderly_chaos(initial: Requests, requests: Requests, trades: Trades | None) -> float:
    book = orderly_chaos.LimitOrderBook()
    if trades is not None:
        book.on_trade = lambda t: trades.append((t.maker_id, t.quantity, t.price))
    limit, cancel = book.limit, book.cancel
    sides = (None, orderly_chaos.Side.BUY, orderly_chaos.Side.SELL)

    def submit(batch: Requests) -> None:
        for request in batch:
            if request[0] == NEW:
                limit(sides[request[3]], request[1], request[4], request[5])
            else:
                cancel(request[3])

    return _timed(submit, initial, requests)


def _liquibook(initial: Requests, requests: Requests, trades: Trades | None) -> float:
    book = liquibook.liquibook_book_OrderBook()
    orders: dict[int, Any] = {}
    fills: Trades = []
    listener = _liquibook_listener(fills)
    if trades is not None:
        book.set_order_listener(listener)
    # The library numbers orders itself, in the order in which they are made.
    first = liquibook.SimpleOrder(True, 1, 1).order_id_ + 1
    add, cancel, new_order = book.add, book.cancel, liquibook.SimpleOrder

    def submit(batch: Requests) -> None:
        for request in batch:
            if request[0] == NEW:
                order = orders[request[1]] = new_order(request[3] == 1, request[5], request[4])
                add(order)
            else:
                cancel(orders.pop(request[3]))

    seconds = _timed(submit, initial, requests)
    if trades is not None:
        ids = [request[1] for request in initial + requests if request[0] == NEW]
        trades.extend((ids[number - first], qty, price) for number, qty, price in fills)
    return seconds


def _liquibook_listener(fills: Trades) -> Any:
    class Listener(liquibook.OrderListener):  # type: ignore[misc]
        # The library always calls these two, so they are set to the cheapest possible callable.
        on_accept = on_cancel = staticmethod(callable)

        def on_fill(self, incoming: Any, resting: Any, qty: int, price: int) -> None:
            fills.append((resting.order_id_, qty, price))

    return Listener()


PEERS: Final[dict[str, Peer]] = {"liquibook": _liquibook, "orderly-chaos": _orderly_chaos}
