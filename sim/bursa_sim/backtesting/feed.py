"""A backtest's market data subscriber, whose updates are delayed but never lost."""

import asyncio
import datetime as dt
from functools import partial
from types import MappingProxyType
from typing import Final

from bursa_client import Book, Snapshot, SpreadBook, Subscriber
from bursa_client.delivery.dispatcher import Dispatcher
from bursa_client.marketdata.book_builder import BookBuilder
from bursa_protocol import Definition, EventEnded
from bursa_protocol.marketdata import FeedMessage
from bursa_protocol.message import to_datetime
from bursa_sim.backtesting.exchange import BacktestExchange
from bursa_sim.backtesting.latency_channel import LatencyChannel

_MAX_BACKLOG: Final = 200_000


class BacktestSubscriber(Subscriber):
    """The client library's subscriber, fed by a `LatencyChannel` in place of the network."""

    def __init__(self, exchange: BacktestExchange, channel: LatencyChannel) -> None:
        super().__init__([], None, Dispatcher(_MAX_BACKLOG, None))
        books: dict[str, Book] = {}
        self.books = MappingProxyType(books)
        spreads: dict[str, SpreadBook] = {}
        self.spreads = MappingProxyType(spreads)
        self._book_builder = BookBuilder(books, lambda: self.stale, spreads)
        self._day = exchange.session
        exchange.session_listeners.append(partial(channel.send, self._start_session))
        self._event_queue = exchange.event_queue
        self._channel = channel
        snapshot = exchange.snapshot()
        symbols = tuple(update.symbol for update in snapshot if isinstance(update, Definition))
        self._dispatcher.put(Snapshot(self._event_queue.now, symbols))
        self._receive([*snapshot, EventEnded()])
        self._dispatcher.start_callback_soon(0)
        exchange.feed_listeners.append(partial(channel.send, self._receive))

    @property
    def stale(self) -> bool:
        return self._dispatcher.closed

    @property
    def now(self) -> dt.datetime:
        return to_datetime(self._event_queue.now)

    @property
    def day(self) -> dt.date:
        return dt.date.fromisoformat(self._day)

    async def sync(self) -> None:
        """Waits until every update that has been published so far has arrived."""
        arrived = asyncio.Event()
        self._channel.send(arrived.set)
        await arrived.wait()

    def _start_session(self, session: str) -> None:
        self._day = session

    def _receive(self, messages: list[FeedMessage]) -> None:
        dispatcher = self._dispatcher
        if not dispatcher.closed:
            self._book_builder.apply_and_deliver(messages, dispatcher.put)
            dispatcher.wake()
