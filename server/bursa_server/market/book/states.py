"""Where an order is, and where it can go from there."""

from enum import IntEnum, auto
from typing import Final


class State(IntEnum):
    # Being matched. No order stays so between two commands.
    ARRIVING = auto()
    # In the book.
    RESTING = auto()
    # For its trigger, unseen.
    WAITING = auto()
    SUSPENDED = auto()
    # Filled or cancelled.
    FINISHED = auto()


# An order arrives again whenever it loses its place: triggered, resumed, amended or refilled.
TRANSITIONS: Final[dict[State, tuple[State, ...]]] = {
    State.ARRIVING: (State.RESTING, State.FINISHED, State.WAITING, State.SUSPENDED),
    State.RESTING: (State.FINISHED, State.ARRIVING, State.SUSPENDED),
    State.WAITING: (State.FINISHED, State.ARRIVING),
    State.SUSPENDED: (State.FINISHED, State.ARRIVING),
    State.FINISHED: (),
}

# The same table as one bit for each pair, since every order asks it at least twice.
_ALLOWED: Final = sum([1 << (8 * old + new) for old in State for new in TRANSITIONS[old]])


def is_allowed(old: int, new: int) -> bool:
    return _ALLOWED >> (8 * old + new) & 1 == 1
