"""Connects a user to a backtest's exchange, with a session and a subscriber."""

import asyncio
from random import Random
from typing import NamedTuple

from bursa_client import Session, connect
from bursa_sim.backtesting.exchange import BacktestExchange
from bursa_sim.backtesting.feed import BacktestSubscriber
from bursa_sim.backtesting.gateway import BacktestGateway, InProcessTransport
from bursa_sim.backtesting.latency_channel import LatencyChannel
from bursa_sim.backtesting.loop import VirtualTimeLoop


class StrategyClients(NamedTuple):
    """The two arguments of a strategy."""

    session: Session
    feed: BacktestSubscriber


class BacktestNetwork:
    """Serves the event loop's `create_connection` in place of a real network.

    Each user has a gateway of its own, which the port number of the address selects.
    """

    def __init__(self, loop: VirtualTimeLoop, exchange: BacktestExchange, seed: int) -> None:
        self._exchange = exchange
        self._seed = seed
        self._gateways: list[BacktestGateway] = []
        loop.open_transport = self._open_transport

    async def connect_user(self, user: str, delay: tuple[int, int] = (0, 0)) -> StrategyClients:
        """Logs a user in and subscribes it to the feed.

        `delay` is the minimum and maximum latency of requests, reports and updates, in nanoseconds.
        """
        event_queue = self._exchange.event_queue
        # There is one channel each for requests, reports and the feed.
        channels = [
            LatencyChannel(event_queue, Random(f"{self._seed} {user} path {n}")) for n in range(3)
        ]
        self._gateways.append(BacktestGateway(self._exchange, user, *channels[:2]))
        session = await connect(f"backtest:{len(self._gateways)}", user, "none")
        feed = BacktestSubscriber(self._exchange, channels[2])
        for channel in channels:
            channel.delay = delay
        return StrategyClients(session, feed)

    def _open_transport(
        self, protocol: asyncio.Protocol, host: str, port: int
    ) -> asyncio.Transport:
        if host != "backtest":
            raise OSError("a backtest has no network")
        return InProcessTransport(self._gateways[port - 1], protocol)
