"""`connect` and `Session`, the public interface for trading."""

import asyncio
import contextlib
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any, Final, Literal, Unpack

from msgspec.structs import astuple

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
from bursa_client.trading.connection import RECONNECT_S, ConnectOptions
from bursa_client.trading.pending import Pending, PendingRawRequest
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
from bursa_protocol.requests import MAX_ACCOUNT_CHARS, OrderChange
from bursa_protocol.units import FINE, STANDARD

# The tags of the two requests that hold prices, by the scale of those prices.
_NEW_ORDER: Final = {s: NewOrder.in_scale(s).__struct_config__.tag for s in (STANDARD, FINE)}
_AMEND: Final = {s: Amend.in_scale(s).__struct_config__.tag for s in (STANDARD, FINE)}
# These are sent without their `label`, because an older server rejects even an empty one.
_CANCEL, _SUSPEND, _RESUME = (kind.__struct_config__.tag for kind in (Cancel, Suspend, Resume))


def connect(
    address: Addresses,
    user: str,
    password: str,
    *,
    tls: ssl.SSLContext | None = None,
    session: str = "",
    sequence: int = 0,
    bookmark: str = "",
    reconnect_s: float | None = RECONNECT_S,
    on_report: Callable[[Report], object] | None = None,
    max_backlog: int = 1_000_000,
    max_delay_s: float | None = None,
    observe: bool = False,
    portfolio: bool = True,
) -> PendingConnection["Session"]:
    """Logs in to the exchange, and gives a `Session`.

    Use the result with `async with`, or await it and call `close()` yourself.

    `address` is the gateway's "host:port". To add standbys, separate their addresses with commas or
    pass a list. Separate partitions with semicolons. `user` may be in any case, and `tls` encrypts
    the connection.

    By default, reports start with the next one that the exchange produces. To replay earlier ones,
    pass the `bookmark` of an earlier session. Or pass a `sequence` number within `session`, which
    names a trading day and defaults to the current one: `sequence=1` replays the whole day.

    The other options are these:

    - `reconnect_s` is how many seconds to keep trying after a lost connection. None means for ever.
    - `on_report` is called with each report, in place of iteration. It may be an `async def`. If it
      raises an exception, the session ends with that exception.
    - `max_backlog` is how many reports may wait for the program. See `BacklogError`.
    - `max_delay_s` makes the library reject a new order that cannot be sent within that time.
    - `observe` makes a session that can only read reports and make queries. An ordinary login
      replaces the user's existing connection, but an observer does not.
    - `portfolio=False` saves the work of fetching and keeping the user's orders and positions.

    An invalid argument raises ValueError or TypeError. Awaiting the result raises DisconnectedError
    if no address can be reached, LoginError if the login is refused, BookmarkError if the exchange
    does not have the requested reports, and UnsupportedError if the server is too old for
    `observe`.
    """
    if max_delay_s is not None and not max_delay_s > 0:
        raise ValueError(f"max_delay_s must be above 0, not {max_delay_s}")
    delay_s = None if max_delay_s is None else float(max_delay_s)
    options = ConnectOptions(user, password, tls, bool(observe), portfolio, reconnect_s, delay_s)
    dispatcher = Dispatcher(max_backlog, on_report)
    trader = new_session(address, options, dispatcher, bookmark, session, to_int(sequence))
    return PendingConnection(trader, trader._start)


def new_session(
    address: Addresses,
    options: ConnectOptions,
    dispatcher: Dispatcher[Report],
    bookmark: str,
    session: str,
    sequence: int,
) -> "Session":
    """Returns a session that has not logged in yet. `connect` describes the arguments."""
    groups = parse_addresses(address)
    if len(groups) > 1 and sequence > 1:
        raise ValueError("each partition numbers its own reports, so use a bookmark")
    if sequence < 0:
        raise ValueError(f"sequence must be 0 or more, not {sequence}")
    starts = (
        parse_bookmark(bookmark, len(groups)) if bookmark else [(session, sequence)] * len(groups)
    )
    router = Router(list(zip(groups, starts, strict=True)), options, dispatcher)
    return Session(router, dispatcher, options)


def parse_bookmark(bookmark: str, partitions: int) -> list[tuple[str, int]]:
    """Returns each partition's session and sequence number. Raises ValueError if malformed."""
    positions = [part.partition(":") for part in bookmark.split(";")]
    if len(positions) != partitions or not all(
        sequence.isdecimal() for _, _, sequence in positions
    ):
        raise ValueError(f"{bookmark!r} is not a bookmark of {partitions} partition(s)")
    return [(session, int(sequence)) for session, _, sequence in positions]


class Session:
    """A logged-in user. Get it from `connect`.

    Iterate over the session with `async for` to get every report, once and in order.

    `buy`, `sell`, `order`, `amend`, `cancel`, `suspend`, `resume` and `send` send their request
    when they are called, and return a `Pending`. Awaiting it gives the answer, or raises
    RejectedError if the request was not executed. Requests take effect in the order of the calls.
    The session reconnects by itself, and no request is executed twice.

    A call that raises has sent nothing. It raises TypeError, ValueError or OverflowError for an
    argument that cannot be sent, RuntimeError outside the session's event loop, and BufferError if
    a million requests are unanswered. After the session has ended, a request raises
    DisconnectedError, or the exception that ended the session.
    """

    def __init__(
        self, router: Router, dispatcher: Dispatcher[Report], options: ConnectOptions
    ) -> None:
        self._router = router
        self._connections = router.connections
        self._dispatcher = dispatcher
        self._portfolio = Portfolio(router.connections, options.portfolio)
        self._observes = options.observe
        self._tasks: list[asyncio.Task[None]] = []
        # A description of the requests that were unanswered when the session ended. `close` reports
        # it once.
        self._lost = ""
        dispatcher.on_close = self._on_close

    def __repr__(self) -> str:
        live = "observing" if self._observes else "connected"
        state = "closed" if self._dispatcher.closed else live if self.connected else "reconnecting"
        waiting = f", {self.unanswered:,} unanswered" if self.unanswered else ""
        return f"<Session {self.user}, {state}{waiting}: {self._portfolio._summary()}>"

    @property
    def user(self) -> str:
        """The user's name as the exchange spells it, which is how it appears in reports."""
        return self._connections[0].reports.user

    @property
    def portfolio(self) -> Portfolio:
        """The user's live orders, positions and profit, kept up to date from its reports."""
        return self._portfolio

    @property
    def connected(self) -> bool:
        """Whether every partition is connected. Requests wait while their partition is not."""
        return all(connection.ready for connection in self._connections)

    @property
    def unanswered(self) -> int:
        """The number of requests, including queries, that have not been answered yet."""
        return sum(len(connection.sender.unanswered) for connection in self._connections)

    @property
    def bookmark(self) -> str:
        """A position in the reports, which `connect` accepts in order to resume there.

        With `on_report`, it is just after the last report that the callback got. Otherwise it is
        just after the last report received, which the program may not have read yet.
        """
        return ";".join(connection.reports.bookmark() for connection in self._connections)

    @property
    def next_id(self) -> int:
        """The id of the next request. The session's own queries may use it at any `await`."""
        return self._router.next_id

    def send(self, request: Request) -> Pending[Any]:
        """Sends a request that the program has built itself, such as a `NewOrder`.

        This is for a program that records each request before it is sent. The library never
        withdraws or rejects such a request by itself. Raises ValueError unless the request has a
        symbol and its id is `next_id`.
        """
        if request.id != self._router.next_id:
            raise ValueError(f"the next request's id is {self._router.next_id}, not {request.id}")
        if not request.symbol:
            raise ValueError("the request needs a symbol, which selects its partition")
        fields: object = request
        if isinstance(request, OrderChange) and not request.label:
            fields = (request.__struct_config__.tag, *astuple(request)[:-1])
        return self._router.send(request.symbol, fields, PendingRawRequest)

    def buy(
        self, symbol: str, qty: int, price: Price | None = None, **terms: Unpack[Terms]
    ) -> Pending[Accepted]:
        """Enters a buy order. See `order` for the arguments and the result."""
        return self._order(symbol, 1, qty, price, terms)

    def sell(
        self, symbol: str, qty: int, price: Price | None = None, **terms: Unpack[Terms]
    ) -> Pending[Accepted]:
        """Enters a sell order. See `order` for the arguments and the result."""
        return self._order(symbol, 2, qty, price, terms)

    def order(
        self,
        symbol: str,
        side: Side | Literal["buy", "sell"],
        qty: int,
        price: Price | None = None,
        **terms: Unpack[Terms],
    ) -> Pending[Accepted]:
        """Enters an order for `qty` contracts of a series or a spread.

        `price` is the limit price, as a Decimal, a string or an int. A float raises TypeError, so
        convert it with `Book.round` first. Leave the price out only with `type="market"`, or with
        `type="unpriced"` for a market-to-limit order. `Terms` lists the keyword arguments. Without
        them, the order is a day limit order for the user's first account.

        The result's `id` identifies the order at once. Awaiting the result gives `Accepted`, or
        raises RejectedError. Any fills follow as `Filled` reports.
        """
        return self._order(symbol, to_code(Side, side), qty, price, terms)

    def cancel(self, symbol: str, order: int) -> Pending[Cancelled]:
        """Cancels what is left of the order with the id `order`.

        Awaiting the result gives `Cancelled`, or raises RejectedError, for example if the order is
        no longer live. An order that is still waiting for a connection is withdrawn without being
        sent.
        """
        order = order if type(order) is int else to_int(order)
        return self._router.send(symbol, (_CANCEL, self._router.next_id, symbol, order))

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
        """Changes the order with the id `order`. An argument left as None is not changed.

        `qty` is the new total, including fills. `stop` or `touch` is the new trigger price of an
        order that has not been triggered. Awaiting the result gives `Amended`, or `Cancelled` if
        `qty` contracts are already filled, or raises RejectedError.
        """
        scale = self._router.scale_of(symbol)
        fields = [to_int(order), optional_int(qty), optional_units(price, scale)]
        # An older server rejects a field that it does not know, even an empty one.
        if stop is not None or touch is not None:
            fields += [optional_units(stop, scale), optional_units(touch, scale)]
        return self._router.send(symbol, (_AMEND[scale], self._router.next_id, symbol, *fields))

    def suspend(self, symbol: str, order: int) -> Pending[Suspended]:
        """Takes the order with the id `order` out of the book until `resume` is called.

        Awaiting the result gives `Suspended`, or raises RejectedError.
        """
        return self._router.send(symbol, (_SUSPEND, self._router.next_id, symbol, to_int(order)))

    def resume(self, symbol: str, order: int) -> Pending[Resumed]:
        """Puts the suspended order with the id `order` back in the book.

        Awaiting the result gives `Resumed`, or raises RejectedError.
        """
        return self._router.send(symbol, (_RESUME, self._router.next_id, symbol, to_int(order)))

    async def cancel_all(self, symbol: str = "", *, account: str = "") -> int:
        """Cancels the user's orders, or those of one symbol or account, and returns how many.

        The request is sent only when this is awaited. Raises RejectedError if the exchange refuses
        it.
        """
        return await self._router.cancel_all(symbol or "", checked_text(account, MAX_ACCOUNT_CHARS))

    async def open_orders(self, symbol: str = "") -> list[OpenOrder]:
        """Asks the exchange for the user's live orders, in one symbol or in all.

        Like every query, this raises RejectedError if the exchange refuses it. `portfolio.orders()`
        lists the orders without a request.
        """
        return await self._router.query(Topic.ORDERS, symbol)

    async def positions(self, symbol: str = "", *, closed: bool = False) -> list[Position]:
        """Asks the exchange for the positions of the user's accounts, in one symbol or in all.

        Each has its average price, P&L and fees. With `closed`, the result also has the positions
        that were closed since their last settlement.
        """
        return await self._router.query(Topic.ALL_POSITIONS if closed else Topic.POSITIONS, symbol)

    async def balances(self) -> list[Balance]:
        """Asks the exchange for each account's balance, equity and margin, in each partition."""
        return await self._router.query(Topic.BALANCES)

    async def products(self) -> list[Product]:
        """Asks the exchange for its products, each with its partition's currency and time zone."""
        return await self._router.query(Topic.PRODUCTS)

    async def last_ids(self) -> dict[str, int]:
        """Asks the exchange for the id of the user's last request in each symbol.

        The key "" is for requests without a symbol. Programs rarely need this, because the session
        numbers its requests itself.
        """
        return {item.symbol: item.last_id for item in await self._router.query(Topic.LAST_IDS)}

    def reports(self, *, backlog: bool = True) -> Reader[Report]:
        """Returns a new queue of reports, which takes no report away from any other reader.

        With `backlog`, the queue starts with the reports that `async for` over the session has not
        read yet. Otherwise it starts empty. It also works beside `on_report`.
        """
        return self._dispatcher.new_reader(backlog)

    def flush(self) -> None:
        """Writes any gathered requests to the connection immediately.

        The end of a long burst of requests is otherwise written at the next `await`, so call this
        before a long computation. Raises RuntimeError outside the session's event loop.
        """
        for connection in self._connections:
            connection.sender.check_thread()
            connection.sender.flush()

    async def drain(self, unanswered: int = 0) -> None:
        """Waits until at most `unanswered` requests are waiting for their answer.

        Use this to pace a pipeline of requests. Raises DisconnectedError, or the exception that
        ended the session, if the session has ended.
        """
        self.flush()
        await self._dispatcher.wait_until(
            lambda: self.unanswered <= unanswered or self._dispatcher.closed
        )
        if self._dispatcher.closed:
            raise self._dispatcher.error()

    async def sync(self) -> None:
        """Waits until every report that the exchange produced before the call has been delivered.

        This costs one request in each partition. It raises if the session has ended, as a request
        does.
        """
        await self._router.sync()
        await self._dispatcher.catch_up()
        # This lets the tasks that were waiting for those reports run before the caller does.
        await asyncio.sleep(0)
        if self._dispatcher.failure is not None:
            raise self._dispatcher.failure

    async def wait_for(self, condition: Callable[[], object]) -> None:
        """Waits until `condition()` is true. The condition is tested whenever reports have arrived.

        Raises DisconnectedError, or the exception that ended the session, if the session ends
        first.
        """
        await self._dispatcher.wait_until(condition)

    async def close(self) -> None:
        """Logs out. Orders stay in the market, unless the user is set to cancel on disconnect.

        This waits up to 5 seconds for outstanding answers, and reconnects if it must. It raises
        DisconnectedError if a request is left unanswered, unless the program has already seen the
        error that ended the session. It raises BacklogError if `on_report` does not finish its
        reports in time. Calling it again is harmless.
        """
        dispatcher = self._dispatcher
        try:
            await dispatcher.catch_up(CLOSE_TIMEOUT_S)
            if dispatcher.callback is not None:
                dispatcher.callback.is_logging_out = True
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(CLOSE_TIMEOUT_S):
                    await asyncio.gather(
                        *(connection.log_out() for connection in self._connections)
                    )
        finally:
            dispatcher.close()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        lost, self._lost = self._lost, ""
        try:
            await dispatcher.finish()
        finally:
            if lost and not dispatcher.failure_was_raised():
                cause = dispatcher.failure or f"no answer came within {CLOSE_TIMEOUT_S} seconds"
                raise DisconnectedError(f"{lost}: {cause}") from dispatcher.failure

    def __aiter__(self) -> AsyncIterator[Report]:
        return aiter(self._dispatcher.default_reader)

    async def __anext__(self) -> Report:
        return await anext(self._dispatcher.default_reader)

    async def _start(self) -> None:
        for connection in self._connections:
            connection.sender.start()
            self._start_task(connection.run)
        try:
            await self._dispatcher.wait_until(lambda: self.connected)
            await self._router.start()
        except asyncio.CancelledError:
            # An orderly logout would first read the rest of a portfolio, which can be very large.
            self._dispatcher.close()
            raise
        self._start_task(self._router.keep_refreshing)
        self._dispatcher.start_callback_soon()

    def _start_task(self, work: Callable[[], Awaitable[None]]) -> None:
        """Runs `work` in a background task. If the task fails or is cancelled, the session ends."""

        async def run() -> None:
            try:
                await work()
            except Exception as error:
                self._dispatcher.close(error)
            except asyncio.CancelledError:
                # This happens when the event loop shuts down. No request may be left waiting.
                self._dispatcher.close()
                raise

        self._tasks.append(asyncio.create_task(run()))

    def _on_close(self) -> None:
        losses = [
            connection.sender.abandon(self._dispatcher.error()) for connection in self._connections
        ]
        self._lost = "; ".join(filter(None, losses))
        for task in self._tasks:
            task.cancel()

    def _order(
        self, symbol: str, side: int, qty: int, price: Price | None, terms: Terms
    ) -> Pending[Accepted]:
        router = self._router
        qty = qty if type(qty) is int else to_int(qty)
        scale = router.scale_of(symbol)
        units = None if price is None else to_units(price, scale)
        # A tuple encodes to the same array as a `NewOrder`, but can leave out trailing fields.
        fields = (_NEW_ORDER[scale], router.next_id, symbol, side, qty, units)
        return router.send(symbol, fields + wire_terms(terms, scale) if terms else fields)
