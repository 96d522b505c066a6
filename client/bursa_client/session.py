"""The trading connection."""

import asyncio
import contextlib
import functools
import operator
import ssl
from collections.abc import AsyncIterator, Callable
from typing import Any, Final, Literal, Unpack

import msgspec

from bursa_client.addresses import Addresses, partitions
from bursa_client.errors import RejectedError
from bursa_client.link import Credentials, Link
from bursa_client.mailbox import Mailbox
from bursa_client.opening import Opening
from bursa_client.pending import Pending
from bursa_client.terms import (
    Price,
    Terms,
    checked_name,
    conditions,
    optional_units,
    to_code,
    to_units,
    whole,
)
from bursa_protocol import (
    Accepted,
    Amend,
    Amended,
    Balance,
    Cancel,
    CancelAll,
    Cancelled,
    Duplicate,
    NewOrder,
    OpenOrder,
    Position,
    Query,
    Reason,
    Report,
    Resume,
    Resumed,
    Side,
    Suspend,
    Suspended,
    Symbol,
    Topic,
)

_NEW_ORDER: Final = NewOrder.__struct_config__.tag
_RATE_PAUSE_S: Final = 0.1
_encode: Final = msgspec.msgpack.Encoder().encode


def connect(
    address: Addresses,
    user: str,
    password: str,
    *,
    tls: ssl.SSLContext | None = None,
    session: str = "",
    sequence: int = 0,
    bookmark: str = "",
    reconnect_s: float | None = 300,
    on_report: Callable[[Report], object] | None = None,
    max_backlog: int = 1_000_000,
) -> Opening["Session"]:
    """Logs in. Use it with `async with`, or await it.

    Reports start with the next one made, or at `sequence` of `session` (blank: the current one),
    or at a `bookmark` that an earlier session gave.
    A lost connection is made again for up to `reconnect_s` seconds, or for ever if that is None.
    `on_report`, if given, gets each report in place of iteration.
    """
    groups = partitions(address)
    if len(groups) > 1 and sequence > 1:
        raise ValueError("each partition numbers its own reports, so use a bookmark")
    if sequence < 0:
        raise ValueError(f"sequence must be 0 or more, not {sequence}")
    mailbox = Mailbox(max_backlog, on_report)
    credentials = Credentials(user, password, tls)
    starts = (
        _read_bookmark(bookmark, len(groups)) if bookmark else [(session, sequence)] * len(groups)
    )
    links = [
        Link(group, credentials, mailbox, *at) for group, at in zip(groups, starts, strict=True)
    ]
    trader = Session(links, mailbox)
    return Opening(trader, functools.partial(trader._start, reconnect_s))


def _read_bookmark(bookmark: str, partitions: int) -> list[tuple[str, int]]:
    places = [place.partition(":") for place in bookmark.split(";")]
    if len(places) != partitions or not all(sequence.isdecimal() for _, _, sequence in places):
        raise ValueError(f"{bookmark!r} is not a bookmark of {partitions} partition(s)")
    return [(session, int(sequence)) for session, _, sequence in places]


class Session:
    """A logged-in user. Iterate over it with `async for` to get every report, once and in order.

    A request is sent when its method is called. Awaiting the result gives its answer, or raises
    RejectedError.
    """

    def __init__(self, links: list[Link], mailbox: Mailbox[Report]) -> None:
        self._links = links
        self._mailbox = mailbox
        self._by_root: dict[str, Link] = {}
        self._by_symbol: dict[str, Link] = {}
        self._tasks: list[asyncio.Task[None]] = []
        self._last_id = 0
        self._routed_at = 0

    @property
    def connected(self) -> bool:
        """While it is not, requests wait, and are sent when the connection is back."""
        return all(link.ready for link in self._links)

    @property
    def unanswered(self) -> int:
        return sum(len(link.unanswered) for link in self._links)

    @property
    def bookmark(self) -> str:
        """The place after the last report received, in every partition, for `connect`."""
        return ";".join(f"{link.session}:{link.sequence}" for link in self._links)

    def buy(
        self, symbol: str, qty: int, price: Price | None = None, **terms: Unpack[Terms]
    ) -> Pending[Accepted]:
        return self._order(symbol, 1, qty, price, terms)

    def sell(
        self, symbol: str, qty: int, price: Price | None = None, **terms: Unpack[Terms]
    ) -> Pending[Accepted]:
        return self._order(symbol, 2, qty, price, terms)

    def order(
        self,
        symbol: str,
        side: Side | Literal["buy", "sell"],
        qty: int,
        price: Price | None = None,
        **terms: Unpack[Terms],
    ) -> Pending[Accepted]:
        return self._order(symbol, to_code(Side, side), qty, price, terms)

    def cancel(self, symbol: str, order: int) -> Pending[Cancelled]:
        return self._send(symbol, Cancel(self._last_id + 1, symbol, operator.index(order)))

    def amend(
        self, symbol: str, order: int, *, qty: int | None = None, price: Price | None = None
    ) -> Pending[Amended | Cancelled]:
        """`qty` is the new total, fills included: at or below what is filled, it cancels."""
        changes = (whole(qty), optional_units(price))
        request = Amend(self._last_id + 1, symbol, operator.index(order), *changes)
        return self._send(symbol, request)

    def suspend(self, symbol: str, order: int) -> Pending[Suspended]:
        return self._send(symbol, Suspend(self._last_id + 1, symbol, operator.index(order)))

    def resume(self, symbol: str, order: int) -> Pending[Resumed]:
        return self._send(symbol, Resume(self._last_id + 1, symbol, operator.index(order)))

    async def cancel_all(self, symbol: str = "", *, account: str = "") -> int:
        """Cancels the user's orders, or those of one symbol or account. Returns how many."""
        sent = [
            self._send(symbol, CancelAll(self._last_id + 1, symbol, checked_name(account)), link)
            for link in self._scope(symbol)
        ]
        return sum([(await pending).count for pending in sent])

    async def open_orders(self, symbol: str = "") -> list[OpenOrder]:
        return await self._query(Topic.ORDERS, symbol)

    async def positions(self, symbol: str = "") -> list[Position]:
        return await self._query(Topic.POSITIONS, symbol)

    async def balances(self) -> list[Balance]:
        """One for each account, in each partition."""
        return await self._query(Topic.BALANCES, "")

    async def last_ids(self) -> dict[str, int]:
        """By symbol; "" is for requests that name none. The session numbers its requests itself."""
        return {item.symbol: item.last_id for item in await self._query(Topic.LAST_IDS, "")}

    async def drain(self, unanswered: int = 0) -> None:
        """Waits until no more than that many requests await their answer."""
        for link in self._links:
            link.flush()
        await self._mailbox.until(lambda: self.unanswered <= unanswered or self._mailbox.closed)
        if self._mailbox.closed:
            raise self._mailbox.error()

    async def close(self) -> None:
        """Logs out. Orders stay, unless the user is set to cancel on disconnect."""
        try:
            if not self._mailbox.closed:
                await asyncio.gather(*(link.log_out() for link in self._links))
        finally:
            self._end(None)
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def __aiter__(self) -> AsyncIterator[Report]:
        return self._mailbox

    async def __anext__(self) -> Report:
        return await anext(self._mailbox)

    async def _start(self, reconnect_s: float | None) -> None:
        self._tasks = [asyncio.create_task(self._keep(link, reconnect_s)) for link in self._links]
        await self._mailbox.until(lambda: self.connected)
        for link in self._links:
            last_ids = await self._ask_at_start(link, Topic.LAST_IDS)
            self._last_id = max(self._last_id, *(item.last_id for item in last_ids))
        if len(self._links) > 1:
            await self._learn_routes()
            self._tasks.append(asyncio.create_task(self._keep_routes()))

    async def _learn_routes(self) -> None:
        self._routed_at = self._logins()
        by_root: dict[str, Link] = {}
        for link in self._links:
            for product in await self._ask_at_start(link, Topic.PRODUCTS):
                by_root.setdefault(product.root, link)
        self._by_root = by_root
        self._by_symbol.clear()

    async def _keep_routes(self) -> None:
        """A server's products change only when it restarts or is replaced."""
        while True:
            await self._mailbox.until(lambda: self._logins() != self._routed_at)
            await self._learn_routes()

    def _logins(self) -> int:
        return sum(link.logins for link in self._links)

    async def _ask_at_start(self, link: Link, topic: Topic) -> list[Any]:
        while True:
            try:
                return await self._items_of(self._ask(link, topic, ""))
            except RejectedError as error:
                if isinstance(error.report, Duplicate):
                    self._last_id = max(self._last_id, error.report.last_id)
                elif error.report.reason is Reason.RATE:
                    await asyncio.sleep(_RATE_PAUSE_S)
                else:
                    raise

    async def _keep(self, link: Link, reconnect_s: float | None) -> None:
        try:
            await link.run(reconnect_s)
        except Exception as error:
            self._end(error)

    def _end(self, failure: Exception | None) -> None:
        self._mailbox.close(failure)
        for link in self._links:
            link.abandon(self._mailbox.error())
        for task in self._tasks:
            task.cancel()

    def _order(
        self, symbol: str, side: int, qty: int, price: Price | None, terms: Terms
    ) -> Pending[Accepted]:
        units = None if price is None else to_units(price)
        fields = (_NEW_ORDER, self._last_id + 1, symbol, side, operator.index(qty), units)
        return self._send(symbol, fields + conditions(terms) if terms else fields)

    def _send(self, symbol: str, request: object, link: Link | None = None) -> Pending[Any]:
        link = link or self._by_symbol.get(symbol) or self._route(symbol)
        pending = link.send(self._last_id + 1, symbol, _encode(request))
        self._last_id += 1
        return pending

    def _route(self, symbol: str) -> Link:
        """A symbol that no partition has goes to the first, which rejects it."""
        link = self._links[0]
        checked_name(symbol)
        with contextlib.suppress(ValueError):
            link = self._by_root.get(Symbol.parse(symbol).root, link)
        if len(self._by_symbol) < 10_000:
            self._by_symbol[symbol] = link
        return link

    def _scope(self, symbol: str) -> list[Link]:
        return [self._route(symbol)] if symbol else self._links

    async def _query(self, topic: Topic, symbol: str) -> list[Any]:
        sent = [self._ask(link, topic, symbol) for link in self._scope(symbol)]
        return [item for pending in sent for item in await self._items_of(pending)]

    def _ask(self, link: Link, topic: Topic, symbol: str) -> Pending[Any]:
        pending = self._send(symbol, Query(self._last_id + 1, symbol, topic), link)
        pending._items = []
        return pending

    async def _items_of(self, pending: Pending[Any]) -> list[Any]:
        await pending
        return pending._items or []
