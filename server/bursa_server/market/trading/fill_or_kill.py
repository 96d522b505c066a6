"""Whether a fok order would fill whole, found without changing anything: rules.md#validity."""

from typing import Final

from bursa_protocol.enums import SelfTrade
from bursa_server.market.book.ladder import Ladder
from bursa_server.market.book.order import ALLOW, Order

# A fok that fails changes nothing, so without a bound it could walk a whole book again and again.
MAX_OWN_ORDERS_PASSED: Final = 1000


def can_fill(opposite: Ladder, incoming: Order, limit: int) -> bool:
    """Looks at no more orders than it would trade with, and a bounded number of its own."""
    wanted = incoming.left
    own = 0
    for level in reversed(opposite.levels):
        if level.key < opposite.sign * limit:
            break
        qty = level.qty
        shown = 0
        order = None if incoming.stp is ALLOW else level.first
        while order is not None and shown < wanted:
            # Its own account's orders do not count: rules.md#self-trade-prevention.
            if order.position is not incoming.position:
                shown += order.shown
            elif incoming.stp is SelfTrade.CANCEL_INCOMING:
                return _ahead_of(order) >= wanted
            elif own == MAX_OWN_ORDERS_PASSED:
                return False
            else:
                own += 1
                qty -= order.left
            order = order.behind
        wanted -= qty
        if wanted <= 0:
            return True
    return False


def _ahead_of(own: Order) -> int:
    """What trades at its price before `own` is reached.

    A hidden order's next slice goes behind `own`, unless its account type ranks higher.
    """
    qty = 0
    order = own.ahead
    while order is not None:
        qty += order.left if order.position.account.rank < own.rank else order.shown
        order = order.ahead
    return qty
