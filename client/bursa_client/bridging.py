"""What the bridges need from the client library beyond its public interface.

A bridge serves many clients on one event loop. It cannot afford the public methods that build an
object for every order, and it must know how much memory a session holds. This module is not public.
"""

import asyncio
import ssl
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from itertools import islice
from typing import Any, Final, NamedTuple

from bursa_client.arguments import parse_addresses
from bursa_client.connecting import PendingConnection
from bursa_client.delivery.dispatcher import Dispatcher
from bursa_client.errors import BursaClientError, DisconnectedError, LoginError, describe_os_error
from bursa_client.marketdata.book import Book
from bursa_client.marketdata.depth import Depth
from bursa_client.marketdata.feed_handler import TransportChoice
from bursa_client.marketdata.snapshots import Snapshot
from bursa_client.marketdata.subscriber import Subscriber
from bursa_client.trading.connection import ConnectOptions
from bursa_client.trading.portfolio import Holding, Portfolio, as_holding, unsettled_units
from bursa_client.trading.session import Session, new_session
from bursa_client.trading.transport import GatewayTransport
from bursa_protocol import (
    Address,
    Fees,
    FundingRate,
    MarkPrice,
    OpenOrder,
    PriceScale,
    Report,
    Side,
    Topic,
    Update,
    money_from_units,
    soup,
)
from bursa_protocol.deframer import Deframer
from bursa_protocol.login_options import LoginOptions, login_packets
from bursa_protocol.units import FINE

# A bridge applies a longer event in parts, because its clients wait meanwhile.
MAX_BRIDGE_EVENT_UPDATES: Final = 4096
_MAX_WAITING_UPDATES: Final = 200_000
_MAX_WAITING_REPORTS: Final = 1_000_000


def follow_feed(
    address: str,
    on_update: Callable[[Update | Snapshot], object] | None = None,
    interface: str | None = None,
    transport: TransportChoice = "auto",
) -> PendingConnection[Subscriber]:
    """Does the same as `subscribe`, but does not wait for the end of a very long event."""
    dispatcher = Dispatcher(_MAX_WAITING_UPDATES, on_update)
    groups = parse_addresses(address)
    feed = Subscriber(groups, interface, dispatcher, transport, MAX_BRIDGE_EVENT_UPDATES)
    return PendingConnection(feed, feed._start)


async def connect_with(
    address: str,
    *,
    on_created: Callable[[Session], None] = lambda _: None,
    on_report: Callable[[Report], object] | None = None,
    max_backlog: int = _MAX_WAITING_REPORTS,
    bookmark: str = "",
    sequence: int = 0,
    **options: Any,
) -> Session:
    """Does the same as `connect`, but takes any of the `ConnectOptions`.

    `on_created` gets the session before the login, which may already take much memory.
    """
    dispatcher = Dispatcher(max_backlog, on_report)
    session = new_session(address, ConnectOptions(**options), dispatcher, bookmark, "", sequence)
    on_created(session)
    try:
        return await PendingConnection(session, session._start)
    except BaseException:
        _release_memory(session)
        raise


async def read_stream(
    address: Address,
    tls: ssl.SSLContext | None,
    login: soup.Login,
    options: LoginOptions,
    limit: int,
) -> tuple[int, list[bytes]] | None:
    """Reads up to `limit` encoded reports from one session, as an observer.

    Returns them after the sequence number of the first, or None if the server does not have that
    session. Raises LoginError, DisconnectedError or ProtocolError if they cannot be read.
    """
    first, payloads = 0, list[bytes]()

    def receive(packets: Deframer) -> None:
        nonlocal first
        for kind, payload in packets.take_all():
            if kind == soup.REPORT:
                payloads.append(payload)
            elif kind == soup.ACCEPTED:
                first = soup.parse_accepted(payload)[1]
            elif kind == soup.REJECTED and payload != soup.NO_SUCH_SESSION:
                raise LoginError(f"login refused for {login.user!r}")
            is_end = kind in (soup.REJECTED, soup.SERVER_HEARTBEAT, soup.END_OF_SESSION)
            if is_end or (first and len(payloads) == limit):
                return transport.end("")
        return None

    transport = GatewayTransport(receive, soup.TIMEOUT_S)
    try:
        await asyncio.get_running_loop().create_connection(lambda: transport, *address, ssl=tls)
        transport.write(
            login_packets(login._replace(session=soup.OBSERVER + login.session), options)
        )
        cause = await asyncio.shield(transport.ended)
    except OSError as error:
        cause = describe_os_error(error)
    finally:
        transport.end("closed")
    if cause:
        raise cause if isinstance(cause, Exception) else DisconnectedError(f"{address}: {cause}")
    return (first, payloads) if first else None


async def fees(session: Session, symbol: str) -> list[Fees]:
    """Asks the exchange what each of the user's accounts pays for trading a series or a spread."""
    return await session._router.query(Topic.FEES, symbol)


def waiting_reports(session: Session) -> int:
    """Returns the number of reports that a session holds and has not passed to its callback."""
    return sum(connection.reports.count_waiting() for connection in session._connections)


def tracked_orders(session: Session) -> int:
    """Returns the number of live orders in a session's portfolio, or 0 if it keeps none."""
    return sum(connection.tracker.count_orders() for connection in session._connections)


async def close_session(session: Session) -> None:
    """Logs out, and frees the session's memory. It raises no error for an unanswered request."""
    is_trading = any(each.sender.has_unanswered_requests() for each in session._connections)
    if session.unanswered and not is_trading:
        # An orderly logout would first read the answers to the queries, which can be very large.
        session._dispatcher.close()
    try:
        with suppress(BursaClientError):
            await session.close()
    finally:
        _release_memory(session)


def abort_session(session: Session, cause: str) -> None:
    """Ends a session with DisconnectedError, and drops the reports that wait for its callback."""
    if session._dispatcher.callback is not None:
        session._dispatcher.callback.stop()
    session._dispatcher.close(DisconnectedError(cause))


def _release_memory(session: Session) -> None:
    """Frees the orders and reports of a closed session.

    A session is part of a reference cycle, and the garbage collector may not come for a long time.
    """
    for connection in session._connections:
        connection.tracker.load([])
        connection.reports.discard_waiting()


class PortfolioSummary(NamedTuple):
    """A portfolio's profit, its first holdings and its latest orders."""

    profit: Decimal
    holdings: list[Holding]
    orders: list[OpenOrder]


def summarize(
    portfolio: Portfolio, mark_of: Callable[[str], Decimal | None], limit: int
) -> PortfolioSummary:
    """Values a portfolio at the prices of `mark_of`, and lists up to `limit` holdings and orders.

    A series for which `mark_of` returns None is valued at the last price that a report gave.
    """
    trackers = portfolio._trackers()
    marks = {symbol: mark for tracker in trackers for symbol, mark in tracker.marks.items()}
    scales = {symbol: p.size.scale for _, symbol, p, _ in portfolio._positions("")}
    for symbol, scale in scales.items():
        if (given := mark_of(symbol)) is not None:
            marks[symbol] = scale.to_units(given)
    profit = sum(sum(tracker.realized.values()) for tracker in trackers)
    profit += sum(unsettled_units(p, marks.get(s)) for _, s, p, _ in portfolio._positions(""))
    holdings = (
        as_holding(a, s, p, marks.get(s)) for a, s, p, _ in portfolio._positions("") if p.net
    )
    orders = [order for tracker in trackers for order in tracker.latest_orders(limit)]
    orders.sort(key=lambda order: order.order)
    return PortfolioSummary(money_from_units(profit), [*islice(holdings, limit)], orders[-limit:])


def last_mark_update(book: Book) -> MarkPrice | None:
    """Returns the latest `MarkPrice` of a series, unless there is none or it has no price."""
    update = book._mark
    return update if update and (update.price_units or update.index_units) else None


def last_funding_update(book: Book) -> FundingRate | None:
    """Returns the latest `FundingRate` of a perpetual future, and None for any other series."""
    return book._funding


def scales_for(session: Session, symbol: str) -> list[PriceScale]:
    """Returns the scales in which a symbol's prices may be sent, with the preferred one first.

    An exchange that has just restarted may have its first fine product, which the session learns
    only after it has logged in again.
    """
    router = session._router
    scale = router.scale_of(symbol)
    return [scale] if session.connected and router.is_refreshed() else [scale, FINE]


def can_relabel(session: Session, symbol: str) -> bool:
    """Returns whether the symbol's server takes a label in a request that changes an order."""
    return session._router.can_relabel(symbol)


def trading_day(session: Session) -> str:
    """Returns the trading day of the latest reports that were delivered, as `YYYYMMDD`."""
    return max(each.reports.bookmark().partition(":")[0] for each in session._connections)


def resting_orders(book: Depth) -> int:
    """Returns the number of orders in a book."""
    return book._price_levels.count_orders()


def level_rows(book: Depth, side: Side, depth: int | None) -> list[tuple[int, int, int]]:
    """Returns the price in units, the quantity and the number of orders of the best levels."""
    queues = book._price_levels.top(side, depth)
    return [(q.price, sum(q.displayed.values()), len(q.displayed)) for q in queues]


def order_columns(book: Depth, side: Side) -> tuple[list[int], list[int], list[int]]:
    """Returns the refs, quantities and prices in units of one side's orders, by priority."""
    refs: list[int] = []
    quantities: list[int] = []
    prices: list[int] = []
    for queue in book._price_levels.top(side, None):
        refs += queue.displayed
        quantities += queue.displayed.values()
        prices += [queue.price] * len(queue.displayed)
    return refs, quantities, prices
