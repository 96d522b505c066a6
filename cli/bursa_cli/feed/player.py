"""Serves a recording as a live feed. See recordings.md#playing.

The player stands in for the market behind the server's own `Publisher` and `FeedService`. It builds
the books as a subscriber would, so that it can give a snapshot at any point in the recording.
"""

import asyncio
import datetime as dt
import math
import random
from collections.abc import Iterator
from pathlib import Path
from typing import Final, NamedTuple

from bursa_client import Book, FeedRecordingError, SpreadBook
from bursa_client.marketdata.book_builder import MAX_EVENT_UPDATES, BookBuilder
from bursa_client.recording.book_snapshot import snapshot_of
from bursa_client.recording.file_format import RecordedDatagram, RecordedSnapshot, read_entries
from bursa_net.streams import StreamConnection
from bursa_protocol import (
    DayEnded,
    EventEnded,
    ProtocolError,
    SettlementRecord,
    decode_update,
    mold,
)
from bursa_protocol.codec import EVENT_ENDED, decode_feed
from bursa_protocol.message import SECOND
from bursa_server.config.tables import FeedConfig
from bursa_server.engine.batch import MessageRun
from bursa_server.errors import BursaError, InputError
from bursa_server.feed.publisher import Publisher
from bursa_server.feed.retransmission import RetransmissionBuffer
from bursa_server.feed.service import FeedService, encode_snapshot
from bursa_server.runtime.clock import Clock

# A fast replay can run far ahead of a subscriber, so it keeps more than a server does.
_RETRANSMISSION_BYTES: Final = 256 << 20
_MAX_CLOCK_SPEED: Final = 1_000_000


class NetworkFaults(NamedTuple):
    """The probability of each fault for a datagram, and the seed of the random draws."""

    loss: float = 0
    duplication: float = 0
    reordering: float = 0
    seed: int = 1


class _FaultyPublisher(Publisher):
    """Injects faults into the live datagrams that hold messages.

    Heartbeats and retransmissions are spared, so that a seed always affects the same datagrams.
    """

    def __init__(self, config: FeedConfig, faults: NetworkFaults) -> None:
        super().__init__(config, RetransmissionBuffer(0), Clock(), "", 0)
        self._faults = faults
        self._random = random.Random(faults.seed)
        self._late: list[bytes] = []

    def _broadcast(self, datagrams: list[bytes]) -> None:
        for datagram in datagrams:
            has_messages = len(datagram) > mold.HEADER_BYTES
            is_lost, is_doubled, is_late = (
                has_messages and self._random.random() < chance for chance in self._faults[:3]
            )
            copies = [] if is_lost else [datagram] * (1 + is_doubled)
            due, self._late = (self._late, copies) if is_late else (copies + self._late, [])
            self.datagrams += 1
            self._send(due, self.destination)


class FeedPlayer(FeedService):
    """Plays one recording. Until `play` is called, the feed stands at the first snapshot.

    The constructor raises InputError for bad addresses, and FeedRecordingError for a bad file.
    """

    def __init__(
        self,
        path: Path,
        speed: float,
        faults: NetworkFaults,
        listen: str,
        destination: str,
        interface: str,
    ) -> None:
        try:
            config = FeedConfig(destination, listen, interface)
        except ValueError as error:
            raise InputError(str(error)) from None
        super().__init__(_FaultyPublisher(config, faults), config, Clock())
        self.has_subscriber = asyncio.Event()
        self._path = path
        self._speed = speed
        self._books: dict[str, Book] = {}
        self._spreads: dict[str, SpreadBook] = {}
        self._builder = BookBuilder(self._books, lambda: False, self._spreads)
        # The messages of an unfinished event. They have been sent, but are not in the books yet.
        self._unapplied: list[bytes] = []
        self._entries = read_entries(path)
        first = next(self._entries)
        self._first_received = first.received
        self._take(first)

    def close(self) -> None:
        super().close()
        self._publisher.close()

    async def send_heartbeats(self) -> None:
        """Runs until it is cancelled."""
        await self._publisher.run()

    async def play(self) -> int:
        """Sends the recording, and returns its number of messages.

        If the file is damaged or was cut, it raises FeedRecordingError after the sound part.
        """
        started_s, count = self._clock.steady_s(), 0
        for entry in self._entries:
            due_s = started_s + (entry.received - self._first_received) / SECOND / self._speed
            # Even a player that is behind must yield, so that subscribers are served.
            await asyncio.sleep(max(due_s - self._clock.steady_s(), 0))
            self._take(entry)
            count += 0 if isinstance(entry, RecordedSnapshot) else len(entry.messages)
        return count

    def _take(self, entry: RecordedDatagram) -> None:
        try:
            if isinstance(entry, RecordedSnapshot):
                self._restart(entry)
            else:
                self._publish(entry)
        except (KeyError, ProtocolError):
            place = f"message {entry.sequence} of session {entry.session}"
            raise FeedRecordingError(
                f"{self._path}: the updates from {place} are invalid"
            ) from None

    def _restart(self, snapshot: RecordedSnapshot) -> None:
        """Jumps to a snapshot. Subscribers cannot fill that gap, just as the recorder could not."""
        publisher = self._publisher
        publisher.session, publisher.sequence = snapshot.session, snapshot.sequence
        publisher.retransmission_buffer = RetransmissionBuffer(_RETRANSMISSION_BYTES)
        self._channel, self._now = snapshot.channel, snapshot.channel.time
        self._marks_events = EVENT_ENDED in snapshot.messages[-1:]
        self._builder.clear({})
        self._unapplied = list(snapshot.messages)
        self._apply(len(self._unapplied))

    def _publish(self, datagram: RecordedDatagram) -> None:
        messages, held = datagram.messages, self._unapplied
        run = MessageRun(len(messages), b"".join(map(mold.block, messages)))
        self._publisher.send(datagram.session, datagram.sequence, [run])
        held += messages
        has_mark = EVENT_ENDED in messages
        self._marks_events |= has_mark
        if messages and isinstance(last := decode_update(messages[-1]), DayEnded):
            self._apply(len(held))
            self._publisher.send(last.next_session, 1, [])
        elif not self._marks_events or len(held) > MAX_EVENT_UPDATES:
            self._apply(len(held))
        elif has_mark:
            self._apply(len(held) - messages[::-1].index(EVENT_ENDED))

    def _apply(self, count: int) -> None:
        for message in decode_feed(self._unapplied[:count]):
            if not isinstance(message, EventEnded):
                self._builder.apply(message)
                self._now = max(self._now, message.time)
        del self._unapplied[:count]

    def _describe_market(self) -> tuple[int, int, int]:
        speed = 0 if math.isinf(self._speed) else self._channel.speed * self._speed
        return self._now, self._channel.identity, round(min(speed, _MAX_CLOCK_SPEED))

    async def _snapshot(self) -> bytes:
        self.has_subscriber.set()
        sequence = self._publisher.sequence - len(self._unapplied)
        updates = snapshot_of(self._books.values(), self._spreads.values(), self._now)
        return encode_snapshot(self._publisher.session, sequence, updates, self._marks_events)

    async def _stream(self, connection: StreamConnection, wanted: mold.Header) -> str:
        self.has_subscriber.set()
        return await super()._stream(connection, wanted)

    def _settlements(self, first: dt.date, last: dt.date) -> Iterator[SettlementRecord]:
        raise BursaError("this feed is a recording, which has no settlement history")
