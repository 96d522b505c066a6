"""Runs the simulated traders inside a backtest."""

from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

from bursa_client import Book, SpreadBook
from bursa_client.marketdata.book_builder import BookBuilder
from bursa_protocol import Update
from bursa_sim.agents import simulation
from bursa_sim.agents.product_agents import NEVER
from bursa_sim.agents.settings import OwnTrader, Traders
from bursa_sim.backtesting.direct_sender import DirectSender
from bursa_sim.backtesting.exchange import BacktestExchange
from bursa_sim.backtesting.network import Network


class BackgroundAgents:
    """Once it is made, every series has a price, and those that trade are quoted."""

    def __init__(self, exchange: BacktestExchange, settings: Traders, seed: int) -> None:
        admitted = exchange.admitted()
        for action in simulation.members(settings, list(admitted)):
            exchange.operate(action)
        books: dict[str, Book] = {}
        spreads: dict[str, SpreadBook] = {}
        self._exchange = exchange
        self._settings = settings
        self._board = BookBuilder(books, lambda: False, spreads)
        self._line = DirectSender(exchange, simulation.USER)
        self._crowd = simulation.AgentSimulation(
            settings, seed, admitted, self._line, books, spreads
        )
        self._due = exchange.agenda.now
        self._see(exchange.picture())
        exchange.listeners.append(self._see)
        # The first prices, and then the quotes that wait for them.
        for _ in range(2):
            self._due = exchange.agenda.now
            self._act(self._due)

    def own_traders(self, network: Network) -> dict[str, Coroutine[Any, Any, None]]:
        async def run(own: OwnTrader, user: str) -> None:
            await simulation.run_own(own, *await network.seat(user), self._crowd.fair_value)

        users = map(simulation.own_user, range(1, len(self._settings.own) + 1))
        return {user: run(own, user) for user, own in zip(users, self._settings.own, strict=True)}

    def _see(self, updates: list[Update]) -> None:
        for update in updates:
            self._board.apply(update)
            self._crowd.see(update)
        if self._crowd.has_news:
            self._act_at(self._exchange.agenda.now)

    def _act_at(self, instant: int) -> None:
        if instant < self._due:
            self._due = instant
            self._exchange.agenda.at(instant, self._act, instant)

    def _act(self, instant: int) -> None:
        if instant != self._due:
            return
        self._exchange.tick()
        for report in self._line.reports():
            self._crowd.hear(report)
        for action in self._crowd.chores(instant):
            # Such as a close that is given on a holiday.
            with suppress(ValueError):
                self._exchange.operate(action)
        due = self._crowd.act(instant)
        self._line.flush()
        self._due = NEVER
        self._act_at(instant if self._crowd.has_news else due)
