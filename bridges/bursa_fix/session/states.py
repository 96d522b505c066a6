"""The life of one connection.

    NEW ─logon─▶ CHECKING ─admit─▶ IN_STEP ◀─filled / gap─▶ RECOVERING
                                      └─────── log_out ───────┴─▶ LEAVING

Any state can `end`. Nothing of the user's is read or changed before `admit`, so a logon with a
wrong password can neither reset the numbers nor use one up.
"""

from enum import Enum, auto
from typing import Final


class State(Enum):
    # The first message must be a Logon.
    NEW = auto()
    # The exchange has the password. Further input waits.
    CHECKING = auto()
    IN_STEP = auto()
    # We have asked for a resend. What comes early waits, and we do not ask again for each.
    RECOVERING = auto()
    # We have sent a Logout, and wait a moment for the client's.
    LEAVING = auto()
    CLOSED = auto()


class Event(Enum):
    LOGON = auto()
    ADMIT = auto()
    GAP = auto()
    FILLED = auto()
    LOG_OUT = auto()
    END = auto()


TRANSITIONS: Final = {
    State.NEW: {Event.LOGON: State.CHECKING, Event.END: State.CLOSED},
    State.CHECKING: {Event.ADMIT: State.IN_STEP, Event.END: State.CLOSED},
    State.IN_STEP: {
        Event.GAP: State.RECOVERING,
        Event.LOG_OUT: State.LEAVING,
        Event.END: State.CLOSED,
    },
    State.RECOVERING: {
        Event.FILLED: State.IN_STEP,
        Event.LOG_OUT: State.LEAVING,
        Event.END: State.CLOSED,
    },
    State.LEAVING: {Event.END: State.CLOSED},
    State.CLOSED: {},
}

BEFORE_LOGON: Final = (State.NEW, State.CHECKING)
# Application messages flow in these.
OPEN: Final = (State.IN_STEP, State.RECOVERING)
# How long the others may last, in seconds. Checking includes fetching what the user has missed.
DEADLINES_S: Final = {State.NEW: 10, State.CHECKING: 60, State.LEAVING: 2}
