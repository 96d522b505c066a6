"""The look-ahead for fill-or-kill orders, which changes nothing. See rules.md#time-in-force."""

from heapq import heappop, heappush
from typing import Final

from bursa_protocol.enums import SelfTrade
from bursa_server.market.book.order import Order
from bursa_server.market.book.side import BookSide
from bursa_server.market.inputs.terms import ALLOW_SELF_TRADE

# A fill-or-kill order that fails changes nothing, so without this limit a user could make the
# market walk a whole book again and again.
MAX_OWN_ORDERS_SKIPPED: Final = 1000
# Simulating one trade counts as examining this many orders. Like the rest of the count, this is
# part of the rules, because `max_fok_search` limits it.
_EXAMINED_PER_TRADE: Final = 8


def can_fill(opposite: BookSide, incoming: Order, limit: int, max_trades: int) -> bool:
    """Returns whether direct orders would fill all of `incoming` within `max_trades` trades."""
    # Each trade is of at least one contract, so only a large order needs its trades counted.
    return _has_enough(opposite, incoming, limit) and (
        incoming.remaining <= max_trades or _fills_within(opposite, incoming, max_trades)
    )


def _has_enough(opposite: BookSide, incoming: Order, limit: int) -> bool:
    """Returns whether the book holds enough at `limit` or better.

    It examines only the orders that `incoming` would trade with, and a limited number of the
    account's own.
    """
    needed = incoming.remaining
    own_skipped = 0
    for level in opposite.best_first():
        if level.key < opposite.sign * limit:
            break
        opposite.orders_examined += 1
        qty = level.qty
        displayed = 0
        order = None if incoming.stp is ALLOW_SELF_TRADE else level.first
        while order is not None and displayed < needed:
            opposite.orders_examined += 1
            # The account's own orders do not count. See rules.md#self-trade-prevention.
            if not incoming.has_same_account(order):
                displayed += order.displayed
            elif incoming.stp is SelfTrade.CANCEL_INCOMING:
                return _qty_ahead_of(order) >= needed
            elif own_skipped == MAX_OWN_ORDERS_SKIPPED:
                return False
            else:
                own_skipped += 1
                qty -= order.remaining
            order = order.behind
        needed -= qty
        if needed <= 0:
            return True
    return False


def _fills_within(opposite: BookSide, incoming: Order, trades_left: int) -> bool:
    """Simulates matching to count its trades, given that the book holds enough quantity.

    See rules.md#work-limits.
    """
    needed = incoming.remaining
    for level in opposite.best_first():
        order = level.first
        # Iceberg orders that have gone to the back of the queue. Each has its rank, its place in
        # time, its remaining quantity and the size of its slices.
        refills: list[tuple[int, int, int, int]] = []
        while needed > 0 and (order is not None or refills):
            opposite.orders_examined += _EXAMINED_PER_TRADE
            if order is None or (refills and refills[0][0] < order.account_rank):
                rank, _, remaining, size = heappop(refills)
                displayed = min(size, remaining)
            else:
                resting, order = order, order.behind
                if incoming.stp is not ALLOW_SELF_TRADE and incoming.has_same_account(resting):
                    continue
                rank, remaining, displayed = (
                    resting.position.account.rank,
                    resting.remaining,
                    resting.displayed,
                )
                size = resting.slice_size()
            if not trades_left:
                return False
            trades_left -= 1
            needed -= displayed
            if remaining > displayed:
                # `trades_left` only falls, so its negative puts the slices in order of time.
                heappush(refills, (rank, -trades_left, remaining - displayed, size))
        if needed <= 0:
            break
    return True


def _qty_ahead_of(own: Order) -> int:
    """Returns the quantity that trades at the price of `own` before `own` is reached.

    An iceberg order's next slice goes behind `own`, unless its account type has a better rank.
    """
    qty = 0
    order = own.ahead
    while order is not None:
        qty += (
            order.remaining if order.position.account.rank < own.account_rank else order.displayed
        )
        order = order.ahead
    return qty
