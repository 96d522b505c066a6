"""The market-data subscriber."""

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
from bursa_client.marketdata.feed_handler import FeedHandler, Transport
from bursa_client.marketdata.snapshots import Snapshot
from bursa_protocol import Address, Update
from bursa_protocol.message import to_datetime


def subscribe(
    address: Addresses = "127.0.0.1:7102",
    *,
    interface: str | None = None,
    on_update: Callable[[Update | Snapshot], object] | None = None,
    max_backlog: int = 200_000,
    transport: Transport = "auto",
) -> PendingConnection["Subscriber"]:
    """Joins the feed whose snapshot service is at `address`. Use it with `async with`, or await it.

    `interface` is the address of the interface to join the group on; by default, the one that
    reaches the server. `on_update`, if given, gets each update in place of iteration, when the
    books have just taken it in. It may be an `async def`. `transport` is "udp", "tcp", or "auto":
    datagrams while they come and TCP while they do not.
    """
    if transport not in get_args(Transport):
        raise ValueError(f"transport is 'auto', 'udp' or 'tcp', not {transport!r}")
    mailbox = Dispatcher(max_backlog, on_update)
    subscriber = Subscriber(parse_addresses(address), interface, mailbox, transport)
    return PendingConnection(subscriber, subscriber._start)


class Subscriber:
    """Keeps the series' `books` and the `spreads` up to date by itself. Iterate over it with
    `async for` to see each update; the books do not wait for that, so they may be ahead of it."""

    def __init__(
        self,
        addresses: list[list[Address]],
        interface: str | None,
        mailbox: Dispatcher[Update | Snapshot],
        transport: Transport = "auto",
    ) -> None:
        books: dict[str, Book] = {}
        self.books: Mapping[str, Book] = MappingProxyType(books)
        spreads: dict[str, SpreadBook] = {}
        self.spreads: Mapping[str, SpreadBook] = MappingProxyType(spreads)
        self._mailbox = mailbox
        self._followers = [
            FeedHandler(each, interface, transport, books, spreads, mailbox) for each in addresses
        ]
        self._tasks: list[asyncio.Task[None]] = []
        mailbox.on_close = self._end

    def __repr__(self) -> str:
        state = "closed" if self._mailbox.closed else "stale" if self.stale else "live"
        return (
            f"<Subscriber, {state}: {len(self.books)} series at {self.now:%Y-%m-%d %H:%M:%S} UTC>"
        )

    @property
    def stale(self) -> bool:
        """True while messages are known to be missing, or the feed has gone silent."""
        return any(follower.is_stale() for follower in self._followers)

    @property
    def now(self) -> dt.datetime:
        """The market's time, from the last that was heard and the speed of its clock."""
        return to_datetime(max(follower.now() for follower in self._followers))

    @property
    def day(self) -> dt.date:
        """The trading day that the feed has reached. It may begin on the evening before."""
        return dt.date.fromisoformat(max(each.sequencer.frontier[0] for each in self._followers))

    @property
    def transport(self) -> Literal["udp", "tcp"]:
        """How the feed comes now: "tcp" if that of any partition does."""
        return "tcp" if any(follower.streams for follower in self._followers) else "udp"

    async def earlier(self) -> AsyncIterator[Update]:
        """This session's updates from before the latest `Snapshot`, partition by partition.

        They begin at the oldest that the server still holds, and do not touch the books.
        """
        for updates in [follower.earlier() for follower in self._followers]:
            async with aclosing(updates):
                async for update in updates:
                    yield update

    def updates(self, *, backlog: bool = True) -> Reader[Update | Snapshot]:
        """A queue of its own, which takes no update away from any other reader.

        With `backlog` it begins with those that `async for` over the subscriber has not taken.
        """
        return self._mailbox.reader(backlog)

    async def wait_for(self, condition: Callable[[], object]) -> None:
        """Returns once `condition()` is true. It is tried again after each datagram."""
        await self._mailbox.until(condition)

    async def sync(self) -> None:
        """Returns once the books hold everything that the exchange had published at the call."""
        for follower in self._followers:
            await self._sync(follower)
        await self._mailbox.catch_up()

    async def close(self) -> None:
        self._mailbox.close()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        # One that was joining may have opened its sockets since.
        self._end()
        await self._mailbox.finish()

    def __aiter__(self) -> AsyncIterator[Update | Snapshot]:
        return aiter(self._mailbox.plain)

    async def __anext__(self) -> Update | Snapshot:
        return await anext(self._mailbox.plain)

    async def _start(self) -> None:
        for follower in self._followers:
            await follower.join()
            self._tasks.append(asyncio.create_task(self._keep(follower)))
        await self.wait_for(lambda: not self.stale)
        self._mailbox.returning()

    def _end(self) -> None:
        for task in self._tasks:
            task.cancel()
        for follower in self._followers:
            follower.close()

    async def _keep(self, follower: FeedHandler) -> None:
        try:
            await follower.run()
        except Exception as error:
            self._mailbox.close(error)

    async def _sync(self, follower: FeedHandler) -> None:
        target = await follower.join(snapshot=False)
        await self.wait_for(lambda: (follower.sequencer.position or ("", 0)) >= target)
