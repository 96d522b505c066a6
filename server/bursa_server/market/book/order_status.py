"""Where an order is, and where it can go from there."""

from enum import IntEnum, auto
from typing import Final


class OrderStatus(IntEnum):
    # Being matched. No order stays so between two commands.
    INCOMING = auto()
    # In the book.
    RESTING = auto()
    # For its trigger, unseen.
    WAITING = auto()
    SUSPENDED = auto()
    # Filled or cancelled.
    FINISHED = auto()


# An order arrives again whenever it loses its place: triggered, resumed, amended or refilled.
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

# The same table as one bit for each pair, since every order asks it at least twice.
_ALLOWED: Final = sum([1 << (8 * old + new) for old in OrderStatus for new in TRANSITIONS[old]])


def is_allowed(old: int, new: int) -> bool:
    return _ALLOWED >> (8 * old + new) & 1 == 1
