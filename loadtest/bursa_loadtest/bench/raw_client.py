"""A client that sends requests encoded beforehand, and decodes the answers only afterwards.

That keeps the client's own cost out of the measurement, even against a server as fast as the floor.
"""

import statistics
import time
from collections.abc import Generator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Final

from bursa_loadtest.load.connection import TIMEOUT_S, LoadConnection, wait_readable
from bursa_loadtest.load.plan import MIXES, LoadError, LoadInstrument, LoadPlan, LoadTarget
from bursa_loadtest.load.run import find_instruments
from bursa_loadtest.load.trader import LoadTrader
from bursa_loadtest.load.worker import trader_for
from bursa_protocol import soup

_LOGOUT: Final = soup.packet(soup.LOGOUT)
_HEARTBEAT: Final = soup.packet(soup.SERVER_HEARTBEAT)


@dataclass(frozen=True)
class EncodedRequests:
    """The bytes to send on one connection, and the trader that will check the answers."""

    target: LoadTarget
    user: str
    trader: LoadTrader
    data: bytes


def first_instruments(target: LoadTarget, count: int = 1) -> list[LoadInstrument]:
    """Returns the first `count` series that are trading, with prices for the standard mix."""
    return find_instruments(target, LoadPlan(MIXES["standard"], symbol_count=count))


def encode_requests(
    target: LoadTarget, instruments: list[LoadInstrument], requests: int
) -> list[EncodedRequests]:
    """Encodes `requests` requests of the standard mix, divided among the target's users.

    Each user first places its initial orders, and trades every instrument.
    """
    plan = LoadPlan(MIXES["standard"], connections=len(target.passwords))
    batches = []
    for user in target.passwords:
        trader = trader_for(user, plan, instruments)
        data = trader.initial_orders() + trader.requests(requests // plan.connections, 0, 0)
        batches.append(EncodedRequests(target, user, trader, data))
    return batches


def throughput(batches: list[EncodedRequests]) -> float:
    """Sends the batches, and returns the requests per second up to the last answer."""
    with ExitStack() as stack:
        connections = {
            stack.enter_context(closing(LoadConnection(b.target, b.user, b.trader.codec))): b
            for b in batches
        }
        received: dict[LoadConnection, list[bytes]] = {connection: [] for connection in connections}
        started = time.perf_counter()
        for connection, batch in connections.items():
            connection.send(batch.data)
            connection.send(_LOGOUT)
        while waiting := [connection for connection in connections if not connection.ended]:
            for connection in wait_readable(waiting, TIMEOUT_S):
                received[connection].append(connection.receive())
            if time.perf_counter() - started > 10 * TIMEOUT_S:
                raise LoadError("the server did not finish the benchmark's requests")
        seconds = time.perf_counter() - started
    for connection, batch in connections.items():
        is_exchange, is_only_user = bool(batch.target.feed), len(batch.target.passwords) == 1
        _check_answers(batch.trader, b"".join(received[connection]), is_exchange, is_only_user)
    return sum(batch.trader.tracker.last_id for batch in batches) / seconds


def _check_answers(
    trader: LoadTrader, received: bytes, is_exchange: bool, is_only_user: bool
) -> None:
    """Raises LoadError if a request was rejected or not answered.

    When users share a book, up to a tenth of the requests may be cancels that came too late. The
    floor does not send real reports, so its answers are only counted.
    """
    tracker, counts = trader.tracker, trader.tracker.counts
    if is_exchange:
        trader.receive(received, 0)
    else:
        counts.answers += len(soup.split(received)[0])
    if counts.answers != tracker.last_id or tracker.mismatches:
        raise LoadError(f"{counts.answers:,} of {tracker.last_id:,} requests were answered")
    late_cancels = 0 if is_only_user else min(counts.too_late, tracker.last_id // 10)
    if sum(counts.rejections.values()) > late_cancels:
        raise LoadError(f"the benchmark's requests were rejected: {counts.rejections}")


def round_trips(
    target: LoadTarget, instruments: list[LoadInstrument], count: int
) -> Generator[float, None, None]:
    """Yields, without end, the median round trip of the next `count` requests in microseconds.

    The requests are sent one at a time.
    """
    trader = trader_for("demo1", LoadPlan(MIXES["standard"]), instruments)
    initial = [soup.packet(*packet) for packet in soup.split(trader.initial_orders())[0]]
    replies: list[bytes] = []
    with closing(LoadConnection(target, "demo1", trader.codec)) as connection:
        connection.socket.settimeout(TIMEOUT_S)
        for request in initial:
            _round_trip(connection, request, replies)
        while True:
            requests = [trader.requests(1, 0, 0) for _ in range(count)]
            median = statistics.median(
                [_round_trip(connection, request, replies) for request in requests]
            )
            _check_answers(trader, b"".join(replies), bool(target.feed), is_only_user=True)
            replies.clear()
            yield median


def _round_trip(connection: LoadConnection, request: bytes, replies: list[bytes]) -> float:
    """Returns the microseconds that one request takes.

    The server sends all of a request's reports in one write, so a single read gets them all.
    """
    started = time.perf_counter_ns()
    connection.socket.sendall(request)
    while (received := connection.socket.recv(1 << 16)) == _HEARTBEAT:
        pass
    ended = time.perf_counter_ns()
    replies.append(received)
    return (ended - started) / 1000
