"""Whether a fok order would fill whole, found without changing anything: rules.md#validity."""

from heapq import heappop, heappush
from typing import Final

from bursa_protocol.enums import SelfTrade
from bursa_server.market.book.order import Order
from bursa_server.market.book.side import BookSide
from bursa_server.market.inputs.terms import ALLOW_SELF_TRADE

# A fok that fails changes nothing, so without a bound it could walk a whole book again and again.
MAX_OWN_ORDERS_PASSED: Final = 1000


def can_fill(opposite: BookSide, incoming: Order, limit: int, most_trades: int) -> bool:
    """Each trade is of at least one contract, so only a large order need count them."""
    return _has_enough(opposite, incoming, limit) and (
        incoming.remaining <= most_trades or _fills_within(opposite, incoming, most_trades)
    )


def _has_enough(opposite: BookSide, incoming: Order, limit: int) -> bool:
    """Looks at no more orders than it would trade with, and a bounded number of its own."""
    wanted = incoming.remaining
    own = 0
    for level in reversed(opposite.levels):
        if level.key < opposite.sign * limit:
            break
        opposite.orders_examined += 1
        qty = level.qty
        shown = 0
        order = None if incoming.stp is ALLOW_SELF_TRADE else level.first
        while order is not None and shown < wanted:
            opposite.orders_examined += 1
            # Its own account's orders do not count: rules.md#self-trade-prevention.
            if order.position is not incoming.position:
                shown += order.displayed
            elif incoming.stp is SelfTrade.CANCEL_INCOMING:
                return _ahead_of(order) >= wanted
            elif own == MAX_OWN_ORDERS_PASSED:
                return False
            else:
                own += 1
                qty -= order.remaining
            order = order.behind
        wanted -= qty
        if wanted <= 0:
            return True
    return False


def _fills_within(opposite: BookSide, incoming: Order, trades: int) -> bool:
    """Plays the sweep through, given that the book holds enough: rules.md#bounds-on-work."""
    wanted = incoming.remaining
    for level in reversed(opposite.levels):
        order = level.first
        # Hidden orders that have queued anew: rank, turn, what is left, and the size of a slice.
        refills: list[tuple[int, int, int, int]] = []
        while wanted > 0 and (order is not None or refills):
            opposite.orders_examined += 8
            if order is None or (refills and refills[0][0] < order.rank):
                rank, _, left, size = heappop(refills)
                shown = min(size, left)
            else:
                met, order = order, order.behind
                if incoming.stp is not ALLOW_SELF_TRADE and met.position is incoming.position:
                    continue
                rank, left, shown = met.position.account.rank, met.remaining, met.displayed
                size = met.peak_size()
            if not trades:
                return False
            trades -= 1
            wanted -= shown
            if left > shown:
                heappush(refills, (rank, -trades, left - shown, size))
        if wanted <= 0:
            break
    return True


def _ahead_of(own: Order) -> int:
    """What trades at its price before `own` is reached.

    A hidden order's next slice goes behind `own`, unless its account type ranks higher.
    """
    qty = 0
    order = own.ahead
    while order is not None:
        qty += order.remaining if order.position.account.rank < own.rank else order.displayed
        order = order.ahead
    return qty
