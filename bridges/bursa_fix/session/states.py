"""The states of a FIX session, and the transitions between them.

    NEW ─logon─▶ AUTHENTICATING ─admit─▶ ACTIVE ◀─gap filled / gap─▶ RECOVERING
                                           └────────── log out ──────────┴─▶ LOGGING_OUT

The event END leads from any other state to CLOSED. The session neither uses nor changes the user's
sequence numbers before ADMIT, so a logon with a wrong password cannot reset them or use one up.
"""

from enum import Enum, auto
from typing import Final


class FixSessionState(Enum):
    """The stage that a session has reached between connecting and closing."""

    # The session is waiting for the first message, which must be a Logon.
    NEW = auto()
    # The exchange is checking the password. Further input waits.
    AUTHENTICATING = auto()
    # The client is logged on, and there is no gap in its sequence numbers.
    ACTIVE = auto()
    # The bridge has sent a resend request. Messages behind the gap are queued, and they cause no
    # further requests.
    RECOVERING = auto()
    # The bridge has sent a Logout, and waits briefly for the client's Logout.
    LOGGING_OUT = auto()
    CLOSED = auto()


class FixSessionEvent(Enum):
    """The cause of a transition between two states."""

    LOGON = auto()
    ADMIT = auto()
    GAP = auto()
    GAP_FILLED = auto()
    LOG_OUT = auto()
    END = auto()


TRANSITIONS: Final = {
    FixSessionState.NEW: {
        FixSessionEvent.LOGON: FixSessionState.AUTHENTICATING,
        FixSessionEvent.END: FixSessionState.CLOSED,
    },
    FixSessionState.AUTHENTICATING: {
        FixSessionEvent.ADMIT: FixSessionState.ACTIVE,
        FixSessionEvent.END: FixSessionState.CLOSED,
    },
    FixSessionState.ACTIVE: {
        FixSessionEvent.GAP: FixSessionState.RECOVERING,
        FixSessionEvent.LOG_OUT: FixSessionState.LOGGING_OUT,
        FixSessionEvent.END: FixSessionState.CLOSED,
    },
    FixSessionState.RECOVERING: {
        FixSessionEvent.GAP_FILLED: FixSessionState.ACTIVE,
        FixSessionEvent.LOG_OUT: FixSessionState.LOGGING_OUT,
        FixSessionEvent.END: FixSessionState.CLOSED,
    },
    FixSessionState.LOGGING_OUT: {FixSessionEvent.END: FixSessionState.CLOSED},
    FixSessionState.CLOSED: {},
}

BEFORE_LOGON: Final = (FixSessionState.NEW, FixSessionState.AUTHENTICATING)
# Application messages flow only in these states.
LOGGED_ON: Final = (FixSessionState.ACTIVE, FixSessionState.RECOVERING)
# The longest time that a session may stay in each of the other states. Authenticating includes
# fetching the reports that the user has missed.
DEADLINES_S: Final = {
    FixSessionState.NEW: 10,
    FixSessionState.AUTHENTICATING: 60,
    FixSessionState.LOGGING_OUT: 2,
}
