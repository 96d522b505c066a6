"""Drives the server's market directly, without a journal or sockets.

Only this module and `valuation.py` depend on the market's internals.
"""

from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any, Final
from zlib import crc32

import msgspec

from bursa_protocol import EventEnded, PriceScale, Report, Request, Update
from bursa_protocol.marketdata import FeedMessage
from bursa_protocol.message import with_fine_forms
from bursa_protocol.units import FINE
from bursa_server.config import loader, markets
from bursa_server.engine.batch import Batch
from bursa_server.errors import InputError
from bursa_server.gateway.refusals import request_or_refusal
from bursa_server.market import machine
from bursa_server.market.inputs.commands import (
    AdvanceTime,
    Command,
    Configure,
    Operate,
    SubmitRequests,
)
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.snapshot.feed_snapshot import snapshot_updates
from bursa_server.market.state import Market
from bursa_server.reading import lines, toml
from bursa_server.runtime import clock
from bursa_sim.backtesting import defaults
from bursa_sim.backtesting.event_queue import EventQueue
from bursa_sim.backtesting.valuation import IndependentPrice, PositionValuer
from bursa_sim.config_merge import merge_config

# Receives the session's name, a number of reports, and those reports as gateway packets.
ReportListener = Callable[[str, int, bytes], None]

# The default market starts at its open, so that a run of the default length covers a whole day.
_DEFAULT_MARKET_START: Final = "2008-04-14T10:00"

_decode_report: Final = msgspec.msgpack.Decoder(with_fine_forms(Report)).decode
_decode_feed: Final = msgspec.msgpack.Decoder(with_fine_forms(FeedMessage)).decode


class BacktestConfig:
    """The settings of a shipped market, with a backtest's defaults and the user's TOML merged in.

    `strategies` are the names of the run's strategies, and `notes` describe the defaults that
    apply. The constructor and `parse_time` raise ValueError for invalid input.
    """

    def __init__(self, market: str, config: str, strategies: Iterable[str] = ()) -> None:
        try:
            base = markets.text(market)
        except InputError as error:
            raise ValueError(str(error)) from None
        try:
            # The user's text is parsed alone first, so that errors have its line numbers.
            changes = toml.parse(config)
            base, self.notes = defaults.add_to_sample(base, changes)
            self.settings = loader.parse(merge_config(base, config) if changes else base).settings
        except InputError as error:
            raise ValueError(f"config: {error}") from None
        self.settings, notes = defaults.add_collateral(self.settings, strategies)
        self.notes += notes
        self.zone = self.settings.calendar.timezone
        self.currency = self.settings.rules.currency
        self.start = (
            _DEFAULT_MARKET_START if market == markets.DEFAULT else markets.SAMPLE_TIMES[market]
        )

    def keep_product(self, root: str) -> None:
        """Removes every other product."""
        products = {root: self.settings.products[root]}
        self.settings = msgspec.structs.replace(self.settings, products=products)

    def parse_time(self, text: str) -> int:
        try:
            return clock.parse_time(text, self.zone)
        except InputError as error:
            raise ValueError(str(error)) from None

    def format_time(self, instant: int) -> str:
        return clock.format_time(instant, self.zone).replace("T", " ")


def decode_reports(data: bytes) -> list[Report]:
    """Decodes the reports in a sequence of gateway packets."""
    return [_decode_report(payload) for payload in _payloads(data, 3)]


def _payloads(data: bytes, header_size: int) -> list[bytes]:
    """Splits length-prefixed packets, and returns them without their headers.

    The length takes two bytes. A report's header has a third byte, which is the packet type.
    """
    payloads: list[bytes] = []
    start = 0
    while start < len(data):
        end = start + 2 + (data[start] << 8 | data[start + 1])
        payloads.append(data[start + header_size : end])
        start = end
    return payloads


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
        self.update_listeners: list[Callable[[list[Update]], None]] = []
        # These also receive the marks between events.
        self.feed_listeners: list[Callable[[list[FeedMessage]], None]] = []
        # Each receives the new session's name, after the previous session's last reports.
        self.session_listeners: list[Callable[[str], None]] = []
        self._market = Market()
        self._scheduled_step = 0
        try:
            self._apply(Configure(event_queue.now, config.settings))
        except OperatorError as error:
            raise ValueError(f"config: {error}") from None

    @property
    def session(self) -> str:
        return self._market.outbox.session

    def admission_prices(self) -> dict[str, Decimal | None]:
        """Returns each product's admission price, or None if it has none, by root."""
        products = self._market.settings.products
        return {root: product.admission_price for root, product in products.items()}

    def symbols(self) -> list[str]:
        return list(self._market.series)

    def scale(self, symbol: str) -> PriceScale:
        return self._market.series[symbol].scale

    def newest_ref(self, symbol: str, ignored_user: str, side: int, fine_price: int) -> int:
        """Returns the `ref` of the last order at a price, or 0 if only one user has orders there.

        `side` is 1 for the bids and -1 for the asks.
        """
        series = self._market.series[symbol]
        level = series.book.side(side > 0).level_at(fine_price * series.scale.one // FINE.one)
        order = None if level is None else level.last
        while order is not None and order.user_orders.user.name == ignored_user:
            order = order.ahead
        return 0 if order is None else order.ref

    def has_user(self, name: str) -> bool:
        return name in self._market.users

    def send(self, user: str, requests: list[Request]) -> None:
        self.requests += len(requests)
        self._apply(SubmitRequests(self.event_queue.now, user, [*requests]))

    def send_encoded(self, user: str, payloads: list[bytes]) -> None:
        """Decodes and applies requests as a session sent them. Invalid ones are rejected."""
        self.requests += len(payloads)
        self._apply(
            SubmitRequests(self.event_queue.now, user, [*map(request_or_refusal, payloads)])
        )

    def apply_action(self, action: dict[str, Any]) -> None:
        """Applies an operator action in a script's form. Raises ValueError if it is refused."""
        self.tick()
        try:
            self._apply(Operate(self.event_queue.now, lines.to_action(action)))
        except (InputError, OperatorError) as error:
            raise ValueError(str(error)) from None

    def tick(self) -> None:
        """Runs the steps of the market's timetable that are due."""
        if self._market.next_step <= self.event_queue.now:
            self._apply(AdvanceTime(self.event_queue.now))

    def snapshot(self) -> list[Update]:
        """Returns the updates from which a new subscriber builds its books."""
        return snapshot_updates(self._market)

    def valuer(self, independent_price: IndependentPrice) -> PositionValuer:
        return PositionValuer(self._market, independent_price)

    def twice_mid(self, symbol: str) -> int | None:
        """Returns twice the mid price in units, which is always a whole number.

        If one side of the book is empty, or the book is crossed before an auction, the mark price
        is used instead. Returns None if the series is no longer listed or has no price.
        """
        series = self._market.series.get(symbol)
        if series is None:
            return None
        bid, ask = series.book.bids.best(), series.book.asks.best()
        if bid is not None and ask is not None and bid.price < ask.price:
            return bid.price + ask.price
        mark = series.mark_price()
        return None if mark is None else 2 * mark

    def _apply(self, command: Command) -> None:
        market = self._market
        machine.apply(market, command)
        batch = Batch(0, market.outbox.take(), 1)
        self.digest = crc32(batch.digest().to_bytes(4), self.digest)
        if market.next_step != self._scheduled_step:
            self._scheduled_step = market.next_step
            self.event_queue.schedule(market.next_step, self.tick)
        for session_batch in batch.sessions:
            if session_batch is not batch.sessions[0]:
                for callback in self.session_listeners:
                    callback(session_batch.session)
            for user, runs in session_batch.reports.items():
                for report_listener in self.report_listeners.get(user, ()):
                    for run in runs:
                        report_listener(session_batch.session, run.count, run.data)
            if session_batch.updates:
                messages: list[Any] = [
                    _decode_feed(payload)
                    for run in session_batch.updates
                    for payload in _payloads(run.data, 2)
                ]
                updates: list[Update] = [each for each in messages if type(each) is not EventEnded]
                for listener in self.update_listeners:
                    listener(updates)
                for feed_listener in self.feed_listeners:
                    feed_listener(messages)
