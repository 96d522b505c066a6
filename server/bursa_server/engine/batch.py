"""The output of one group commit, cut into runs for the wire and the disk."""

from typing import Final
from zlib import crc32

from bursa_protocol import mold
from bursa_server.market.output.events import Event
from bursa_server.market.output.ledger import Posting
from bursa_server.market.output.session_output import SessionOutput

_ROOM: Final = mold.MAX_DATAGRAM_BYTES - mold.HEADER_BYTES


class MessageRun:
    """Consecutive messages, each with its framing."""

    def __init__(self, count: int, data: bytes) -> None:
        self.count = count
        self.data = data


class SessionBatch:
    """What a batch adds to one session."""

    def __init__(self, out: SessionOutput, feed_sequence: int) -> None:
        self.session = out.session
        self.reports = _reports_by_user(out)
        # Each run fills at most one datagram. The first starts at `feed_sequence`.
        self.updates = _datagram_runs(out)
        self.feed_sequence = feed_sequence
        self.next_feed_sequence = feed_sequence + out.updates.count


class Batch:
    """`pages` has more than one entry only when the session changed."""

    def __init__(self, index: int, output: list[SessionOutput], feed_sequence: int) -> None:
        self.index = index
        self.sessions: list[SessionBatch] = []
        self.events: list[Event] = []
        self.postings: list[Posting] = []
        self.requests = 0
        self.messages = 0
        # The codes of the reasons for which requests were rejected.
        self.rejections: list[int] = []
        for out in output:
            self.sessions.append(SessionBatch(out, 1 if self.sessions else feed_sequence))
            self.events.extend(out.events)
            self.postings.extend(out.postings)
            self.messages += out.reports.count + out.updates.count
            self.rejections.extend([each.reason for each in out.rejections])

    def changes_session(self) -> bool:
        return len(self.sessions) > 1

    def digest(self) -> int:
        """A checksum of all that leaves the server. Replay must arrive at the same one."""
        digest = 0
        for page in self.sessions:
            for user, runs in page.reports.items():
                digest = crc32(user.encode(), digest)
                for run in runs:
                    digest = crc32(run.data, digest)
            for run in page.updates:
                digest = crc32(run.data, digest)
        return digest


def _reports_by_user(out: SessionOutput) -> dict[str, list[MessageRun]]:
    """A run for each sheet that the user is on. It uses the sheets up."""
    runs: dict[str, list[MessageRun]] = {}
    sheets = out.chunks()
    while sheets:
        sheet = sheets.pop(0)
        data, parcels = sheet.data, sheet.deliveries
        pieces: dict[str, list[bytes]] = {}
        counts: dict[str, int] = {}
        for at, parcel in enumerate(parcels):
            end = parcels[at + 1].start if at + 1 < len(parcels) else len(data)
            pieces.setdefault(parcel.user, []).append(data[parcel.start : end])
            counts[parcel.user] = counts.get(parcel.user, 0) + parcel.count
        for user, own in pieces.items():
            runs.setdefault(user, []).append(MessageRun(counts[user], b"".join(own)))
    return runs


def _datagram_runs(out: SessionOutput) -> list[MessageRun]:
    data = out.updates.data()
    runs: list[MessageRun] = []
    start = 0
    end = 0
    count = 0
    while end < len(data):
        size = 2 + (data[end] << 8 | data[end + 1])
        if end + size - start > _ROOM:
            runs.append(MessageRun(count, data[start:end]))
            start = end
            count = 0
        end += size
        count += 1
    if count:
        runs.append(MessageRun(count, data[start:]))
    return runs
