"""Runs the simulated traders inside a backtest."""

from collections.abc import Coroutine, Mapping
from contextlib import suppress
from typing import Any, Final

from bursa_client import Book, SpreadBook
from bursa_client.marketdata.book_builder import BookBuilder
from bursa_protocol import (
    EventEnded,
    Implied,
    OpenInterest,
    OrderAdded,
    OrderRemoved,
    OrderResized,
    SpreadOrderAdded,
    SpreadOrderRemoved,
    SpreadOrderResized,
    SpreadTrade,
    Trade,
)
from bursa_sim.agents import simulation
from bursa_sim.agents.fair_value import ValueSource
from bursa_sim.agents.news import pass_news
from bursa_sim.agents.product_agents import NEVER, ProductAgents, agent_accounts
from bursa_sim.agents.settings import CustomTrader, Traders
from bursa_sim.agents.simulated_operator import OperatorAction
from bursa_sim.backtesting.direct_access import DirectSender
from bursa_sim.backtesting.exchange import BacktestExchange
from bursa_sim.backtesting.network import BacktestNetwork
from bursa_sim.backtesting.valuation import fine_units_per_unit
from bursa_sim.scenario import PublishNews

# The agents read the orders in the market's own books, so their books need none of these messages.
_ORDER_FLOW: Final = frozenset(
    (
        EventEnded,
        Implied,
        OpenInterest,
        OrderAdded,
        OrderRemoved,
        OrderResized,
        SpreadOrderAdded,
        SpreadOrderRemoved,
        SpreadOrderResized,
        SpreadTrade,
        Trade,
    )
)


class BackgroundAgents:
    """Connects an `AgentSimulation` to a backtest's exchange and event queue.

    When the constructor returns, every series has a reference price and those that are trading have
    quotes. `sources` supplies the fair values of some products from outside, by root.
    """

    def __init__(
        self,
        exchange: BacktestExchange,
        settings: Traders,
        seed: int,
        sources: Mapping[str, ValueSource] | None = None,
    ) -> None:
        admission_prices = exchange.admission_prices()
        for action in simulation.setup_actions(settings, list(admission_prices)):
            exchange.apply_action(action)
        books: dict[str, Book] = {}
        spreads: dict[str, SpreadBook] = {}
        self._exchange = exchange
        self._settings = settings
        self._has_traders = bool(settings.own) or any(agent_accounts("", settings))
        self._book_builder = BookBuilder(books, lambda: False, spreads)
        self._sender = DirectSender(exchange, simulation.SIM_USER)
        self._simulation = simulation.AgentSimulation(
            settings,
            seed,
            admission_prices,
            self._sender,
            books,
            spreads,
            sources,
            self._sender.read_book,
        )
        self._next_action_time = exchange.event_queue.now
        self._on_feed(exchange.snapshot())
        exchange.feed_listeners.append(self._on_feed)
        # The first pass sets the reference prices. The second places the quotes that need them.
        for _ in range(2):
            self._next_action_time = exchange.event_queue.now
            self._act(self._next_action_time)

    def product(self, root: str) -> ProductAgents:
        """Returns a product's agents, to give them news. They react at this same instant."""
        self._schedule_action(self._exchange.event_queue.now)
        return self._simulation.product(root)

    def react_to(self, news: PublishNews) -> None:
        """Returns once the agents have moved their orders. Raises ValueError for a wrong root."""
        pass_news(news, self.product(news.root), self._exchange.event_queue.now)
        self._act(self._next_action_time)

    def independent_price(self, symbol: str) -> int | None:
        """Returns the fair value in fine units, at which the strategies' positions are valued.

        Without any simulated trader, that value has no bearing on the market and this returns None.
        """
        if not self._has_traders:
            return None
        series = self._exchange.market.series[symbol]
        return self._simulation.fair_value(symbol) * fine_units_per_unit(series)

    def custom_traders(self, network: BacktestNetwork) -> dict[str, Coroutine[Any, Any, None]]:
        """Returns a coroutine for each of the user's own traders, by user name."""

        async def run(trader: CustomTrader, user: str) -> None:
            await simulation.run_custom_trader(
                trader, *await network.connect_user(user), self._simulation.insider_value
            )

        users = map(simulation.custom_trader_user, range(1, len(self._settings.own) + 1))
        return {
            user: run(trader, user) for user, trader in zip(users, self._settings.own, strict=True)
        }

    def _on_feed(self, messages: list[Any]) -> None:
        for message in messages:
            if message.kind not in _ORDER_FLOW:
                self._book_builder.apply(message)
                self._simulation.on_update(message)
        if self._simulation.market_changed:
            self._schedule_action(self._exchange.event_queue.now)

    def _pass_reports(self) -> None:
        for report in self._sender.take_reports():
            self._simulation.on_report(report)

    def _schedule_action(self, instant: int) -> None:
        if instant < self._next_action_time:
            self._next_action_time = instant
            self._exchange.event_queue.schedule(instant, self._act, instant)

    def _act(self, instant: int) -> None:
        """Runs the operator and the agents, unless this call has been rescheduled since."""
        if instant != self._next_action_time:
            return
        self._exchange.tick()
        self._pass_reports()
        self._apply_actions(self._simulation.operator_actions(instant))
        due = self._simulation.act(instant)
        self._sender.flush()
        # No strategy may come between the agents' rounds, because it could take stale orders.
        while due <= instant:
            self._pass_reports()
            due = self._simulation.act(instant)
            self._sender.flush()
        self._apply_actions(self._simulation.index_actions(instant))
        self._next_action_time = NEVER
        self._schedule_action(instant if self._simulation.market_changed else due)

    def _apply_actions(self, actions: list[OperatorAction]) -> None:
        for action in actions:
            # The market may refuse an action, such as a close that is dated on a holiday.
            with suppress(ValueError):
                self._exchange.apply_action(action)
