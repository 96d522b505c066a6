"""What the outbox has gathered for one session."""

from typing import Final

import msgspec

from bursa_protocol import mold, soup
from bursa_protocol.marketdata import Update
from bursa_protocol.reports import Report
from bursa_server.market.output.events import Event
from bursa_server.market.output.ledger import Posting
from bursa_server.market.output.message_writer import REPORT, UPDATE, MessageWriter
from bursa_server.market.output.rejections import Rejection

# The protocol's own decoders skip an unknown tag, which here would hide a fault.
_decode_report: Final = msgspec.msgpack.Decoder(Report).decode
_decode_update: Final = msgspec.msgpack.Decoder(Update).decode

_SHEET_BYTES: Final = 128 << 10


class Delivery:
    """Consecutive reports for one user, from the offset `start` in their sheet."""

    def __init__(self, user: str, is_copy: bool, start: int) -> None:
        self.user = user
        self.is_copy = is_copy
        self.start = start
        self.count = 1


class ReportChunk:
    """Some reports and who gets them. One command can make many megabytes of reports, and in
    sheets those are never copied, stored or read back all at once."""

    def __init__(self, data: bytes, parcels: list[Delivery]) -> None:
        self.data = data
        self.deliveries = parcels


class SessionOutput:
    """Reports are SoupBinTCP packets, and updates are MoldUDP64 blocks, in the order made."""

    def __init__(self, session: str) -> None:
        self.session = session
        self.reports = MessageWriter(REPORT)
        self._parcels: list[Delivery] = []
        self._sheets: list[ReportChunk] = []
        self.updates = MessageWriter(UPDATE)
        # What lies behind each `Rejected` among the reports.
        self.rejections: list[Rejection] = []
        self.events: list[Event] = []
        self.postings: list[Posting] = []

    def set_recipient(self, user: str, is_copy: bool = False) -> None:
        """Says who gets the next report, and whether it is the last one over again."""
        if not is_copy and self.reports.size() > _SHEET_BYTES:
            self._end_sheet()
        parcels = self._parcels
        if parcels and parcels[-1].user == user and parcels[-1].is_copy == is_copy:
            parcels[-1].count += 1
        else:
            parcels.append(Delivery(user, is_copy, self.reports.size()))

    def chunks(self) -> list[ReportChunk]:
        self._end_sheet()
        return self._sheets

    def _end_sheet(self) -> None:
        if self._parcels:
            self._sheets.append(ReportChunk(self.reports.take(), self._parcels))
            self._parcels = []

    def addressed_reports(self) -> list[tuple[Delivery, bytes]]:
        """Each report's payload, with the parcel that it is in."""
        sheets = self.chunks()
        parcels = [each for sheet in sheets for each in sheet.deliveries for _ in range(each.count)]
        payloads = [payload for sheet in sheets for _, payload in soup.split(sheet.data)[0]]
        return list(zip(parcels, payloads, strict=True))

    def update_payloads(self) -> list[bytes]:
        """Each update's payload."""
        return mold.split(self.updates.data())[0]

    def read_reports(self) -> list[Report]:
        """Each once, however many users get it."""
        reports: list[Report] = []
        for sheet in self.chunks():
            ends = [parcel.start for parcel in sheet.deliveries[1:]] + [len(sheet.data)]
            for parcel, end in zip(sheet.deliveries, ends, strict=True):
                if not parcel.is_copy:
                    packets = soup.split(sheet.data[parcel.start : end])[0]
                    reports.extend([_decode_report(payload) for _, payload in packets])
        return reports

    def read_updates(self) -> list[Update]:
        return [_decode_update(payload) for payload in self.update_payloads()]
