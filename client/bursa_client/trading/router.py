"""Numbers a session's requests, and sends each to its partition.

The router also makes the queries that the session itself needs: for the last request ids, the
user's rate limit, the portfolio, and the products that each partition trades.
"""

import asyncio
import contextlib
from collections.abc import Callable
from typing import Any, Final, cast

import msgspec

from bursa_client.arguments import checked_text
from bursa_client.delivery.dispatcher import Dispatcher
from bursa_client.errors import DisconnectedError, RejectedError
from bursa_client.trading.connection import ConnectOptions, PartitionConnection
from bursa_client.trading.pending import Pending, PendingQuery
from bursa_client.trading.request_sender import RequestSender
from bursa_protocol import Address, CancelAll, Duplicate, Query, Reason, Report, Symbol, Topic
from bursa_protocol.units import FINE, STANDARD, PriceScale

_RETRY_PAUSE_S: Final = 0.1
# A login queries the last ids at most twice, and the limits and the portfolio once each.
_MAX_LOGIN_QUERIES: Final = 4
_MIN_WAIT_S: Final = 0.001
_MAX_CACHED_ROUTES: Final = 10_000


def _to_plain_str(value: object) -> str:
    if not isinstance(value, str):
        raise TypeError(f"a request cannot hold a {type(value).__name__}")
    return "".join(value)


# msgspec does not encode a subclass of str by itself, and numpy's strings are such a subclass.
_encode: Final = msgspec.msgpack.Encoder(enc_hook=_to_plain_str).encode


class Router:
    """Owns a session's connections and its counter of request ids.

    `partitions` holds each partition's addresses, and the position at which its reports start.
    """

    def __init__(
        self,
        partitions: list[tuple[list[Address], tuple[str, int]]],
        options: ConnectOptions,
        dispatcher: Dispatcher[Report],
    ) -> None:
        self._changed = asyncio.Event()
        self.connections = [
            PartitionConnection(addresses, start, options, dispatcher, self._changed.set)
            for addresses, start in partitions
        ]
        self.next_id = 1
        self._options = options
        self._by_root: dict[str, PartitionConnection] = {}
        self._by_symbol: dict[str, RequestSender] = {}
        # Each connection's count of logins at the time of the last refresh.
        self._logins_at_refresh: dict[PartitionConnection, int] = {}
        # The connections whose server has reported the user's limits. An older server cannot.
        self._has_limits: set[PartitionConnection] = set()
        self._refresh_lock = asyncio.Lock()

    def send(
        self, symbol: str, request: object, kind: type[Pending[Any]] = Pending
    ) -> Pending[Any]:
        """Sends a request to the partition of `symbol`. The request's id must be `next_id`."""
        sender = self._by_symbol.get(symbol) or self._route(symbol).sender
        pending = sender.send(self.next_id, symbol, _encode(request), kind)
        self.next_id += 1
        return pending

    def scale_of(self, symbol: str) -> PriceScale:
        """Returns the scale in which to send a price for `symbol`."""
        return (self._by_symbol.get(symbol) or self._route(symbol).sender).scale

    def can_relabel(self, symbol: str) -> bool:
        """Returns whether a request that changes an order in `symbol` may have a label."""
        return (self._by_symbol.get(symbol) or self._route(symbol).sender).can_relabel

    def is_refreshed(self) -> bool:
        """Returns whether the queries that follow the latest logins have been answered."""
        logins = {connection: connection.logins for connection in self.connections}
        return logins == self._logins_at_refresh and not self._refresh_lock.locked()

    async def cancel_all(self, symbol: str, account: str) -> int:
        """Sends `CancelAll`, and returns the count, including orders withdrawn from the backlog."""
        connections = self._connections_for(symbol)
        sent = [
            self._send(connection, CancelAll(self.next_id, symbol, account))
            for connection in connections
        ]
        try:
            counts = [(await pending).count for pending in sent]
        finally:
            withdrawn = [
                connection.sender.backlog.withdrawn_by.pop(pending.id, 0)
                for connection, pending in zip(connections, sent, strict=True)
            ]
        return sum(counts + withdrawn)

    async def query(self, topic: Topic, symbol: str = "") -> list[Any]:
        """Returns the results of a query to the symbol's partition, or to all if it is empty."""
        sent = [
            self._send_query(connection, topic, symbol)
            for connection in self._connections_for(symbol)
        ]
        for query in sent:
            await query
        return [item for query in sent for item in query.items]

    async def sync(self) -> None:
        """Makes a round trip to each partition, after which every earlier report has been read."""
        for connection in self._connections_for(""):
            if connection in self._has_limits:
                # If the query exceeds the rate limit, its rejection also arrives after all earlier
                # reports, so it is as good as an answer.
                with contextlib.suppress(RejectedError):
                    await self._send_query(
                        connection, Topic.LIMITS, "", self._limits_handler(connection)
                    )
            else:
                await self._query_with_retries(connection, Topic.BALANCES)
        await self._refresh()

    async def start(self) -> None:
        """Makes the queries that follow the first login."""
        if not self._options.observe:
            for connection in self.connections:
                ids = await self._query_with_retries(connection, Topic.LAST_IDS)
                self.next_id = max(self.next_id, *(item.last_id + 1 for item in ids))
        await self._refresh()
        # These queries count against the user's rate limit. Waiting for it to refill lets the
        # program start with its full burst.
        rates = [connection.sender.pacer.rate for connection in self.connections]
        wait_s = max((_MAX_LOGIN_QUERIES / rate for rate in rates if rate), default=0)
        if wait_s >= _MIN_WAIT_S and not self._options.observe:
            await asyncio.sleep(min(wait_s, 1))

    async def keep_refreshing(self) -> None:
        """Repeats `_refresh` whenever a connection reports a change, until the session ends."""
        # A query raises once the logout has begun, and that must not cut the logout short.
        with contextlib.suppress(DisconnectedError):
            while True:
                await self._changed.wait()
                self._changed.clear()
                await self._refresh()

    async def _refresh(self) -> None:
        """Queries the rate limits, the portfolios and the routes, where they may be out of date.

        A server's release and products change only when it restarts or is replaced, so the limits
        and the routes are queried only after a new login.
        """
        async with self._refresh_lock:
            reconnected = [
                connection
                for connection in self.connections
                if self._logins_at_refresh.get(connection) != connection.logins
            ]
            self._logins_at_refresh = {
                connection: connection.logins for connection in self.connections
            }
            for connection in self.connections:
                if connection in reconnected:
                    await self._query_if_supported(
                        connection, Topic.LIMITS, self._limits_handler(connection)
                    )
                needs_portfolio = connection.tracker.is_outdated or not connection.tracker.is_loaded
                if needs_portfolio and self._options.portfolio and connection in self._has_limits:
                    await self._query_if_supported(
                        connection, Topic.PORTFOLIO, connection.tracker.load
                    )
            if reconnected and len(self.connections) > 1:
                await self._refresh_routes()

    async def _refresh_routes(self) -> None:
        by_root: dict[str, PartitionConnection] = {}
        for connection in self.connections:
            for product in await self._query_with_retries(connection, Topic.PRODUCTS):
                by_root.setdefault(product.root, connection)
        self._by_root = by_root
        self._by_symbol.clear()

    def _limits_handler(self, connection: PartitionConnection) -> Callable[[list[Any]], None]:
        def store_limits(items: list[Any]) -> None:
            self._has_limits.add(connection)
            connection.sender.pacer.rate = items[0].max_requests_per_second
            connection.sender.can_relabel = items[0].can_relabel
            # A server takes the fine form of an order for any product, but only some need it.
            connection.sender.scale = FINE if items[0].max_decimals > STANDARD.places else STANDARD

        return store_limits

    async def _query_if_supported(
        self, connection: PartitionConnection, topic: Topic, on_items: Callable[[list[Any]], None]
    ) -> None:
        """Makes a query, and ignores the rejection from an older server that lacks the topic."""
        with contextlib.suppress(RejectedError):
            await self._query_with_retries(connection, topic, on_items)

    async def _query_with_retries(
        self,
        connection: PartitionConnection,
        topic: Topic,
        on_items: Callable[[list[Any]], None] | None = None,
    ) -> list[Any]:
        """Makes a query, and repeats it if it is over a limit or its id was already used."""
        while True:
            try:
                query = self._send_query(connection, topic, "", on_items)
                await query
                return query.items
            except BufferError:
                await asyncio.sleep(_RETRY_PAUSE_S)
            except RejectedError as error:
                if isinstance(error.report, Duplicate):
                    self.next_id = max(self.next_id, error.report.last_id + 1)
                elif error.report.reason is Reason.RATE:
                    await asyncio.sleep(_RETRY_PAUSE_S)
                else:
                    raise

    def _send_query(
        self,
        connection: PartitionConnection,
        topic: Topic,
        symbol: str,
        on_items: Callable[[list[Any]], None] | None = None,
    ) -> PendingQuery:
        query = cast(
            PendingQuery, self._send(connection, Query(self.next_id, symbol, topic), PendingQuery)
        )
        query.on_items = on_items
        return query

    def _send(
        self,
        connection: PartitionConnection,
        request: Query | CancelAll,
        kind: type[Pending[Any]] = Pending,
    ) -> Pending[Any]:
        pending = connection.sender.send(request.id, request.symbol, _encode(request), kind)
        self.next_id += 1
        return pending

    def _route(self, symbol: str) -> PartitionConnection:
        """Returns a symbol's connection. An unknown symbol goes to the first, which rejects it."""
        connection = self.connections[0]
        checked_text(symbol)
        with contextlib.suppress(ValueError):
            # A spread trades in the partition of its near leg.
            connection = self._by_root.get(Symbol.parse(symbol.partition("-")[0]).root, connection)
        if len(self._by_symbol) < _MAX_CACHED_ROUTES:
            self._by_symbol[symbol] = connection.sender
        return connection

    def _connections_for(self, symbol: str) -> list[PartitionConnection]:
        """Returns the symbol's connection, or all connections if the symbol is empty.

        It raises unless all of them can take a request, so that no request reaches only some
        partitions.
        """
        connections = [self._route(symbol)] if checked_text(symbol) else self.connections
        for connection in connections:
            connection.sender.check_can_send()
        return connections
