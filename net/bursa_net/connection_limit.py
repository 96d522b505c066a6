"""Limits a number of connections, so that no source can keep the others out."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Generic, Protocol, TypeVar


class Limited(Protocol):
    """A connection, as a `ConnectionLimit` sees it."""

    source: str

    @property
    def is_idle(self) -> bool:
        """Whether the client has asked for nothing yet, or has finished."""

    def abort(self, cause: str) -> None:
        """Drops the connection at once."""


_C = TypeVar("_C", bound=Limited)


class ConnectionLimit(Generic[_C]):
    """Holds up to `limit()` connections, oldest first. `what` names them in messages.

    At the limit, the source with the most unprotected connections gives one up. That is its oldest
    idle connection, or else its newest. A flood from one source therefore displaces only that
    source's own connections.
    """

    def __init__(self, what: str, limit: Callable[[], int], per_source: int | None = None) -> None:
        # The number of connections that were refused or dropped because of this limit.
        self.refused = 0
        self.limit = limit
        self._what = what
        self._per_source = per_source
        # The value says whether the connection is protected.
        self._members: dict[_C, bool] = {}

    def __len__(self) -> int:
        return len(self._members)

    def __iter__(self) -> Iterator[_C]:
        """Iterates over a copy, so the caller may drop connections as it goes."""
        return iter(list(self._members))

    def admit(self, newcomer: _C) -> str:
        """Adds a connection and returns "", or returns the reason why there is no room for it.

        Another connection may be aborted to make room.
        """
        source, limit = newcomer.source, self.limit()
        if self._per_source is not None and self._count_from(source) >= self._per_source:
            self.refused += 1
            return f"{source} has reached its limit of {self._per_source} {self._what}"
        self._members[newcomer] = False
        if len(self._members) <= limit:
            return ""
        self.refused += 1
        cause = f"the limit of {limit} {self._what} has been reached"
        dropped = self._choose_to_drop()
        self.discard(dropped)
        if dropped is newcomer:
            return cause
        dropped.abort(cause)
        return ""

    def protect(self, connection: _C, is_protected: bool = True) -> None:
        """Keeps a connection from being dropped to make room, for example while it is logged in."""
        if connection in self._members:
            self._members[connection] = is_protected

    def discard(self, connection: _C) -> None:
        self._members.pop(connection, None)

    def _count_from(self, source: str) -> int:
        return sum(member.source == source for member in self._members)

    def _choose_to_drop(self) -> _C:
        unprotected = [member for member, is_protected in self._members.items() if not is_protected]
        counts = Counter([member.source for member in unprotected])
        most = max(counts.values())
        candidates = [member for member in unprotected if counts[member.source] == most]
        return next((member for member in candidates if member.is_idle), candidates[-1])
