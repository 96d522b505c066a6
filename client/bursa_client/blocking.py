"""The library for plain scripts and notebooks: each call returns its answer.

A thread of the library's own keeps the connection, the books and the portfolio going while the
program computes. Any thread may call these, also one that runs an event loop, as a notebook's does.
"""

import asyncio
import datetime as dt
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, Generic, Literal, Self, TypeVar, Unpack, cast

from bursa_client.arguments import Addresses, Price
from bursa_client.connecting import report_beside
from bursa_client.delivery.reader import Reader
from bursa_client.errors import BursaClientError
from bursa_client.loop_thread import ThreadMappingProxy, ThreadProxy, call, wait
from bursa_client.marketdata import subscriber
from bursa_client.marketdata.book import Book, SpreadBook
from bursa_client.marketdata.snapshots import Snapshot
from bursa_client.terms import Terms
from bursa_client.trading import session
from bursa_client.trading.portfolio import Portfolio
from bursa_protocol import (
    Accepted,
    Amended,
    Balance,
    Cancelled,
    OpenOrder,
    Position,
    Product,
    Report,
    Resumed,
    Side,
    Suspended,
    Update,
)

__all__ = ["Session", "Subscriber", "connect", "subscribe"]

_M = TypeVar("_M")
_C = TypeVar("_C", session.Session, subscriber.Subscriber)


def connect(address: Addresses, user: str, password: str, **options: Any) -> "Session":
    """Logs in, with the options of `bursa_client.connect` other than `on_report`."""
    _refuse(options, "on_report")
    return Session(wait(lambda: session.connect(address, user, password, **options)))


def subscribe(address: Addresses = "127.0.0.1:7102", **options: Any) -> "Subscriber":
    """Joins the feed, with the options of `bursa_client.subscribe` other than `on_update`."""
    _refuse(options, "on_update")
    return Subscriber(wait(lambda: subscriber.subscribe(address, **options)))


def _refuse(options: dict[str, Any], callback: str) -> None:
    if options.get(callback) is not None:
        raise TypeError(f"{callback} would run on the library's thread: iterate, or call take()")


class _Connection(Generic[_C, _M]):
    def __init__(self, inner: _C) -> None:
        self._inner: _C = inner
        self._reader = cast(Reader[_M], inner._mailbox.plain)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        try:
            self.close()
        except BursaClientError as loss:
            report_beside(error, loss)

    def __repr__(self) -> str:
        return call(repr, self._inner)

    def __iter__(self) -> Iterator[_M]:
        """Each message, waiting for the next. It ends when the connection is closed."""
        while (message := wait(lambda: anext(self._reader, None))) is not None:
            yield message

    def take(self) -> list[_M]:
        """The messages that have arrived and were not read yet, without waiting."""
        return call(self._reader.take)

    def sync(self) -> None:
        wait(self._inner.sync)

    def wait_for(self, condition: Callable[[], object], timeout_s: float | None = None) -> None:
        """Raises TimeoutError after `timeout_s`. The condition is tried on the library's thread."""
        wait(lambda: asyncio.wait_for(self._inner.wait_for(condition), timeout_s))

    def close(self) -> None:
        wait(self._inner.close)


class Session(_Connection[session.Session, Report]):
    """As `bursa_client.Session`. A request raises RejectedError if it is not executed."""

    @property
    def portfolio(self) -> Portfolio:
        return cast(Portfolio, ThreadProxy(self._inner.portfolio))

    @property
    def user(self) -> str:
        return self._inner.user

    @property
    def connected(self) -> bool:
        return self._inner.connected

    @property
    def bookmark(self) -> str:
        return call(lambda: self._inner.bookmark)

    def buy(
        self, symbol: str, qty: int, price: Price | None = None, **terms: Unpack[Terms]
    ) -> Accepted:
        return self.order(symbol, Side.BUY, qty, price, **terms)

    def sell(
        self, symbol: str, qty: int, price: Price | None = None, **terms: Unpack[Terms]
    ) -> Accepted:
        return self.order(symbol, Side.SELL, qty, price, **terms)

    def order(
        self,
        symbol: str,
        side: Side | Literal["buy", "sell"],
        qty: int,
        price: Price | None = None,
        **terms: Unpack[Terms],
    ) -> Accepted:
        """If Ctrl-C interrupts it, the order is cancelled: the program never gets its id."""

        async def enter() -> Accepted:
            pending = self._inner.order(symbol, side, qty, price, **terms)
            try:
                return await pending
            except asyncio.CancelledError:
                with suppress(BursaClientError):
                    self._inner.cancel(symbol, pending.id)
                raise

        return wait(enter)

    def cancel(self, symbol: str, order: int) -> Cancelled:
        return wait(lambda: self._inner.cancel(symbol, order))

    def amend(
        self,
        symbol: str,
        order: int,
        *,
        qty: int | None = None,
        price: Price | None = None,
        stop: Price | None = None,
        touch: Price | None = None,
    ) -> Amended | Cancelled:
        return wait(
            lambda: self._inner.amend(symbol, order, qty=qty, price=price, stop=stop, touch=touch)
        )

    def suspend(self, symbol: str, order: int) -> Suspended:
        return wait(lambda: self._inner.suspend(symbol, order))

    def resume(self, symbol: str, order: int) -> Resumed:
        return wait(lambda: self._inner.resume(symbol, order))

    def cancel_all(self, symbol: str = "", *, account: str = "") -> int:
        return wait(lambda: self._inner.cancel_all(symbol, account=account))

    def open_orders(self, symbol: str = "") -> list[OpenOrder]:
        return wait(lambda: self._inner.open_orders(symbol))

    def positions(self, symbol: str = "") -> list[Position]:
        return wait(lambda: self._inner.positions(symbol))

    def balances(self) -> list[Balance]:
        return wait(self._inner.balances)

    def products(self) -> list[Product]:
        return wait(self._inner.products)


class Subscriber(_Connection[subscriber.Subscriber, Update | Snapshot]):
    """As `bursa_client.Subscriber`. Its books go on changing between two lines of the program."""

    @property
    def books(self) -> Mapping[str, Book]:
        return ThreadMappingProxy(self._inner.books)

    @property
    def spreads(self) -> Mapping[str, SpreadBook]:
        return ThreadMappingProxy(self._inner.spreads)

    @property
    def stale(self) -> bool:
        return call(lambda: self._inner.stale)

    @property
    def now(self) -> dt.datetime:
        return call(lambda: self._inner.now)

    @property
    def day(self) -> dt.date:
        return call(lambda: self._inner.day)

    @property
    def transport(self) -> Literal["udp", "tcp"]:
        return call(lambda: self._inner.transport)

    def earlier(self) -> list[Update]:
        async def gather() -> list[Update]:
            return [update async for update in self._inner.earlier()]

        return wait(gather)
