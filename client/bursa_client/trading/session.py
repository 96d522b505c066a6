"""The trading connection."""

import asyncio
import contextlib
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any, Final, Literal, Unpack

from bursa_client.arguments import (
    Addresses,
    Price,
    checked_text,
    optional_int,
    optional_units,
    parse_addresses,
    to_code,
    to_int,
    to_units,
)
from bursa_client.connecting import PendingConnection
from bursa_client.delivery.dispatcher import CLOSE_TIMEOUT_S, Dispatcher
from bursa_client.delivery.reader import Reader
from bursa_client.errors import DisconnectedError
from bursa_client.terms import Terms, wire_terms
from bursa_client.trading.connection import ConnectOptions
from bursa_client.trading.pending import Pending, Recorded
from bursa_client.trading.portfolio import Portfolio
from bursa_client.trading.router import Router
from bursa_protocol import (
    Accepted,
    Amend,
    Amended,
    Balance,
    Cancel,
    Cancelled,
    NewOrder,
    OpenOrder,
    Position,
    Product,
    Report,
    Request,
    Resume,
    Resumed,
    Side,
    Suspend,
    Suspended,
    Topic,
)

_NEW_ORDER: Final = NewOrder.__struct_config__.tag
_AMEND: Final = Amend.__struct_config__.tag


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
    max_delay_s: float | None = None,
    observe: bool = False,
    portfolio: bool = True,
) -> PendingConnection["Session"]:
    """Logs in. Use it with `async with`, or await it.

    Reports start with the next one made, or at `sequence` of `session` (blank: the current one),
    or at a `bookmark` that an earlier session gave.
    A lost connection is made again for up to `reconnect_s` seconds, or for ever if that is None.
    `on_report`, if given, gets each report in place of iteration. It may be an `async def`.
    A new order that cannot go out within `max_delay_s` is rejected instead.
    With `observe` the session only reads and asks, and leaves the user's own connection alone.
    Without `portfolio` it does not fetch and keep the user's orders and positions.
    """
    groups = parse_addresses(address)
    sequence = to_int(sequence)
    if len(groups) > 1 and sequence > 1:
        raise ValueError("each partition numbers its own reports, so use a bookmark")
    if sequence < 0:
        raise ValueError(f"sequence must be 0 or more, not {sequence}")
    if max_delay_s is not None and not max_delay_s > 0:
        raise ValueError(f"max_delay_s must be above 0, not {max_delay_s}")
    starts = (
        _read_bookmark(bookmark, len(groups)) if bookmark else [(session, sequence)] * len(groups)
    )
    delay_s = None if max_delay_s is None else float(max_delay_s)
    options = ConnectOptions(user, password, tls, bool(observe), portfolio, reconnect_s, delay_s)
    mailbox = Dispatcher(max_backlog, on_report)
    router = Router(list(zip(groups, starts, strict=True)), options, mailbox)
    trader = Session(router, mailbox, options)
    return PendingConnection(trader, trader._start)


def _read_bookmark(bookmark: str, partitions: int) -> list[tuple[str, int]]:
    places = [place.partition(":") for place in bookmark.split(";")]
    if len(places) != partitions or not all(sequence.isdecimal() for _, _, sequence in places):
        raise ValueError(f"{bookmark!r} is not a bookmark of {partitions} partition(s)")
    return [(session, int(sequence)) for session, _, sequence in places]


class Session:
    """A logged-in user. Iterate over it with `async for` to get every report, once and in order.

    A request is sent when its method is called, and a call that raises has sent nothing. Awaiting
    the result gives its answer, or raises RejectedError.
    """

    def __init__(
        self, router: Router, mailbox: Dispatcher[Report], options: ConnectOptions
    ) -> None:
        self._router = router
        self._links = router.links
        self._mailbox = mailbox
        self._portfolio = Portfolio(router.links, options.portfolio)
        self._observes = options.observe
        self._tasks: list[asyncio.Task[None]] = []
        # The requests that the session's end left unanswered, in words, until `close` has said so.
        self._lost = ""
        mailbox.on_close = self._end

    def __repr__(self) -> str:
        live = "observing" if self._observes else "connected"
        state = "closed" if self._mailbox.closed else live if self.connected else "reconnecting"
        waiting = f", {self.unanswered:,} unanswered" if self.unanswered else ""
        return f"<Session {self.user}, {state}{waiting}: {self._portfolio._summary()}>"

    @property
    def user(self) -> str:
        """As the exchange spells it, and so as reports have it."""
        return self._links[0].inbox.user

    @property
    def portfolio(self) -> Portfolio:
        """The user's live orders, positions and profit, kept up to date from its reports."""
        return self._portfolio

    @property
    def connected(self) -> bool:
        """While it is not, requests wait, and are sent when the connection is back."""
        return all(link.ready for link in self._links)

    @property
    def unanswered(self) -> int:
        return sum(len(link.outbox.unanswered) for link in self._links)

    @property
    def bookmark(self) -> str:
        """The place after the last report that `on_report` got, or else that was received."""
        return ";".join(link.inbox.bookmark() for link in self._links)

    @property
    def next_id(self) -> int:
        """The id of the next request. The session's own queries may take it at any `await`."""
        return self._router.next_id

    def send(self, request: Request) -> Pending[Any]:
        """For a program that records each request before it goes out. Its id is `next_id`."""
        if request.id != self._router.next_id:
            raise ValueError(f"the next request's id is {self._router.next_id}, not {request.id}")
        if not request.symbol:
            raise ValueError("the request needs a symbol, which picks its partition")
        return self._router.send(request.symbol, request, Recorded)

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
        """An order that is still waiting for a connection is withdrawn without being sent."""
        order = order if type(order) is int else to_int(order)
        return self._router.send(symbol, Cancel(self._router.next_id, symbol, order))

    def amend(
        self,
        symbol: str,
        order: int,
        *,
        qty: int | None = None,
        price: Price | None = None,
        stop: Price | None = None,
        touch: Price | None = None,
    ) -> Pending[Amended | Cancelled]:
        """`qty` is the new total, fills included: at or below what is filled, it cancels.

        `stop` or `touch` is a waiting order's new trigger.
        """
        fields = [to_int(order), optional_int(qty), optional_units(price)]
        # An older server rejects a field that it does not know, even an empty one.
        if stop is not None or touch is not None:
            fields += [optional_units(stop), optional_units(touch)]
        return self._router.send(symbol, (_AMEND, self._router.next_id, symbol, *fields))

    def suspend(self, symbol: str, order: int) -> Pending[Suspended]:
        return self._router.send(symbol, Suspend(self._router.next_id, symbol, to_int(order)))

    def resume(self, symbol: str, order: int) -> Pending[Resumed]:
        return self._router.send(symbol, Resume(self._router.next_id, symbol, to_int(order)))

    async def cancel_all(self, symbol: str = "", *, account: str = "") -> int:
        """Cancels the user's orders, or those of one symbol or account. Returns how many."""
        return await self._router.cancel_all(symbol or "", checked_text(account))

    async def open_orders(self, symbol: str = "") -> list[OpenOrder]:
        return await self._router.query(Topic.ORDERS, symbol)

    async def positions(self, symbol: str = "") -> list[Position]:
        return await self._router.query(Topic.POSITIONS, symbol)

    async def balances(self) -> list[Balance]:
        """One for each account, in each partition."""
        return await self._router.query(Topic.BALANCES)

    async def products(self) -> list[Product]:
        """Each with its partition's currency and time zone."""
        return await self._router.query(Topic.PRODUCTS)

    async def last_ids(self) -> dict[str, int]:
        """By symbol; "" is for requests that name none. The session numbers its requests itself."""
        return {item.symbol: item.last_id for item in await self._router.query(Topic.LAST_IDS)}

    def reports(self, *, backlog: bool = True) -> Reader[Report]:
        """A queue of its own, which takes no report away from any other reader.

        With `backlog` it begins with those that `async for` over the session has not taken.
        """
        return self._mailbox.reader(backlog)

    def flush(self) -> None:
        """Writes the end of a long burst now, which otherwise goes out at the next `await`."""
        for link in self._links:
            link.outbox.check_thread()
            link.outbox.flush()

    async def drain(self, unanswered: int = 0) -> None:
        """Waits until no more than that many requests await their answer."""
        self.flush()
        await self._mailbox.until(lambda: self.unanswered <= unanswered or self._mailbox.closed)
        if self._mailbox.closed:
            raise self._mailbox.error()

    async def sync(self) -> None:
        """Returns once every report that the exchange had made at the call has been delivered."""
        await self._router.sync()
        await self._mailbox.catch_up()
        # The tasks that were waiting for those reports get their turn first.
        await asyncio.sleep(0)
        if self._mailbox.failure is not None:
            raise self._mailbox.failure

    async def wait_for(self, condition: Callable[[], object]) -> None:
        """Returns once `condition()` is true. It is tried again whenever reports have come."""
        await self._mailbox.until(condition)

    async def close(self) -> None:
        """Logs out. Orders stay, unless the user is set to cancel on disconnect.

        Raises DisconnectedError if a request is left unanswered, and the program has not been told.
        """
        mailbox = self._mailbox
        try:
            await mailbox.catch_up(CLOSE_TIMEOUT_S)
            if mailbox.callback is not None:
                mailbox.callback.is_leaving = True
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(CLOSE_TIMEOUT_S):
                    await asyncio.gather(*(link.log_out() for link in self._links))
        finally:
            mailbox.close()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        lost, self._lost = self._lost, ""
        try:
            await mailbox.finish()
        finally:
            if lost and not mailbox.has_told():
                cause = mailbox.failure or f"no answer came within {CLOSE_TIMEOUT_S} seconds"
                raise DisconnectedError(f"{lost}: {cause}") from mailbox.failure

    def __aiter__(self) -> AsyncIterator[Report]:
        return aiter(self._mailbox.plain)

    async def __anext__(self) -> Report:
        return await anext(self._mailbox.plain)

    async def _start(self) -> None:
        for link in self._links:
            link.outbox.start()
            self._keep(link.run)
        await self._mailbox.until(lambda: self.connected)
        await self._router.start()
        self._keep(self._router.keep_informed)
        self._mailbox.returning()

    def _keep(self, duty: Callable[[], Awaitable[None]]) -> None:
        async def run() -> None:
            try:
                await duty()
            except Exception as error:
                self._mailbox.close(error)
            except asyncio.CancelledError:
                # As when the loop ends. No request may then be left to wait for ever.
                self._mailbox.close()
                raise

        self._tasks.append(asyncio.create_task(run()))

    def _end(self) -> None:
        losses = [link.outbox.abandon(self._mailbox.error()) for link in self._links]
        self._lost = "; ".join(filter(None, losses))
        for task in self._tasks:
            task.cancel()

    def _order(
        self, symbol: str, side: int, qty: int, price: Price | None, terms: Terms
    ) -> Pending[Accepted]:
        router = self._router
        qty = qty if type(qty) is int else to_int(qty)
        units = None if price is None else to_units(price)
        fields = (_NEW_ORDER, router.next_id, symbol, side, qty, units)
        return router.send(symbol, fields + wire_terms(terms) if terms else fields)
