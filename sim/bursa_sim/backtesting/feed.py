"""A subscriber whose updates come straight from the exchange, late but never lost."""

import asyncio
import datetime as dt
from types import MappingProxyType
from typing import Final

from bursa_client import Book, Snapshot, SpreadBook, Subscriber
from bursa_client.delivery.dispatcher import Dispatcher
from bursa_client.marketdata.book_builder import BookBuilder
from bursa_protocol import Definition, Update
from bursa_protocol.message import to_datetime
from bursa_sim.backtesting.exchange import BacktestExchange
from bursa_sim.backtesting.latency_channel import LatencyChannel

_MAX_BACKLOG: Final = 200_000


class Feed(Subscriber):
    """Its books and queues are the client library's. Only the network is gone."""

    def __init__(self, exchange: BacktestExchange, path: LatencyChannel) -> None:
        super().__init__([], None, Dispatcher(_MAX_BACKLOG, None))
        books: dict[str, Book] = {}
        self.books = MappingProxyType(books)
        spreads: dict[str, SpreadBook] = {}
        self.spreads = MappingProxyType(spreads)
        self._board = BookBuilder(books, lambda: self.stale, spreads)
        self._day = exchange.session
        exchange.on_new_session.append(lambda name: path.carry(self._turn, name))
        self._agenda = exchange.agenda
        self._path = path
        picture = exchange.picture()
        symbols = tuple(each.symbol for each in picture if isinstance(each, Definition))
        self._mailbox.put(Snapshot(self._agenda.now, symbols))
        self._receive(picture)
        self._mailbox.returning(0)
        exchange.listeners.append(lambda updates: path.carry(self._receive, updates))

    @property
    def stale(self) -> bool:
        return self._mailbox.closed

    @property
    def now(self) -> dt.datetime:
        return to_datetime(self._agenda.now)

    @property
    def day(self) -> dt.date:
        return dt.date.fromisoformat(self._day)

    async def sync(self) -> None:
        arrived = asyncio.Event()
        self._path.carry(arrived.set)
        await arrived.wait()

    def _turn(self, session: str) -> None:
        self._day = session

    def _receive(self, updates: list[Update]) -> None:
        mailbox = self._mailbox
        if not mailbox.closed:
            self._board.take_in(updates, mailbox.put)
            mailbox.wake()
