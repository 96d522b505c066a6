"""Sends requests that were encoded beforehand, and reads the answers only afterwards.

That keeps the client out of the measurement, even against the floor.
"""

import statistics
import time
from collections.abc import Generator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Final

from bursa_loadtest.load.connection import SILENCE_S, LoadConnection, wait
from bursa_loadtest.load.plan import MIXES, LoadError, LoadInstrument, Plan, Target
from bursa_loadtest.load.run import find_instruments
from bursa_loadtest.load.trader import LoadTrader
from bursa_loadtest.load.worker import trader_for
from bursa_protocol import soup

_LOGOUT: Final = soup.packet(soup.LOGOUT)
_HEARTBEAT: Final = soup.packet(soup.SERVER_HEARTBEAT)


@dataclass(frozen=True)
class Script:
    """One connection's bytes, and the trader who knows what they ask."""

    target: Target
    user: str
    trader: LoadTrader
    data: bytes


def instruments_of(target: Target, count: int = 1) -> list[LoadInstrument]:
    return find_instruments(target, Plan(MIXES["standard"], symbol_count=count))


def scripts(target: Target, instruments: list[LoadInstrument], requests: int) -> list[Script]:
    """The standard mix, shared among all of the target's users; each trades every instrument."""
    plan = Plan(MIXES["standard"], connections=len(target.passwords))
    made = []
    for user in target.passwords:
        trader = trader_for(user, plan, instruments)
        data = trader.opening_orders() + trader.requests(requests // plan.connections, 0, 0)
        made.append(Script(target, user, trader, data))
    return made


def throughput(plays: list[Script]) -> float:
    """Requests a second, from the first byte sent until every answer is in."""
    with ExitStack() as stack:
        lines = {stack.enter_context(closing(LoadConnection(p.target, p.user))): p for p in plays}
        received: dict[LoadConnection, list[bytes]] = {line: [] for line in lines}
        started = time.perf_counter()
        for line, play in lines.items():
            line.send(play.data)
            line.send(_LOGOUT)
        while waiting := [line for line in lines if not line.ended]:
            for line in wait(waiting, SILENCE_S):
                received[line].append(line.receive())
            if time.perf_counter() - started > 10 * SILENCE_S:
                raise LoadError("the server did not finish the benchmark's requests")
        seconds = time.perf_counter() - started
    for line, play in lines.items():
        target = play.target
        _check(play.trader, b"".join(received[line]), bool(target.feed), len(target.passwords) == 1)
    return sum(play.trader.last_id for play in plays) / seconds


def _check(trader: LoadTrader, received: bytes, is_exchange: bool, alone: bool) -> None:
    """Everything was answered, and nothing rejected but a few late cancels in a shared book."""
    if is_exchange:
        trader.absorb(received, 0)
    else:
        trader.answers += len(soup.split(received)[0])
    if trader.answers != trader.last_id or trader.faults:
        raise LoadError(f"{trader.answers:,} of {trader.last_id:,} requests were answered")
    late = 0 if alone else min(trader.rejections.get("unknown_order", 0), trader.last_id // 10)
    if sum(trader.rejections.values()) > late:
        raise LoadError(f"the benchmark's requests were rejected: {trader.rejections}")


def round_trips(
    target: Target, instruments: list[LoadInstrument], count: int
) -> Generator[float, None, None]:
    """Each item is the median microseconds of `count` more requests, sent one at a time."""
    trader = trader_for("demo1", Plan(MIXES["standard"]), instruments)
    opening = [soup.packet(*packet) for packet in soup.split(trader.opening_orders())[0]]
    replies: list[bytes] = []
    with closing(LoadConnection(target, "demo1")) as line:
        line.socket.settimeout(SILENCE_S)
        for request in opening:
            _round_trip(line, request, replies)
        while True:
            requests = [trader.requests(1, 0, 0) for _ in range(count)]
            median = statistics.median([_round_trip(line, each, replies) for each in requests])
            _check(trader, b"".join(replies), bool(target.feed), alone=True)
            replies.clear()
            yield median


def _round_trip(line: LoadConnection, request: bytes, replies: list[bytes]) -> float:
    """A request's reports come in one write, so one read that holds any holds them all."""
    started = time.perf_counter_ns()
    line.socket.sendall(request)
    while (received := line.socket.recv(1 << 16)) == _HEARTBEAT:
        pass
    ended = time.perf_counter_ns()
    replies.append(received)
    return (ended - started) / 1000
