"""The server's health: whether it takes orders, and which problems need attention."""

from enum import StrEnum, auto
from typing import Final, Literal, NamedTuple


class ServerState(StrEnum):
    """The state that the health check reports. The server takes orders only in the state OK."""

    STARTING = auto()
    OK = auto()
    STOPPING = auto()
    PAUSED = auto()
    # The remaining states apply only to a replicated server.
    CATCHING_UP = auto()
    FETCHING = auto()
    FOLLOWING = auto()
    TAKING_OVER = auto()
    DEPOSED = auto()
    NO_QUORUM = auto()
    UNAVAILABLE = auto()


class Health(NamedTuple):
    """A server's state, which is meant for programs, and a description of it for people."""

    state: ServerState
    text: str

    def is_failure(self) -> bool:
        """Returns whether the state is a failure, and not a normal stage in a server's life."""
        return self.state in (ServerState.NO_QUORUM, ServerState.UNAVAILABLE)


class Incident(NamedTuple):
    """A problem that the server survives, and that `bursa admin DIR status` lists.

    `text` continues a sentence that starts with `subject`. `fix` holds the arguments of the `bursa
    admin DIR` command that solves the problem, if there is such a command.
    """

    kind: Literal["storage", "descriptors", "clock", "failure", "index", "request_rate"]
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
