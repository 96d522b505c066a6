"""`subscribe` and `Subscriber`, the public interface for market data."""

import asyncio
import datetime as dt
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import aclosing
from types import MappingProxyType
from typing import Literal, get_args

from bursa_client.arguments import Addresses, parse_addresses
from bursa_client.connecting import PendingConnection
from bursa_client.delivery.dispatcher import Dispatcher
from bursa_client.delivery.reader import Reader
from bursa_client.marketdata.book import Book, SpreadBook
from bursa_client.marketdata.book_builder import MAX_EVENT_UPDATES
from bursa_client.marketdata.feed_handler import BookFeedHandler, TransportChoice
from bursa_client.marketdata.snapshots import Snapshot
from bursa_protocol import Address, Update
from bursa_protocol.message import to_datetime


def subscribe(
    address: Addresses = "127.0.0.1:7102",
    *,
    interface: str | None = None,
    on_update: Callable[[Update | Snapshot], object] | None = None,
    max_backlog: int = 200_000,
    transport: TransportChoice = "auto",
) -> PendingConnection["Subscriber"]:
    """Joins the market data feed, and gives a `Subscriber` once its books are complete.

    Use the result with `async with`, or await it and call `close()` yourself. The feed needs no
    login.

    `address` is the "host:port" of the server's snapshot service. Standbys and partitions are
    written as for `connect`. The options are these:

    - `interface` is the address of the network interface on which to join the multicast group. The
      default is the interface that reaches the server.
    - `on_update` is called with each update, in place of iteration, once the books include the
      whole event to which it belongs, such as an order with all its trades. It may be an
      `async def`. If it raises an exception, the subscriber ends with it.
    - `max_backlog` is how many updates may wait for the program. See `BacklogError`.
    - `transport` is "udp", "tcp" or "auto". With "auto", the subscriber uses UDP while datagrams
      arrive, and TCP while they do not.

    An invalid argument raises ValueError or TypeError. Awaiting the result raises DisconnectedError
    if the feed cannot be joined.
    """
    if transport not in get_args(TransportChoice):
        raise ValueError(f"transport must be 'auto', 'udp' or 'tcp', not {transport!r}")
    dispatcher = Dispatcher(max_backlog, on_update)
    subscriber = Subscriber(parse_addresses(address), interface, dispatcher, transport)
    return PendingConnection(subscriber, subscriber._start)


class Subscriber:
    """Follows the market data feed, and keeps the books up to date. Get it from `subscribe`.

    `books` maps the symbol of each listed series to its `Book`, and `spreads` maps that of each
    listed spread to its `SpreadBook`. The subscriber repairs gaps and reconnects by itself, and
    `stale` is true while it does.

    Iterate over the subscriber with `async for` to get each update, once and in order. The books do
    not wait for the iteration, so they may be ahead of it.
    """

    def __init__(
        self,
        addresses: list[list[Address]],
        interface: str | None,
        dispatcher: Dispatcher[Update | Snapshot],
        transport: TransportChoice = "auto",
        max_event_updates: int = MAX_EVENT_UPDATES,
    ) -> None:
        books: dict[str, Book] = {}
        self.books: Mapping[str, Book] = MappingProxyType(books)
        spreads: dict[str, SpreadBook] = {}
        self.spreads: Mapping[str, SpreadBook] = MappingProxyType(spreads)
        self._dispatcher = dispatcher
        self._handlers = [
            BookFeedHandler(
                group, interface, transport, books, spreads, dispatcher, max_event_updates
            )
            for group in addresses
        ]
        self._tasks: list[asyncio.Task[None]] = []
        dispatcher.on_close = self._on_close

    def __repr__(self) -> str:
        state = "closed" if self._dispatcher.closed else "stale" if self.stale else "live"
        return (
            f"<Subscriber, {state}: {len(self.books)} series at {self.now:%Y-%m-%d %H:%M:%S} UTC>"
        )

    @property
    def stale(self) -> bool:
        """Whether the books cannot be trusted.

        They are stale while updates are missing or the feed is silent, and after `close()`.
        """
        return any(handler.is_stale() for handler in self._handlers)

    @property
    def now(self) -> dt.datetime:
        """The market's time in UTC, estimated from the last time received and the clock's speed."""
        return to_datetime(max(handler.now() for handler in self._handlers))

    @property
    def day(self) -> dt.date:
        """The trading day that the feed has reached. It may begin on the evening before."""
        return dt.date.fromisoformat(
            max(handler.sequencer.sender_position[0] for handler in self._handlers)
        )

    @property
    def transport(self) -> Literal["udp", "tcp"]:
        """How the feed currently arrives. It is "tcp" if any partition's feed comes over TCP."""
        return "tcp" if any(handler.uses_tcp for handler in self._handlers) else "udp"

    async def earlier(self) -> AsyncIterator[Update]:
        """Yields this trading day's updates from before the latest `Snapshot`.

        They come one partition after another, and begin at the oldest update that the server still
        holds. They are not applied to the books. Raises DisconnectedError if the server cannot send
        them.
        """
        for updates in [handler.earlier() for handler in self._handlers]:
            async with aclosing(updates):
                async for update in updates:
                    yield update

    def updates(self, *, backlog: bool = True) -> Reader[Update | Snapshot]:
        """Returns a new queue of updates, which takes no update away from any other reader.

        With `backlog`, the queue starts with the updates that `async for` over the subscriber has
        not read yet. Otherwise it starts empty. It also works beside `on_update`.
        """
        return self._dispatcher.new_reader(backlog)

    async def wait_for(self, condition: Callable[[], object]) -> None:
        """Waits until `condition()` is true. The condition is tested after each datagram.

        Raises DisconnectedError, or the exception that ended the subscriber, if the subscriber ends
        first.
        """
        await self._dispatcher.wait_until(condition)

    async def sync(self) -> None:
        """Waits until the books hold everything that the exchange published before the call.

        This asks the server how far the feed has got, and raises DisconnectedError if the server
        cannot be reached.
        """
        for handler in self._handlers:
            await handler.sync()
        await self._dispatcher.catch_up()

    async def close(self) -> None:
        """Leaves the feed. The books become stale, and updates that have arrived can still be read.

        Raises BacklogError if `on_update` does not finish its remaining updates within 5 seconds.
        """
        self._dispatcher.close()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        # A handler that was in the middle of joining may have opened its sockets since the close.
        self._on_close()
        await self._dispatcher.finish()

    def __aiter__(self) -> AsyncIterator[Update | Snapshot]:
        return aiter(self._dispatcher.default_reader)

    async def __anext__(self) -> Update | Snapshot:
        return await anext(self._dispatcher.default_reader)

    async def _start(self) -> None:
        for handler in self._handlers:
            await handler.join()
            self._tasks.append(asyncio.create_task(handler.run()))
        await self.wait_for(lambda: not self.stale)
        self._dispatcher.start_callback_soon()

    def _on_close(self) -> None:
        for task in self._tasks:
            task.cancel()
        for handler in self._handlers:
            handler.close()
