"""The client library for plain scripts and notebooks, in which each call waits for its answer.

A background thread keeps the connection, the books and the portfolio up to date while the program
computes. Any thread may call the functions and methods here, even a thread that runs an event loop,
as a notebook's does.
"""

import asyncio
import datetime as dt
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, Generic, Literal, Self, TypeVar, Unpack, cast

from bursa_client.arguments import Addresses, Price
from bursa_client.connecting import raise_or_log
from bursa_client.delivery.reader import Reader
from bursa_client.errors import BursaClientError
from bursa_client.loop_thread import ThreadMappingProxy, ThreadProxy, call, wait
from bursa_client.marketdata import settlements, subscriber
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
    SettlementRecord,
    Side,
    Suspended,
    Update,
)

__all__ = ["Session", "Subscriber", "connect", "fetch_settlements", "subscribe"]

_M = TypeVar("_M")
_C = TypeVar("_C", session.Session, subscriber.Subscriber)


def connect(address: Addresses, user: str, password: str, **options: Any) -> "Session":
    """Logs in, and returns a session. Use the session in a `with` block, or close it yourself.

    This takes the same options and raises the same errors as `bursa_client.connect`, except that
    `on_report` raises TypeError. Iterate over the session or call `take()` instead.
    """
    _refuse_callback(options, "on_report")
    return Session(wait(lambda: session.connect(address, user, password, **options)))


def subscribe(address: Addresses = "127.0.0.1:7102", **options: Any) -> "Subscriber":
    """Joins the feed, and returns a subscriber once its books are complete.

    Use the subscriber in a `with` block, or close it yourself. This takes the same options and
    raises the same errors as `bursa_client.subscribe`, except that `on_update` raises TypeError.
    Iterate over the subscriber or call `take()` instead.
    """
    _refuse_callback(options, "on_update")
    return Subscriber(wait(lambda: subscriber.subscribe(address, **options)))


def fetch_settlements(
    address: Addresses = "127.0.0.1:7102",
    first: dt.date | str | None = None,
    last: dt.date | str | None = None,
    *,
    replaced: bool = False,
) -> list[SettlementRecord]:
    """Returns past settlement prices. See `bursa_client.fetch_settlements`."""
    return wait(lambda: settlements.fetch_settlements(address, first, last, replaced=replaced))


def _refuse_callback(options: dict[str, Any], callback: str) -> None:
    if options.get(callback) is not None:
        raise TypeError(f"{callback} would run on the library's thread: iterate, or call take()")


class _BlockingClient(Generic[_C, _M]):
    """The methods that a blocking session and a blocking subscriber have in common."""

    def __init__(self, inner: _C) -> None:
        self._inner: _C = inner
        self._reader = cast(Reader[_M], inner._dispatcher.default_reader)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        try:
            self.close()
        except BursaClientError as close_error:
            raise_or_log(error, close_error)

    def __repr__(self) -> str:
        return call(repr, self._inner)

    def __iter__(self) -> Iterator[_M]:
        """Yields each message, and blocks while there is none. It ends after `close()`.

        Raises BacklogError if messages were dropped, and DisconnectedError if the connection is
        lost for good.
        """
        while (message := wait(lambda: anext(self._reader, None))) is not None:
            yield message

    def take(self) -> list[_M]:
        """Returns the messages that have arrived and have not been read yet, without waiting.

        Raises BacklogError if messages were dropped since the last read. The next call then returns
        the messages that were kept.
        """
        return call(self._reader.take)

    def sync(self) -> None:
        """Blocks until every message that the exchange had produced before the call has arrived.

        Raises DisconnectedError if the exchange cannot be asked.
        """
        wait(self._inner.sync)

    def wait_for(self, condition: Callable[[], object], timeout_s: float | None = None) -> None:
        """Blocks until `condition()` is true. Raises TimeoutError after `timeout_s` seconds.

        The condition runs on the library's thread whenever messages have arrived. It may read books
        and portfolios, but a call that waits raises RuntimeError there. Raises DisconnectedError if
        the connection ends first.
        """
        wait(lambda: asyncio.wait_for(self._inner.wait_for(condition), timeout_s))

    def close(self) -> None:
        """Closes the connection. Messages that have already arrived can still be read.

        A session first waits for outstanding answers, and raises DisconnectedError if one is
        missing. See `bursa_client.Session.close`.
        """
        wait(self._inner.close)


class Session(_BlockingClient[session.Session, Report]):
    """A logged-in user, like `bursa_client.Session`, whose methods wait for the exchange's answer.

    A request raises RejectedError if the exchange does not execute it, and DisconnectedError if the
    session has ended. An argument that cannot be sent raises TypeError, ValueError or
    OverflowError. Iterate over the session with `for` to get every report.
    """

    @property
    def portfolio(self) -> Portfolio:
        """The user's live orders, positions and profit. They may change between two readings."""
        return cast(Portfolio, ThreadProxy(self._inner.portfolio))

    @property
    def user(self) -> str:
        """The user's name, as the exchange spells it."""
        return self._inner.user

    @property
    def connected(self) -> bool:
        """Whether the connection is up. While it is down, a request blocks until it is back."""
        return self._inner.connected

    @property
    def bookmark(self) -> str:
        """The position after the last report received. Pass it to `connect` to resume there."""
        return call(lambda: self._inner.bookmark)

    def buy(
        self, symbol: str, qty: int, price: Price | None = None, **terms: Unpack[Terms]
    ) -> Accepted:
        """Enters a buy order, and returns its `Accepted` report. See `order` for the details."""
        return self.order(symbol, Side.BUY, qty, price, **terms)

    def sell(
        self, symbol: str, qty: int, price: Price | None = None, **terms: Unpack[Terms]
    ) -> Accepted:
        """Enters a sell order, and returns its `Accepted` report. See `order` for the details."""
        return self.order(symbol, Side.SELL, qty, price, **terms)

    def order(
        self,
        symbol: str,
        side: Side | Literal["buy", "sell"],
        qty: int,
        price: Price | None = None,
        **terms: Unpack[Terms],
    ) -> Accepted:
        """Enters an order, and returns its `Accepted` report, whose `id` identifies the order.

        `price` is a Decimal, a string or an int. Leave it out only with `type="market"` or
        `type="unpriced"`. `Terms` lists the keyword arguments. If Ctrl-C interrupts the call, the
        order is cancelled, because the program would never learn its id.
        """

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
        """Cancels what is left of the order with the id `order`, and returns the report."""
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
        """Changes an order, and returns the report. An argument left as None is not changed.

        `qty` is the new total, including fills. If that much is already filled, the order is
        cancelled and the report is a `Cancelled`. `stop` or `touch` is the new trigger price of an
        order that has not been triggered.
        """
        return wait(
            lambda: self._inner.amend(symbol, order, qty=qty, price=price, stop=stop, touch=touch)
        )

    def suspend(self, symbol: str, order: int) -> Suspended:
        """Takes an order out of the book until `resume` is called, and returns the report."""
        return wait(lambda: self._inner.suspend(symbol, order))

    def resume(self, symbol: str, order: int) -> Resumed:
        """Puts a suspended order back in the book, and returns the report."""
        return wait(lambda: self._inner.resume(symbol, order))

    def cancel_all(self, symbol: str = "", *, account: str = "") -> int:
        """Cancels the user's orders, or those of one symbol or account, and returns how many."""
        return wait(lambda: self._inner.cancel_all(symbol, account=account))

    def open_orders(self, symbol: str = "") -> list[OpenOrder]:
        """Asks the exchange for the user's live orders, in one symbol or in all."""
        return wait(lambda: self._inner.open_orders(symbol))

    def positions(self, symbol: str = "", *, closed: bool = False) -> list[Position]:
        """Asks the exchange for the positions of the user's accounts, in one symbol or in all."""
        return wait(lambda: self._inner.positions(symbol, closed=closed))

    def balances(self) -> list[Balance]:
        """Asks the exchange for the balance of each of the user's accounts, in each partition."""
        return wait(self._inner.balances)

    def products(self) -> list[Product]:
        """Asks the exchange for its products, each with its currency and time zone."""
        return wait(self._inner.products)


class Subscriber(_BlockingClient[subscriber.Subscriber, Update | Snapshot]):
    """Follows the market like `bursa_client.Subscriber`, but needs no `await`.

    The books are updated in the background, so they may change between two lines of the program.
    Iterate over the subscriber with `for` to get every update.
    """

    @property
    def books(self) -> Mapping[str, Book]:
        """The book of each listed series, by symbol."""
        return ThreadMappingProxy(self._inner.books)

    @property
    def spreads(self) -> Mapping[str, SpreadBook]:
        """The book of each listed calendar spread, by symbol."""
        return ThreadMappingProxy(self._inner.spreads)

    @property
    def stale(self) -> bool:
        """Whether the books cannot be trusted: updates are missing, or the feed is silent."""
        return call(lambda: self._inner.stale)

    @property
    def now(self) -> dt.datetime:
        """The market's current time, in UTC."""
        return call(lambda: self._inner.now)

    @property
    def day(self) -> dt.date:
        """The trading day that the feed has reached. It may begin on the evening before."""
        return call(lambda: self._inner.day)

    @property
    def transport(self) -> Literal["udp", "tcp"]:
        """How the feed currently arrives. It is "tcp" if any partition's feed comes over TCP."""
        return call(lambda: self._inner.transport)

    def earlier(self) -> list[Update]:
        """Fetches this trading day's updates from before the latest `Snapshot`.

        The list begins at the oldest update that the server still holds, and the books are not
        affected. Raises DisconnectedError if the server cannot send the updates.
        """

        async def gather() -> list[Update]:
            return [update async for update in self._inner.earlier()]

        return wait(gather)
