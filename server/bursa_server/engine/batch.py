"""The output of one group commit, split into runs of messages that are ready to send and store."""

from typing import Final
from zlib import crc32

from librt.strings import read_u16_be
from mypy_extensions import i64, mypyc_attr

from bursa_protocol import mold
from bursa_server.market.output.events import Event
from bursa_server.market.output.ledger import Posting
from bursa_server.market.output.session_output import SessionOutput

_DATAGRAM_PAYLOAD_BYTES: Final[i64] = mold.MAX_DATAGRAM_BYTES - mold.HEADER_BYTES


@mypyc_attr(acyclic=True)
class MessageRun:
    """Holds consecutive messages as one byte string, including the framing of each message."""

    def __init__(self, count: int, data: bytes) -> None:
        self.count = count
        self.data = data


class SessionBatch:
    """Holds the reports and market data that a batch adds to one session."""

    def __init__(self, out: SessionOutput, feed_sequence: int) -> None:
        self.session = out.session
        self.reports = reports_by_user(out)
        # Each run fits in one datagram. The first update has the sequence number `feed_sequence`.
        self.updates = _datagram_runs(out)
        self.feed_sequence = feed_sequence
        self.next_feed_sequence = feed_sequence + out.updates.count


class Batch:
    """Holds all the output of one group commit. `index` is the index of its journal record."""

    def __init__(self, index: int, output: list[SessionOutput], feed_sequence: int) -> None:
        self.index = index
        # There is more than one entry only if the session changed during this commit.
        self.sessions: list[SessionBatch] = []
        self.events: list[Event] = []
        self.postings: list[Posting] = []
        self.requests = 0
        self.messages = 0
        # The reason code of each rejection in this batch.
        self.rejections: list[int] = []
        for out in output:
            self.sessions.append(SessionBatch(out, 1 if self.sessions else feed_sequence))
            self.events.extend(out.events)
            self.postings.extend(out.postings)
            self.messages += out.reports.count + out.updates.count - out.event_marks
            self.rejections.extend([rejection.reason for rejection in out.rejections])

    def changes_session(self) -> bool:
        return len(self.sessions) > 1

    def digest(self) -> int:
        """Returns a checksum of all the reports and market data, which replay must reproduce."""
        digest = 0
        for session in self.sessions:
            for user, runs in session.reports.items():
                digest = crc32(user.encode(), digest)
                for run in runs:
                    digest = crc32(run.data, digest)
            for run in session.updates:
                digest = crc32(run.data, digest)
        return digest


def reports_by_user(out: SessionOutput) -> dict[str, list[MessageRun]]:
    """Groups the reports by recipient, with one run for each chunk that has reports for that user.

    It removes the chunks from `out` as it goes, so that a large output is not held in memory twice.
    """
    runs: dict[str, list[MessageRun]] = {}
    chunks = out.chunks()
    while chunks:
        chunk = chunks.pop(0)
        data, deliveries = chunk.data, chunk.deliveries
        if len(deliveries) == 1:
            runs.setdefault(deliveries[0].user, []).append(MessageRun(deliveries[0].count, data))
            continue
        pieces: dict[str, list[bytes]] = {}
        counts: dict[str, int] = {}
        for at, delivery in enumerate(deliveries):
            end = deliveries[at + 1].start if at + 1 < len(deliveries) else len(data)
            pieces.setdefault(delivery.user, []).append(data[delivery.start : end])
            counts[delivery.user] = counts.get(delivery.user, 0) + delivery.count
        for user, user_pieces in pieces.items():
            runs.setdefault(user, []).append(MessageRun(counts[user], b"".join(user_pieces)))
    return runs


def _datagram_runs(out: SessionOutput) -> list[MessageRun]:
    """Splits the market data into runs that each fit in one datagram."""
    data = out.updates.data()
    runs: list[MessageRun] = []
    start: i64 = 0
    end: i64 = 0
    count: i64 = 0
    while end < len(data):
        size: i64 = 2 + int(read_u16_be(data, end))
        if end + size - start > _DATAGRAM_PAYLOAD_BYTES:
            runs.append(MessageRun(count, data[start:end]))
            start = end
            count = 0
        end += size
        count += 1
    if count:
        runs.append(MessageRun(count, data[start:]))
    return runs
