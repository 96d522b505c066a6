"""The server's market, driven directly. Only this module knows the server's insides."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any, Final, NamedTuple
from zlib import crc32

import msgspec

from bursa_protocol import Report, Request, Update
from bursa_server.config import loader, markets
from bursa_server.engine.batch import Batch
from bursa_server.errors import InputError
from bursa_server.gateway.refusals import request_or_refusal
from bursa_server.market import machine
from bursa_server.market.inputs.commands import Command, Configure, Operate, SubmitRequests, Tick
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.snapshot.feed_snapshot import snapshot_updates
from bursa_server.market.state import Market
from bursa_server.reading import lines, toml
from bursa_server.runtime import clock
from bursa_sim.backtesting.event_queue import EventQueue
from bursa_sim.config_merge import merge_config

# Called with the session, and that many reports as the packets that a gateway would send.
Recipient = Callable[[str, int, bytes], None]

# At the open, so that the usual run is a whole day.
_STANDARD_START: Final = "2008-04-14T10:00"

_decode_report: Final = msgspec.msgpack.Decoder(Report).decode
_decode_update: Final = msgspec.msgpack.Decoder(Update).decode


class Standing(NamedTuple):
    """An account's money, in the wire's units, and its open positions by symbol."""

    profit: int
    positions: dict[str, int]


class Setting:
    """A shipped market with a user's TOML over it. Raises ValueError, as its methods do."""

    def __init__(self, market: str, config: str) -> None:
        try:
            base = markets.text(market)
        except InputError as error:
            raise ValueError(str(error)) from None
        try:
            # Parsing the user's own text first gives its errors their lines.
            text = merge_config(base, config) if toml.parse(config) else base
            self.settings = loader.parse(text).settings
        except InputError as error:
            raise ValueError(f"config: {error}") from None
        self.zone = self.settings.calendar.timezone
        self.currency = self.settings.rules.currency
        self.start = _STANDARD_START if market == markets.DEFAULT else markets.SAMPLE_TIMES[market]

    def parse_time(self, text: str) -> int:
        try:
            return clock.parse_time(text, self.zone)
        except InputError as error:
            raise ValueError(str(error)) from None

    def format_time(self, instant: int) -> str:
        return clock.format_time(instant, self.zone).replace("T", " ")


def reports_in(data: bytes) -> list[Report]:
    return [_decode_report(payload) for payload in _payloads(data, 3)]


def _payloads(data: bytes, head: int) -> list[bytes]:
    """Reports and updates both come after a length of two bytes. A report's head has a third."""
    payloads: list[bytes] = []
    start = 0
    while start < len(data):
        end = start + 2 + (data[start] << 8 | data[start + 1])
        payloads.append(data[start + head : end])
        start = end
    return payloads


class BacktestExchange:
    """Each command takes effect at the agenda's time, and its output goes out at once."""

    def __init__(self, agenda: EventQueue, setting: Setting) -> None:
        self.agenda = agenda
        self.requests = 0
        # A checksum of every report and update so far.
        self.digest = 0
        self.recipients: dict[str, list[Recipient]] = {}
        self.listeners: list[Callable[[list[Update]], None]] = []
        # Called with the next session's name, after the last one's reports.
        self.on_new_session: list[Callable[[str], None]] = []
        self._market = Market()
        self._awaited_step = 0
        try:
            self._apply(Configure(agenda.now, setting.settings))
        except OperatorError as error:
            raise ValueError(f"config: {error}") from None

    @property
    def session(self) -> str:
        return self._market.outbox.session

    def admitted(self) -> dict[str, Decimal | None]:
        return {root: each.admission_price for root, each in self._market.settings.products.items()}

    def symbols(self) -> list[str]:
        return list(self._market.series)

    def has_user(self, name: str) -> bool:
        return name in self._market.users

    def send(self, user: str, requests: list[Request]) -> None:
        self.requests += len(requests)
        self._apply(SubmitRequests(self.agenda.now, user, [*requests]))

    def send_encoded(self, user: str, payloads: list[bytes]) -> None:
        self.requests += len(payloads)
        self._apply(SubmitRequests(self.agenda.now, user, [*map(request_or_refusal, payloads)]))

    def operate(self, action: dict[str, Any]) -> None:
        """Takes it as a script writes it. Raises ValueError if the market refuses."""
        self.tick()
        try:
            self._apply(Operate(self.agenda.now, lines.to_action(action)))
        except (InputError, OperatorError) as error:
            raise ValueError(str(error)) from None

    def tick(self) -> None:
        if self._market.next_step <= self.agenda.now:
            self._apply(Tick(self.agenda.now))

    def picture(self) -> list[Update]:
        return snapshot_updates(self._market)

    def standing(self, user: str) -> Standing:
        """Of all the user's accounts, with each position at its series' latest price."""
        profit = 0
        positions: dict[str, int] = {}
        for account in self._market.users[user].accounts.values():
            profit += account.balance - account.collateral + account.unrealized_pnl()
            for symbol, series in self._market.series.items():
                held = series.positions.get(account.name)
                if held is not None:
                    positions[symbol] = positions.get(symbol, 0) + held.net
        return Standing(profit, {symbol: net for symbol, net in positions.items() if net})

    def twice_mid(self, symbol: str) -> int | None:
        """With one side empty, or in a call, its latest price stands in. None once it is gone."""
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
        if market.next_step != self._awaited_step:
            self._awaited_step = market.next_step
            self.agenda.at(market.next_step, self.tick)
        for page in batch.sessions:
            if page is not batch.sessions[0]:
                for callback in self.on_new_session:
                    callback(page.session)
            for user, runs in page.reports.items():
                for recipient in self.recipients.get(user, ()):
                    for run in runs:
                        recipient(page.session, run.count, run.data)
            if page.updates:
                updates: list[Update] = [
                    _decode_update(each) for run in page.updates for each in _payloads(run.data, 2)
                ]
                for listener in self.listeners:
                    listener(updates)
