"""Gives a user of the exchange its session and its subscriber."""

import asyncio
from random import Random
from typing import NamedTuple

from bursa_client import Session, connect
from bursa_sim.backtesting.exchange import BacktestExchange
from bursa_sim.backtesting.feed import Feed
from bursa_sim.backtesting.gateway import Connection, Port
from bursa_sim.backtesting.latency_channel import LatencyChannel
from bursa_sim.backtesting.loop import VirtualLoop


class Seat(NamedTuple):
    session: Session
    feed: Feed


class Network:
    """It answers the loop's `create_connection`. An address's port says whose it is."""

    def __init__(self, loop: VirtualLoop, exchange: BacktestExchange, seed: int) -> None:
        self._exchange = exchange
        self._seed = seed
        self._ports: list[Port] = []
        loop.dial = self._dial

    async def seat(self, user: str, delay: tuple[int, int] = (0, 0)) -> Seat:
        """Orders, reports and the feed each take `delay`."""
        agenda = self._exchange.agenda
        paths = [LatencyChannel(agenda, Random(f"{self._seed} {user} path {n}")) for n in range(3)]
        self._ports.append(Port(self._exchange, user, *paths[:2]))
        session = await connect(f"backtest:{len(self._ports)}", user, "none")
        feed = Feed(self._exchange, paths[2])
        for path in paths:
            path.delay = delay
        return Seat(session, feed)

    def _dial(self, protocol: asyncio.Protocol, host: str, port: int) -> asyncio.Transport:
        if host != "backtest":
            raise OSError("a backtest has no network")
        return Connection(self._ports[port - 1], protocol)
