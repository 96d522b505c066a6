"""What the outbox has gathered for one session."""

from typing import Final

import msgspec

from bursa_protocol.marketdata import Update
from bursa_protocol.reports import Report
from bursa_server.market.output.events import Event
from bursa_server.market.output.rejections import Rejection

_decode_report: Final = msgspec.msgpack.Decoder(Report).decode
_decode_update: Final = msgspec.msgpack.Decoder(Update).decode


class Output:
    """Messages are encoded. `recipients[i]` is the user who gets `reports[i]`, and a report for
    several users is the same object again."""

    def __init__(self, session: str) -> None:
        self.session = session
        self.reports: list[bytes] = []
        self.recipients: list[str] = []
        self.updates: list[bytes] = []
        # What lies behind each `Rejected` among the reports.
        self.rejections: list[Rejection] = []
        self.events: list[Event] = []

    def read_reports(self) -> list[Report]:
        """Each once, however many users get it."""
        once = {id(payload): payload for payload in self.reports}
        return [_decode_report(payload) for payload in once.values()]

    def read_updates(self) -> list[Update]:
        return [_decode_update(payload) for payload in self.updates]
