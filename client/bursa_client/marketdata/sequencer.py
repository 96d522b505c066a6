"""Puts datagrams in order, and works out what is missing. This module has no I/O and no clock."""

from collections.abc import Iterator
from typing import Final

from sortedcontainers import SortedDict

from bursa_protocol import mold

MAX_HELD_DATAGRAMS: Final = 20_000
MAX_REQUESTS_AT_ONCE: Final = 64
# This is about what one datagram holds, and the server answers a request with only one datagram.
_MESSAGES_PER_REQUEST: Final = 32

# A session and a sequence number. Sessions are dates, so positions can be compared.
FeedPosition = tuple[str, int]


class Sequencer:
    """Releases each message of a feed once and in order, and holds datagrams that arrive early."""

    def __init__(self) -> None:
        # The position of the next message to release. It is None while a snapshot is needed.
        self.position: FeedPosition | None = None
        # The furthest position that the sender is known to have reached.
        self.sender_position: FeedPosition = ("", 0)
        self._held: SortedDict[FeedPosition, list[bytes]] = SortedDict()

    def has_gap(self) -> bool:
        """Returns whether the sender is known to have sent messages that are not released yet."""
        return self.position is not None and self.position < self.sender_position

    def receive(self, start: FeedPosition, messages: list[bytes]) -> list[bytes]:
        """Takes the messages of a datagram, and returns them if they are the next in order.

        Otherwise it holds any that are new, and returns an empty list. Afterwards, call `release`
        until it returns nothing.
        """
        end = (start[0], start[1] + len(messages))
        if end > self.sender_position:
            self.sender_position = end
        if start == self.position:
            self.position = end
            return messages
        is_new = self.position is None or end > self.position
        if is_new and len(messages) > len(self._held.get(start, ())):
            self._held[start] = messages
            if len(self._held) > MAX_HELD_DATAGRAMS:
                # The newest datagram is dropped, since it can be requested again later. While a
                # snapshot is awaited, the oldest is dropped instead.
                self._held.popitem(0 if self.position is None else -1)
        return []

    def release(self) -> list[bytes]:
        """Returns the next messages in order from those that are held, or an empty list."""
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

    def requests(self, since: FeedPosition | None = None) -> list[mold.Header]:
        """Returns retransmission requests for the earliest gaps, or for those from `since` on."""
        requests = []
        for session, first, end in self._gaps(since):
            for sequence in range(first, end, _MESSAGES_PER_REQUEST):
                count = min(end - sequence, _MESSAGES_PER_REQUEST)
                requests.append(mold.Header(session, sequence, count))
                if len(requests) == MAX_REQUESTS_AT_ONCE:
                    return requests
        return requests

    def _gaps(self, since: FeedPosition | None) -> Iterator[tuple[str, int, int]]:
        """Yields the session, the first sequence number and the exclusive end of each gap."""
        if self.position is None:
            return
        session, first = max(self.position, since or self.position)
        for start in self._held.irange(since):
            if start[0] > session:
                break
            if start[0] == session:
                yield session, first, start[1]
                first = max(first, start[1] + len(self._held[start]))
        if self.sender_position[0] == session:
            yield session, first, self.sender_position[1]
        elif self.sender_position[0] > session:
            # The length of a finished session is unknown until its last message arrives.
            yield session, first, first + 8 * _MESSAGES_PER_REQUEST
