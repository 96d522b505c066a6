"""The statuses of an order, and the changes between them that are allowed."""

from enum import IntEnum, auto
from typing import Final

from mypy_extensions import i64


class OrderStatus(IntEnum):
    # The order is being matched. No order has this status between two commands.
    INCOMING = auto()
    # The order is in the book.
    RESTING = auto()
    # The order waits for its trigger, and the feed does not show it.
    WAITING = auto()
    SUSPENDED = auto()
    # The order has been filled or cancelled.
    FINISHED = auto()


# An order is incoming again when it is triggered or resumed, when an amendment costs it its
# priority, and when an iceberg shows its next slice.
TRANSITIONS: Final[dict[OrderStatus, tuple[OrderStatus, ...]]] = {
    OrderStatus.INCOMING: (
        OrderStatus.RESTING,
        OrderStatus.FINISHED,
        OrderStatus.WAITING,
        OrderStatus.SUSPENDED,
    ),
    OrderStatus.RESTING: (OrderStatus.FINISHED, OrderStatus.INCOMING, OrderStatus.SUSPENDED),
    OrderStatus.WAITING: (OrderStatus.FINISHED, OrderStatus.INCOMING),
    OrderStatus.SUSPENDED: (OrderStatus.FINISHED, OrderStatus.INCOMING),
    OrderStatus.FINISHED: (),
}

# The same table with one bit for each pair, because every order is checked at least twice.
_ALLOWED: Final[i64] = sum(
    [1 << (8 * old + new) for old in OrderStatus for new in TRANSITIONS[old]]
)


def is_allowed(old: i64, new: i64) -> bool:
    """Returns whether an order may go from one status to another."""
    return _ALLOWED >> (8 * old + new) & 1 == 1
