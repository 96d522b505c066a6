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


def can_fill(
    opposite: BookSide,
    incoming: Order,
    stp: SelfTrade,
    limit: int,
    max_trades: int,
    has_reduce_only: bool,
) -> bool:
    """Returns whether direct orders would fill all of `incoming` within `max_trades` trades.

    Resting reduce-only orders do not count, because the trades before them can cut them.
    """
    # Each trade is of at least one contract, so only a large order needs its trades counted.
    return _has_enough(opposite, incoming, stp, limit, has_reduce_only) and (
        incoming.remaining <= max_trades or _fills_within(opposite, incoming, stp, max_trades)
    )


def _has_enough(
    opposite: BookSide, incoming: Order, stp: SelfTrade, limit: int, has_reduce_only: bool
) -> bool:
    """Returns whether the book holds enough at `limit` or better.

    It examines only the orders that `incoming` would trade with, and a limited number of
    those that do not count.
    """
    needed = incoming.remaining
    skipped = 0
    prevents_self_trade = stp is not ALLOW_SELF_TRADE
    for level in opposite.best_first():
        if level.key < opposite.key_of(limit):
            break
        opposite.orders_examined += 1
        qty = level.qty
        displayed = 0
        order = level.first if prevents_self_trade or has_reduce_only else None
        while order is not None and displayed < needed:
            opposite.orders_examined += 1
            # The account's own orders do not count. See rules.md#self-trade-prevention.
            is_own = prevents_self_trade and incoming.has_same_account(order)
            if not is_own and not order.reduce_only:
                displayed += order.displayed
            elif is_own and stp is SelfTrade.CANCEL_INCOMING:
                return _qty_ahead_of(order) >= needed
            elif skipped == MAX_OWN_ORDERS_SKIPPED:
                return False
            else:
                skipped += 1
                qty -= order.remaining
            order = order.behind
        needed -= qty
        if needed <= 0:
            return True
    return False


def _fills_within(opposite: BookSide, incoming: Order, stp: SelfTrade, trades_left: int) -> bool:
    """Simulates matching to count its trades, given that the book holds enough quantity.

    See rules.md#work-limits.
    """
    needed = incoming.remaining
    for level in opposite.best_first():
        order = level.first
        # Iceberg orders that have gone to the back of the queue. Each has its rank, its place in
        # time, its remaining quantity, the size of its slices, and whether it counts.
        refills: list[tuple[int, int, int, int, bool]] = []
        while needed > 0 and (order is not None or refills):
            opposite.orders_examined += _EXAMINED_PER_TRADE
            if order is None or (refills and refills[0][0] < order.account_rank):
                rank, _, remaining, size, counts = heappop(refills)
                displayed = min(size, remaining)
            else:
                resting, order = order, order.behind
                if stp is not ALLOW_SELF_TRADE and incoming.has_same_account(resting):
                    continue
                rank, remaining, displayed = (
                    resting.position.account.rank,
                    resting.remaining,
                    resting.displayed,
                )
                size, counts = resting.slice_size(), not resting.reduce_only
            if not trades_left:
                return False
            trades_left -= 1
            needed -= displayed if counts else 0
            if remaining > displayed:
                # `trades_left` only falls, so its negative puts the slices in order of time.
                heappush(refills, (rank, -trades_left, remaining - displayed, size, counts))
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
        if not order.reduce_only:
            refills_ahead = order.position.account.rank < own.account_rank
            qty += order.remaining if refills_ahead else order.displayed
        order = order.ahead
    return qty
