"""Whether a server takes orders, and if not, why; and what has gone wrong although it does."""

from enum import StrEnum, auto
from typing import Final, Literal, NamedTuple


class ServerState(StrEnum):
    STARTING = auto()
    OK = auto()
    STOPPING = auto()
    PAUSED = auto()
    # The rest are a replicated server's.
    CATCHING_UP = auto()
    FETCHING = auto()
    FOLLOWING = auto()
    TAKING_OVER = auto()
    DEPOSED = auto()
    NO_QUORUM = auto()
    UNAVAILABLE = auto()


class Health(NamedTuple):
    """Programs go by `state`. `text` is for people."""

    state: ServerState
    text: str

    def is_trouble(self) -> bool:
        return self.state in (ServerState.NO_QUORUM, ServerState.UNAVAILABLE)


class Incident(NamedTuple):
    """`status` lists it. `fix` is the arguments for `bursa admin DIR`, if those can mend it."""

    kind: Literal["storage", "descriptors", "clock", "failure"]
    subject: str
    text: str
    fix: tuple[str, ...] = ()


STARTING: Final = Health(ServerState.STARTING, "starting")
OK: Final = Health(ServerState.OK, "ok")
STOPPING: Final = Health(ServerState.STOPPING, "stopping")
PAUSED: Final = Health(ServerState.PAUSED, "paused until the operator resumes it")
CATCHING_UP: Final = Health(ServerState.CATCHING_UP, "standby: catching up")
FETCHING: Final = Health(ServerState.FETCHING, "standby: fetching a snapshot")
FOLLOWING: Final = Health(ServerState.FOLLOWING, "standby: another process leads")
TAKING_OVER: Final = Health(ServerState.TAKING_OVER, "taking over")
DEPOSED: Final = Health(ServerState.DEPOSED, "standby: deposed, and recovering")
