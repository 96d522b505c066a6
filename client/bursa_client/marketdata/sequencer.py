"""Puts datagrams in order, and knows what is missing. It has no I/O and no clock."""

from collections.abc import Iterator
from typing import Final

from sortedcontainers import SortedDict

from bursa_protocol import mold

MAX_HELD_DATAGRAMS: Final = 20_000
MAX_REQUESTS_AT_ONCE: Final = 64
# About what one datagram holds, since the server answers a request with only one.
_MESSAGES_PER_REQUEST: Final = 32

Position = tuple[str, int]


class Sequencer:
    """A position is a session and a sequence number. Sessions are dates, so positions sort."""

    def __init__(self) -> None:
        # Of the next message to hand out; None until a snapshot gives it.
        self.position: Position | None = None
        # Where the sender is known to have got to.
        self.frontier: Position = ("", 0)
        self._held: SortedDict[Position, list[bytes]] = SortedDict()

    def has_gap(self) -> bool:
        return self.position is not None and self.position < self.frontier

    def receive(self, start: Position, messages: list[bytes]) -> list[bytes]:
        """The messages that are next in line, if any. Follow it with `release` until empty."""
        end = (start[0], start[1] + len(messages))
        if end > self.frontier:
            self.frontier = end
        if start == self.position:
            self.position = end
            return messages
        is_new = self.position is None or end > self.position
        if is_new and len(messages) > len(self._held.get(start, ())):
            self._held[start] = messages
            if len(self._held) > MAX_HELD_DATAGRAMS:
                # The newest can still be asked for when their turn comes.
                self._held.popitem(0 if self.position is None else -1)
        return []

    def release(self) -> list[bytes]:
        """The next messages among those that came early."""
        while self._held and self.position is not None:
            (session, first), messages = self._held.peekitem(0)
            if (session, first) > self.position:
                break
            self._held.popitem(0)
            if session == self.position[0] and first + len(messages) > self.position[1]:
                seen = self.position[1] - first
                self.position = (session, first + len(messages))
                return messages[seen:]
        return []

    def requests(self, since: Position | None = None) -> list[mold.Header]:
        """Asks for the first of what is missing, or of what is missing from `since` on."""
        requests = []
        for session, first, end in self._holes(since):
            for sequence in range(first, end, _MESSAGES_PER_REQUEST):
                count = min(end - sequence, _MESSAGES_PER_REQUEST)
                requests.append(mold.Header(session, sequence, count))
                if len(requests) == MAX_REQUESTS_AT_ONCE:
                    return requests
        return requests

    def _holes(self, since: Position | None) -> Iterator[tuple[str, int, int]]:
        if self.position is None:
            return
        session, first = max(self.position, since or self.position)
        for start in self._held.irange(since):
            if start[0] > session:
                break
            if start[0] == session:
                yield session, first, start[1]
                first = max(first, start[1] + len(self._held[start]))
        if self.frontier[0] == session:
            yield session, first, self.frontier[1]
        elif self.frontier[0] > session:
            # Nothing says how long the session was, until its last message does.
            yield session, first, first + 8 * _MESSAGES_PER_REQUEST
