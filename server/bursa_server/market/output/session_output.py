"""The output that the outbox has collected for one session."""

from typing import Final

import msgspec
from mypy_extensions import i64, mypyc_attr

from bursa_protocol import mold, soup
from bursa_protocol.codec import EVENT_ENDED
from bursa_protocol.marketdata import Update
from bursa_protocol.message import with_fine_forms
from bursa_protocol.reports import Report
from bursa_server.market.output.events import Event
from bursa_server.market.output.ledger import Posting
from bursa_server.market.output.message_writer import REPORT, UPDATE, MessageWriter
from bursa_server.market.output.rejections import Rejection

# The protocol's own decoders skip an unknown tag, which here would hide a bug.
_decode_report: Final = msgspec.msgpack.Decoder(with_fine_forms(Report)).decode
_decode_update: Final = msgspec.msgpack.Decoder(with_fine_forms(Update)).decode

_CHUNK_BYTES: Final = 128 << 10


@mypyc_attr(acyclic=True)
class Delivery:
    """`count` consecutive reports for one user, which begin at offset `start` of their chunk."""

    def __init__(self, user: str, is_copy: bool, start: int) -> None:
        self.user: Final = user
        self.is_copy = is_copy
        self.start = start
        self.count: i64 = 1


class ReportChunk:
    """Some encoded reports, and who gets them.

    One command can cause many megabytes of reports. In chunks, those are never copied, stored or
    read back all at once.
    """

    def __init__(self, data: bytes, deliveries: list[Delivery]) -> None:
        self.data = data
        self.deliveries = deliveries


class SessionOutput:
    """Reports as SoupBinTCP packets and updates as MoldUDP64 blocks, each in the order made."""

    def __init__(self, session: str) -> None:
        self.session = session
        self.reports: Final = MessageWriter(REPORT)
        self._deliveries: list[Delivery] = []
        self._chunks: list[ReportChunk] = []
        self.updates: Final = MessageWriter(UPDATE)
        # How many of the messages in `updates` are `EventEnded`, and their count after the last.
        self.event_marks: i64 = 0
        self.count_at_mark: i64 = 0
        # The cause of each `Rejected` among the reports.
        self.rejections: list[Rejection] = []
        self.events: list[Event] = []
        self.postings: list[Posting] = []

    def set_recipient(self, user: str, is_copy: bool = False) -> None:
        """Sets who gets the next report. `is_copy` says that it repeats the previous report."""
        if not is_copy and self.reports.size() > _CHUNK_BYTES:
            self._end_chunk()
        last = self._deliveries[-1] if self._deliveries else None
        if last is not None and last.user == user and last.is_copy == is_copy:
            last.count += 1
        else:
            self._deliveries.append(Delivery(user, is_copy, self.reports.size()))

    def chunks(self) -> list[ReportChunk]:
        """Returns all reports so far."""
        self._end_chunk()
        return self._chunks

    def _end_chunk(self) -> None:
        if self._deliveries:
            self._chunks.append(ReportChunk(self.reports.take(), self._deliveries))
            self._deliveries = []

    def addressed_reports(self) -> list[tuple[Delivery, bytes]]:
        """Returns each report's payload, with the delivery that it belongs to."""
        chunks = self.chunks()
        deliveries = [
            each for chunk in chunks for each in chunk.deliveries for _ in range(each.count)
        ]
        payloads = [payload for chunk in chunks for _, payload in soup.split(chunk.data)[0]]
        return list(zip(deliveries, payloads, strict=True))

    def update_payloads(self) -> list[bytes]:
        """Returns the payload of each message on the feed."""
        return mold.split(self.updates.data())[0]

    def read_reports(self) -> list[Report]:
        """Decodes the reports. Each appears once, however many users get it."""
        reports: list[Report] = []
        for chunk in self.chunks():
            ends = [delivery.start for delivery in chunk.deliveries[1:]] + [len(chunk.data)]
            for delivery, end in zip(chunk.deliveries, ends, strict=True):
                if not delivery.is_copy:
                    packets = soup.split(chunk.data[delivery.start : end])[0]
                    reports.extend([_decode_report(payload) for _, payload in packets])
        return reports

    def read_updates(self) -> list[Update]:
        """Decodes the updates, without the marks between events."""
        return [_decode_update(each) for each in self.update_payloads() if each != EVENT_ENDED]
