"""Drives the server's market directly, without a journal or sockets.

Only this module, `direct_access.py` and `valuation.py` depend on the market's internals.
"""

from collections.abc import Callable
from decimal import Decimal
from typing import Any, Final
from zlib import crc32

import msgspec

from bursa_protocol import Accepted, Amended, EventEnded, PriceScale, Report, Update, soup
from bursa_protocol.codec import EVENT_ENDED
from bursa_protocol.deframer import cut_blocks
from bursa_protocol.marketdata import FeedMessage
from bursa_protocol.message import with_fine_forms
from bursa_server.engine.batch import reports_by_user
from bursa_server.errors import InputError
from bursa_server.gateway.refusals import request_or_refusal
from bursa_server.market import machine
from bursa_server.market.inputs.commands import AdvanceTime, Command, Configure, Operate
from bursa_server.market.inputs.parsed_requests import ParsedRequest, parse_request
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.output.message_writer import MessageHeader
from bursa_server.market.output.session_output import SessionOutput
from bursa_server.market.products.stages import Stage
from bursa_server.market.risk.work_limits import UNLIMITED
from bursa_server.market.snapshot.feed_snapshot import snapshot_updates
from bursa_server.market.state import Market
from bursa_server.reading import lines
from bursa_sim.backtesting.config import BacktestConfig
from bursa_sim.backtesting.event_queue import EventQueue

# Receives a number of reports, and those reports as gateway packets.
ReportListener = Callable[[int, bytes], None]

_decode_report: Final = msgspec.msgpack.Decoder(with_fine_forms(Report)).decode
_decode_update: Final = msgspec.msgpack.Decoder(with_fine_forms(Update)).decode
_HEADERS: Final = [MessageHeader(kind, bytes([soup.REPORT])) for kind in (Amended, Accepted)]
# The bytes with which the packet of an `Accepted` or an `Amended` starts, after its length.
_ACKNOWLEDGEMENTS: Final = [each.standard for each in _HEADERS] + [each.fine for each in _HEADERS]
_EVENT_ENDED: Final = EventEnded()


def decode_outcomes(data: bytes, reports: list[Report]) -> None:
    """Adds the reports in some gateway packets to `reports`, except `Accepted` and `Amended`.

    Those two are most of the reports, and they only repeat what their requests said.
    """
    for packet in cut_blocks(data, 0)[0]:
        if not any(packet.startswith(header) for header in _ACKNOWLEDGEMENTS):
            reports.append(_decode_report(packet[1:]))


def _decode_feed(data: bytes) -> list[FeedMessage]:
    return [
        _EVENT_ENDED if block == EVENT_ENDED else _decode_update(block)
        for block in cut_blocks(data, 0)[0]
    ]


class BacktestExchange:
    """Applies each command at the event queue's time, and delivers its output at once.

    Other parts of the backtest receive the output by adding to the collections of listeners.
    """

    def __init__(self, event_queue: EventQueue, config: BacktestConfig) -> None:
        self.event_queue = event_queue
        self.requests = 0
        # A checksum of every report and update so far.
        self.digest = 0
        self.report_listeners: dict[str, list[ReportListener]] = {}
        # These receive the updates, with the marks between events.
        self.feed_listeners: list[Callable[[list[FeedMessage]], None]] = []
        # Each receives the new session's name, after the previous session's last reports.
        self.session_listeners: list[Callable[[str], None]] = []
        self.market = Market()
        self._scheduled_step = 0
        try:
            self._apply(Configure(event_queue.now, config.settings))
        except OperatorError as error:
            raise ValueError(f"config: {error}") from None

    @property
    def session(self) -> str:
        return self.market.outbox.session

    def admission_prices(self) -> dict[str, Decimal | None]:
        """Returns each product's admission price, or None if it has none, by root."""
        products = self.market.settings.products
        return {root: product.admission_price for root, product in products.items()}

    def symbols(self) -> list[str]:
        return list(self.market.series)

    def scale(self, symbol: str) -> PriceScale:
        return self.market.series[symbol].scale

    def has_user(self, name: str) -> bool:
        return name in self.market.users

    def send(self, user: str, requests: list[ParsedRequest]) -> None:
        self.requests += len(requests)
        machine.apply_requests(self.market, self.event_queue.now, user, requests, UNLIMITED)
        self._deliver_output()

    def send_encoded(self, user: str, payloads: list[bytes]) -> None:
        """Decodes and applies requests as a session sent them. Invalid ones are rejected."""
        self.send(user, [parse_request(request_or_refusal(payload)) for payload in payloads])

    def apply_action(self, action: dict[str, Any]) -> None:
        """Applies an operator action in a script's form. Raises ValueError if it is refused."""
        self.tick()
        try:
            self._apply(Operate(self.event_queue.now, lines.to_action(action)))
        except (InputError, OperatorError) as error:
            raise ValueError(str(error)) from None

    def tick(self) -> None:
        """Runs the steps of the market's timetable that are due."""
        if self.market.next_step <= self.event_queue.now:
            self._apply(AdvanceTime(self.event_queue.now))

    def snapshot(self) -> list[Update]:
        """Returns the updates from which a new subscriber builds its books."""
        return snapshot_updates(self.market)

    def twice_mid(self, symbol: str) -> int | None:
        """Returns twice the mid price in units, which is always a whole number.

        If one side of the book is empty, the mark price is used instead. Returns None if the series
        has no price, or is not in continuous trading, because its last price may then be hours old.
        """
        series = self.market.series.get(symbol)
        if series is None or series.stage is not Stage.CONTINUOUS:
            return None
        bid, ask = series.book.bids.best(), series.book.asks.best()
        if bid is not None and ask is not None:
            return bid.price + ask.price
        mark = series.mark_price()
        return None if mark is None else 2 * mark

    def _apply(self, command: Command) -> None:
        machine.apply(self.market, command)
        self._deliver_output()

    def _deliver_output(self) -> None:
        market = self.market
        if market.next_step != self._scheduled_step:
            self._scheduled_step = market.next_step
            self.event_queue.schedule(market.next_step, self.tick)
        for index, output in enumerate(market.outbox.take()):
            if index:
                for callback in self.session_listeners:
                    callback(output.session)
            self._deliver_reports(output)
            if output.updates.count:
                data = output.updates.data()
                self.digest = crc32(data, self.digest)
                messages = _decode_feed(data)
                for listener in self.feed_listeners:
                    listener(messages)

    def _deliver_reports(self, output: SessionOutput) -> None:
        for user, runs in reports_by_user(output).items():
            for run in runs:
                self.digest = crc32(run.data, self.digest)
                for listener in self.report_listeners.get(user, []):
                    listener(run.count, run.data)
